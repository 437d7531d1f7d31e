"""A matrix whose columns stay where they are, in the blocks of a table or in ours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import slices
from sparsefit._threads import in_threads, split
from sparsefit.tables import _columns, sparse
from sparsefit.tables.limits import check_size, is_large

# Work that needs a copy of columns takes about this many cells at a time.
CHUNK_CELLS = 1 << 19
# The kind of a layout's double-precision columns, as in columns.h.
DOUBLE = 0
# That of a sparse column, which the kernels never see.
SPARSE = 100
# A large matrix is worked on in sparse form if it stores at most this share of cells.
SPARSE_SHARE = 0.3

# A dense array, or a `csc_array`.
Matrix = Any


def check_positions(name: str, positions: Any, count: int) -> Indices:
    """Positions from 0 to ``count - 1``, given as whole numbers or as a mask."""
    array = np.asarray(positions)
    if array.dtype == bool and array.shape == (count,):
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a sequence of whole numbers.")
    if array.size and not 0 <= array.min() <= array.max() < count:
        raise IndexError(f"{name} must lie between 0 and {count - 1}.")
    return array.astype(np.intp)


def chunks(count: int, height: int) -> list[slice]:
    """Slices of `count` columns, each small enough to copy."""
    return slices(count, CHUNK_CELLS // max(height, 1))


def _copy(layout: Indices, height: int) -> Floats:
    """A copy of columns, in row order if they lie so, which takes half the time."""
    address, stride, kind = layout[0]
    side_by_side = (layout[1:] - layout[:-1] == (8, 0, 0)).all()
    if not (side_by_side and kind == DOUBLE and len(layout) >= 8):
        return RawMatrix((), layout, height).to_array()
    rows = np.tile([address, 8, DOUBLE], (height, 1))
    rows[:, 0] += stride * np.arange(height)
    return RawMatrix((), rows, len(layout)).to_array().T


@dataclass(frozen=True, eq=False)
class RawMatrix:
    """Read-only columns of numbers, each with `height` entries.

    `layout` has a row per column with its address, stride and kind of number, and
    `owners` keeps that memory alive. `rows` picks from the entries; None picks all.
    The `borrowed` columns lie in the caller's `blocks`, and change if those do. A
    sparse column has its owner's `id` for an address, and its place there for a stride.
    """

    owners: tuple[Any, ...]
    layout: Indices
    height: int
    rows: Indices | None = None
    blocks: Sequence[Any] = ()
    borrowed: Mask | None = None

    @classmethod
    def of(cls, array: Matrix) -> "RawMatrix":
        """The columns of a matrix that nobody will change, canonical if sparse."""
        if isinstance(array, csc_array):
            layout = np.tile([id(array), 0, SPARSE], (array.shape[1], 1))
            layout[:, 1] = np.arange(len(layout))
            return cls((array,), layout, array.shape[0])
        array = np.require(
            array, bool if array.dtype == bool else np.float64, ["A", "E"]
        )
        places = np.arange(array.shape[1])
        layout = _columns.locate([array.T], np.zeros_like(places), places)
        return cls((array,), layout, len(array))

    @classmethod
    def join(cls, parts: Sequence["RawMatrix"]) -> "RawMatrix":
        """Matrices of one height, with all their rows, side by side."""
        assert all(p.rows is None and p.height == parts[0].height for p in parts)
        owners = tuple(owner for part in parts for owner in part.owners)
        layout = np.concatenate([part.layout for part in parts])
        blocks = [part.blocks for part in parts]
        borrowed = np.concatenate([part._borrowed() for part in parts])
        return cls(owners, layout, parts[0].height, None, blocks, borrowed)

    def _borrowed(self) -> Mask:
        if self.borrowed is None:
            return np.zeros(len(self.layout), dtype=bool)
        return self.borrowed

    @property
    def shape(self) -> tuple[int, int]:
        return self.height if self.rows is None else len(self.rows), len(self.layout)

    def select(self, columns: Any) -> "RawMatrix":
        """Some of the columns, without a copy."""
        if isinstance(columns, slice):
            layout = np.ascontiguousarray(self.layout[columns])
        else:
            columns = check_positions("columns", columns, len(self.layout))
            layout = self.layout.take(columns, axis=0)
        borrowed = None if self.borrowed is None else self.borrowed[columns]
        return RawMatrix(
            self.owners, layout, self.height, self.rows, self.blocks, borrowed
        )

    def take(self, rows: Indices | None) -> "RawMatrix":
        """Some of the rows, without a copy."""
        if rows is None:
            return self
        rows = check_positions("rows", rows, self.shape[0])
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def between(self, first: int, stop: int) -> "RawMatrix":
        """Consecutive rows of dense columns, which are then read without a list."""
        if self.rows is not None:
            return replace(self, rows=self.rows[first:stop])
        assert 0 <= first <= stop <= self.height
        layout = self.layout.copy()
        layout[:, 0] += first * layout[:, 1]
        return replace(self, layout=layout, height=stop - first)

    def to_array(self, out: Floats | None = None) -> Floats:
        """A copy in column order, which is fresh unless it goes to `out`."""
        if (stored := self.sparse).any():
            check_size(*self.shape)
        out = np.empty(self.shape, order="F") if out is None else out
        if not stored.any():

            def gather(part: slice) -> None:
                _columns.gather(self.layout[part], self.rows, out[:, part])

            split(gather, len(self.layout), len(out))
            return out
        for first, stop in pairwise(
            np.flatnonzero(np.diff(stored, prepend=2, append=2))
        ):
            part = self.select(slice(first, stop))
            if stored[first]:
                part.to_sparse().toarray(out=out[:, first:stop])
            else:
                part.to_array(out[:, first:stop])
        return out

    @property
    def sparse(self) -> Mask:
        """The columns that are stored without their zeros."""
        return self.layout[:, 2] == SPARSE

    def _sources(self) -> Iterator[tuple[csc_array, Indices]]:
        """Each sparse owner in use, and the positions of the columns that lie in it."""
        addresses = np.where(self.sparse, self.layout[:, 0], 0)
        for address, owner in {id(each): each for each in self.owners}.items():
            if (places := np.flatnonzero(addresses == address)).size:
                yield owner, places

    def entries(self) -> Indices:
        """How many entries each column stores, whichever rows are picked."""
        counts = np.full(len(self.layout), self.height)
        for owner, places in self._sources():
            counts[places] = np.diff(owner.indptr)[self.layout[places, 1]]
        return counts

    @property
    def is_sparse(self) -> bool:
        """Whether to work on it in sparse form."""
        if not is_large(*self.shape) or not self.sparse.any():
            return False
        return bool(self.entries().mean() <= SPARSE_SHARE * self.height)

    def to_sparse(self) -> csc_array:
        """The same with sorted entries. It may be an owner, so must not be changed."""
        parts, order = [], []
        for owner, places in self._sources():
            own = self.layout[places, 1]
            whole = np.array_equal(own, np.arange(owner.shape[1]))
            part = owner if whole else owner[:, own]
            if self.rows is not None:
                part = part[self.rows].sorted_indices()
            parts.append(part)
            order.append(places)
        dense = np.flatnonzero(~self.sparse)
        if dense.size or not parts:
            parts.append(csc_array(self.select(dense).to_array()))
            order.append(dense)
        if len(parts) == 1:
            return parts[0]
        return hstack(parts, format="csc")[:, np.argsort(np.concatenate(order))]

    def to_matrix(self) -> Matrix:
        """The form that suits it, which is fresh only if it is dense."""
        return self.to_sparse() if self.is_sparse else self.to_array()

    def detached(self) -> "RawMatrix":
        """The same, with copies of the borrowed columns."""
        whole, layout = replace(self, rows=None), self.layout.copy()
        borrowed, stored = self._borrowed(), self.sparse
        ours = whole.select(stored & ~borrowed)._sources()
        owners = [each for each in self.owners if not isinstance(each, csc_array)]
        owners += [owner for owner, _ in ours]
        for places in filter(np.any, (borrowed & ~stored, borrowed & stored)):
            if stored[places].any():
                copy = RawMatrix.of(whole.select(places).to_sparse().copy())
            else:
                copy = RawMatrix.of(_copy(self.layout[places], self.height))
            layout[places] = copy.layout
            owners += copy.owners
        return RawMatrix(tuple(owners), layout, self.height, self.rows)

    def column(self, position: int | np.integer) -> Floats:
        """A fresh copy of one column."""
        return self.select(slice(position, position + 1)).to_array()[:, 0]

    def scan(self) -> Floats:
        """Three rows: each column's minimum, maximum and number of NaN."""
        height, width = self.shape
        found = np.empty((3, width))
        if not (stored := self.sparse).any():

            def scan(part: slice) -> None:
                found[:, part] = _columns.scan(self.layout[part], self.rows, height)

            split(scan, width, height)
            return found
        found[:, stored] = sparse.scan(self.select(stored).to_sparse())
        found[:, ~stored] = self.select(~stored).scan()
        return found

    def deviations(self) -> Floats:
        """Each column's standard deviation."""
        if self.is_sparse:
            return np.sqrt(sparse.variances(self.to_sparse()))
        found = np.empty(len(self.layout))

        def measure(chunk: slice) -> None:
            values = self.select(chunk).to_array().T
            values -= values.mean(axis=1, keepdims=True)
            found[chunk] = np.sqrt(np.vecdot(values, values) / height)

        height, width = self.shape
        list(in_threads(measure, chunks(width, height), height * width))
        return found

    def incomplete_rows(self) -> Mask:
        """The rows that hold a NaN."""
        found, dense = np.zeros(self.shape[0], dtype=bool), self
        if self.sparse.any():
            part, dense = (
                self.select(self.sparse).to_sparse(),
                self.select(~self.sparse),
            )
            found[part.indices[np.isnan(part.data)]] = True
        for chunk in chunks(len(dense.layout), len(found)):
            found |= np.isnan(dense.select(chunk).to_array()).any(axis=1)
        return found

    def pack(self) -> Any:
        """An array; or with sparse columns, a dict of the dense ones and the others."""
        if not (stored := self.sparse).any():
            return self.to_array()
        part = self.select(stored).to_sparse()
        return {
            "dense": self.select(~stored).to_array(),
            "sparse": stored,
            "entries": (part.data, part.indices, part.indptr),
        }

    @classmethod
    def unpack(cls, state: Any) -> "RawMatrix":
        """The inverse of `pack`."""
        if not isinstance(state, dict):
            return cls.of(np.asarray(state))
        dense, stored = cls.of(np.asarray(state["dense"])), state["sparse"]
        part = csc_array(state["entries"], shape=(dense.height, stored.sum()))
        order = np.argsort(np.argsort(stored, kind="stable"))
        return cls.join([dense, cls.of(sparse.canonical(part))]).select(order)

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in a copy or in another process.
        return RawMatrix.unpack, (self.pack(),)
