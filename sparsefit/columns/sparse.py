"""The sparse store as Python sees it: its inner columns, its turns, its structure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse import csc_array

from sparsefit._arrays import Floats, Indices
from sparsefit._indices import spans, starts_of
from sparsefit.columns._sparse import Sparse, longest_disjoint

# A direction with this share of a unit column's square is dependent on the others.
DEPENDENT = 1e-12
# A block of more columns than this is searched for a run that shares no row.
NARROW = 32


@dataclass(frozen=True, eq=False)
class Inner:
    """Columns ``scale * stored - mean * root``, with the `places` of `Sparse`.

    The stored ones are in `matrix` or in `body`.
    """

    matrix: csc_array
    body: Floats
    root: Floats
    places: Indices
    scales: Floats
    means: Floats

    def __getitem__(self, columns: Indices | slice) -> "Inner":
        parts = self.places[columns], self.scales[columns], self.means[columns]
        return replace(self, places=parts[0], scales=parts[1], means=parts[2])

    def __len__(self) -> int:
        return len(self.scales)

    def disjoint(self) -> slice:
        """The longest run of sparse columns that share no row, as a factor's do."""
        return slice(
            *longest_disjoint(self.places, self.matrix.indices, len(self.root))
        )

    def stored(self) -> csc_array:
        """The scaled columns, before their means are taken off."""
        slots, firsts, stops = self.places.T
        height, dense = len(self.root), np.flatnonzero(slots >= 0)
        counts = np.where(slots >= 0, height, stops - firsts)
        ends, entries = starts_of(counts), spans(firsts, stops - firsts)
        thin = np.repeat(slots < 0, counts)
        values, rows = np.empty(ends[-1]), np.empty(ends[-1], np.int32)
        values[thin] = self.matrix.data[entries] * np.repeat(
            self.scales, stops - firsts
        )
        rows[thin] = self.matrix.indices[entries]
        for j in dense:
            own = slice(ends[j], ends[j + 1])
            values[own], rows[own] = self.body[:, slots[j]], np.arange(height)
        parts = values, rows, ends.astype(np.int32)
        return csc_array(parts, shape=(height, len(self)))


@dataclass(frozen=True, eq=False)
class Turn:
    """The matrix ``I + left @ right.T`` that makes a block orthonormal.

    It has fewer columns than rows if the block is rank-deficient. On what is orthogonal
    to `right`, it leaves just columns that share no row.
    """

    left: Floats
    right: Floats

    @classmethod
    def of(cls, block: Inner) -> "Turn":
        """For inner columns whose stored parts have norm 1.

        Their Gram matrix is the identity outside a subspace, which for a factor is
        spanned by its means alone.
        """
        width, store = len(block), SparseColumns(block)
        every, others = np.arange(width), cls.others(block)

        def spectrum(basis: Floats) -> tuple[Floats, Floats]:
            images = [store.dot(every, store.combine(each.copy())) for each in basis.T]
            values, vectors = np.linalg.eigh(np.array(images) @ basis)
            return values, basis @ vectors

        if whole := 2 * len(others) + 1 >= width:
            values, vectors = np.linalg.eigh(store.gram())
        else:
            axes = (every[:, None] == others).astype(float)
            images = [store.dot(every, store.take(j[None])[0]) for j in others]
            spanning = np.column_stack([axes, *images, block.means, np.ones(width)])
            values, vectors = spectrum(linalg.orth(spanning, 1e-14))
        lost = int(np.count_nonzero(values[:-1] < DEPENDENT * max(values[-1], 1)))
        rank = width - lost
        if lost and not whole:  # The subspace must hold the columns that are dropped.
            last = np.eye(width, lost, -rank)
            values, vectors = spectrum(linalg.orth(np.hstack([vectors, last]), 1e-14))
        right = np.eye(rank) if whole else linalg.orth(vectors[:rank], 0.5)
        left = vectors[:, lost:] / np.sqrt(values[lost:])
        left[:rank] -= right
        if not lost:
            return cls(left, right)
        # Of the coefficients that give one fit, take the least for columns of norm 1.
        null = vectors[:, :lost]
        weighted = (1 - block.means[:, None] ** 2) * null
        shares = weighted[:rank] + right @ (left.T @ weighted)
        shares = np.linalg.solve(null.T @ weighted, shares.T).T
        return cls(np.hstack([left, -null]), np.hstack([right, shares]))

    @staticmethod
    def others(block: Inner) -> Indices:
        """The columns outside a block's run of disjoint ones."""
        every = np.arange(len(block))
        return np.delete(every, block.disjoint()) if len(block) > NARROW else every

    def apply(self, theta: Floats) -> Floats:
        """Rows of the block's coefficients as those of its inner columns."""
        inner = (theta @ self.right) @ self.left.T
        inner[..., : len(self.right)] += theta
        return inner


@dataclass(frozen=True, eq=False)
class Run:
    """Columns of a store, from `first` on, that act as ones which share no row.

    They do so on all coefficients that are orthogonal to the `loadings`.
    """

    first: int
    loadings: Floats


class SparseColumns(Sparse):
    """Inner columns, of which those from each of `firsts` on take one of `turns`."""

    def __init__(
        self, inner: Inner, firsts: Sequence[int] = (), turns: Sequence[Turn] = ()
    ) -> None:
        self.inner, self.turned = inner, list(turns)
        shapes = [(*each.left.shape, len(each.right)) for each in turns]
        widths, factors, ranks = np.array(shapes, np.intp).reshape(-1, 3).T
        starts = np.array(firsts, np.intp)
        self.inner_columns = np.delete(
            np.arange(len(inner)), spans(starts + ranks, widths - ranks)
        )
        """The inner column that each column starts from."""
        self.firsts = np.searchsorted(self.inner_columns, starts)
        self.turn_numbers = np.full(len(self.inner_columns), -1, np.intp)
        self.turn_numbers[spans(self.firsts, ranks)] = np.arange(len(turns)).repeat(
            ranks
        )
        offsets = starts_of((widths + ranks) * factors)[:-1]
        flat = [part.ravel() for each in turns for part in (each.left, each.right)]
        gains = [np.linalg.norm(each.left, axis=0).max() for each in turns]
        super().__init__(
            inner.body,
            inner.matrix.data,
            inner.matrix.indices,
            inner.places,
            inner.scales,
            inner.means,
            inner.root,
            np.column_stack([starts, widths, self.firsts, ranks, factors, offsets]),
            np.concatenate([np.zeros(0), *flat]),
            self.inner_columns,
            self.turn_numbers,
            1 + max([np.abs(inner.means).max(initial=0), *gains]),
        )

    def beside(self, columns: Floats) -> "SparseColumns":
        inner, count = self.inner, columns.shape[1]
        places = np.zeros((count, 3), np.intp)
        places[:, 0] = inner.body.shape[1] + np.arange(count)
        wider = replace(
            inner,
            body=np.asfortranarray(np.hstack([inner.body, columns])),
            places=np.vstack([inner.places, places]),
            scales=np.r_[inner.scales, np.ones(count)],
            means=np.r_[inner.means, np.zeros(count)],
        )
        return SparseColumns(
            wider, self.inner_columns[self.firsts].tolist(), self.turned
        )

    def blocks_in(self, support: Indices) -> list[tuple[slice, Indices, Turn]]:
        """The turned blocks in a support: their places, inner columns and turns."""
        found = []
        for number in np.intersect1d(
            self.turn_numbers[support], range(len(self.firsts))
        ):
            turn, first = self.turned[int(number)], self.firsts[int(number)]
            place = int(np.searchsorted(support, first))
            own = self.inner_columns[first] + np.arange(len(turn.left))
            found.append((slice(place, place + len(turn.right)), own, turn))
        return found

    def unturned(self, support: Indices, theta: Floats) -> tuple[Indices, Floats]:
        """The inner columns of a support of whole blocks, and rows of theta on them."""
        if not (blocks := self.blocks_in(support)):
            return self.inner_columns[support], theta
        plain = self.inner_columns[support]
        columns = np.unique(np.concatenate([plain, *(own for _, own, _ in blocks)]))
        inner = np.zeros((*theta.shape[:-1], len(columns)))
        inner[..., np.searchsorted(columns, plain)] = theta
        for places, own, turn in blocks:
            inner[..., np.searchsorted(columns, own)] = turn.apply(theta[..., places])
        return columns, inner

    def stored(self, columns: Indices) -> csc_array:
        """The sparse parts of some columns, without their means and turns."""
        return self.inner[self.inner_columns[columns]].stored()

    @cached_property
    def longest_run(self) -> Run:
        """Among the plain columns, or as one turned block."""
        own = self.inner[self.inner_columns]
        places = np.where(self.turn_numbers[:, None] < 0, own.places, 0)
        run = replace(own, places=places).disjoint()
        best = Run(run.start, own.means[run, None])
        for first, turn in zip(self.firsts.tolist(), self.turned, strict=True):
            rank, factors = turn.right.shape
            if rank - 2 * factors > len(best.loadings):
                means = own.means[first : first + rank]
                best = Run(first, np.column_stack([turn.right, means]))
        return best
