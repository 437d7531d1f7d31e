"""The design of a sparse model matrix. It equals the dense one, up to rotations."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from sparsefit._arrays import Floats, Indices
from sparsefit._indices import run_starts, spans, starts_of
from sparsefit.columns.blocks import find_redundant
from sparsefit.columns.dense import Arrangement, Body
from sparsefit.columns.design import KEPT, Design, describe
from sparsefit.columns.sparse import Inner, SparseColumns, Turn
from sparsefit.tables.limits import MAX_TERM_COLUMNS, check_size
from sparsefit.tables.matrix import chunks
from sparsefit.tables.sparse import by_column

# A column whose mean holds more of its square than this is centred as a dense one,
# since taking the mean off later would cancel too many digits.
MOSTLY_MEAN = 0.9999


@dataclass(frozen=True, eq=False)
class SparseDesign(Design):
    """Its two sparse matrices are those of the store's inner columns."""

    store: SparseColumns

    def entries(self, blocks: Indices) -> Indices:
        return self.pointers[self.store.inner_columns[self.starts[blocks]]]

    def to_params(
        self, support: Indices, theta: Floats
    ) -> tuple[Indices, Floats, Floats]:
        return super().to_params(*self.store.unturned(support, theta))

    def from_params(self, columns: Indices, beta: Floats, intercept: float) -> Floats:
        store, inner = self.store, super().from_params(columns, beta, intercept)
        theta, plain = inner[store.inner_columns], SparseColumns(store.inner)
        for places, own, _ in store.blocks_in(every := np.arange(store.width)):
            theta[places] = store.dot(every[places], plain.mix(own, inner[own]))
        return theta


def standardize_sparse(arranged: Arrangement) -> SparseDesign:
    """As `standardize`. The dense columns of a block are made orthonormal first."""
    sample, first = arranged.sample, int(arranged.sample.spec.intercept)
    stored = np.flatnonzero(sample.raw.sparse)
    matrix = sample.raw.select(stored).to_sparse()
    if arranged.root_weights is not None:
        weighted = matrix.data * arranged.root_weights[matrix.indices]
        matrix = csc_array((weighted, matrix.indices, matrix.indptr), matrix.shape)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    norms, shares = _moments(matrix, arranged.root * sample.has_constant)
    is_dense = np.ones(len(arranged.order), dtype=bool)
    is_dense[stored] = shares**2 > MOSTLY_MEAN
    thin = np.flatnonzero(~is_dense[stored] & (norms > 0))
    norms, shares = norms[thin], shares[thin]

    order = arranged.order[is_dense[arranged.order]]
    check_size(sample.nobs, len(order))
    dense = np.empty((sample.nobs, first + len(order)), order="F")
    dense[:, :first] = arranged.root[:, None]
    body = Body.fill(arranged, order, dense[:, first:])
    body.means[stored[thin]] = shares * norms / arranged.root_total
    slots = spans(body.starts, body.bases.ranks)
    owners = np.r_[body.owner.repeat(body.bases.ranks), arranged.owners[stored[thin]]]
    # A column that is a block by itself needs no turn, if it is scaled to norm 1.
    alone = np.bincount(owners - KEPT)[owners[len(slots) :] - KEPT] == 1
    spreads = np.where(alone, np.sqrt(1 - shares**2), 1)
    norms *= spreads

    # The intercept, the dense columns, the sparse ones; then all in the blocks' order.
    places = np.zeros((first + len(owners), 3), np.intp)
    places[:, 0], ahead = -1, first + len(slots)
    places[:ahead, 0] = np.r_[:first, first + slots]
    places[ahead:, 1], places[ahead:, 2] = matrix.indptr[thin], matrix.indptr[thin + 1]
    scales = np.r_[np.ones(ahead), 1 / norms]
    means = np.r_[np.zeros(ahead), shares / spreads]
    inner = Inner(matrix, dense, arranged.root, places, scales, means)
    by_block = np.argsort(owners, kind="stable")
    store, starts, owner, notes, used = _blocks(
        arranged, inner, first + by_block, owners[by_block], body, stored[thin]
    )

    counts, sources, forward, backward = body.entries(np.arange(len(body.owner)))
    counts = np.r_[np.zeros(first, np.intp), counts, np.ones(len(thin), np.intp)]
    entries = spans(starts_of(counts)[used], counts[used])
    return SparseDesign(
        store=store,
        starts=starts,
        free=owner == KEPT,
        owner=owner,
        root_weights=arranged.root_weights,
        notes=notes,
        intercept=sample.spec.intercept,
        means=body.means,
        root_total=arranged.root_total,
        pointers=starts_of(counts[used]),
        sources=np.r_[sources, stored[thin]][entries],
        forward=np.r_[forward, 1 / norms][entries],
        backward=np.r_[backward, norms][entries],
    )


def _moments(matrix: csc_array, root: Floats) -> tuple[Floats, Floats]:
    """Each column's norm, and its product with the root over that."""
    norms, count = np.empty(matrix.shape[1]), max(matrix.shape[1], 1)
    for chunk in chunks(matrix.shape[1], matrix.nnz // count):
        part = matrix[:, chunk]
        sizes = by_column(part, np.maximum, np.abs(part.data), 0)
        squares = (part.data / (sizes + (sizes == 0)).repeat(np.diff(part.indptr))) ** 2
        norms[chunk] = sizes * np.sqrt(by_column(part, np.add, squares, 0))
    norms[norms < np.finfo(float).tiny] = 0
    return norms, (root @ matrix) / np.where(norms > 0, norms, 1)


def _blocks(
    arranged: Arrangement,
    inner: Inner,
    order: Indices,
    owners: Indices,
    body: Body,
    thin: Indices,
) -> tuple[SparseColumns, Indices, Indices, tuple[str, ...], Indices]:
    """The store of the blocks that are not redundant, with their starts and owners.

    The notes follow, and the inner columns in use. `order` lists those by block.
    """
    first, columns = int(arranged.sample.spec.intercept), inner[order]
    starts = run_starts(owners)
    owner, widths = owners[starts], np.diff(starts, append=len(owners))
    is_thin = columns.places[starts + widths - 1, 0] < 0
    turns = {
        j: _turn(arranged, columns[starts[j] : starts[j] + widths[j]], owner[j])
        for j in np.flatnonzero(is_thin & (widths > 1)).tolist()
    }
    ranks = widths.copy()
    ranks[list(turns)] = [len(each.right) for each in turns.values()]
    store = SparseColumns(columns, starts[list(turns)].tolist(), list(turns.values()))
    kept = ranks[0] if KEPT in owner[:1] else 0
    inside, originals = find_redundant(
        store, starts_of(ranks)[:-1], ranks, kept, arranged.probe
    )
    reduced = np.isin(owner, body.owner[body.bases.ranks < body.bases.widths])
    notes = describe(
        arranged.sample,
        arranged.grouped,
        np.r_[body.order, thin],
        owner,
        np.flatnonzero(reduced | (ranks < widths)),
        inside,
        originals,
    )
    inside[list(originals)] = True
    blocks, turned = np.flatnonzero(~inside), [j for j in turns if not inside[j]]
    used = np.r_[:first, order[spans(starts[blocks], widths[blocks])]]
    firsts = first + starts_of(widths * ~inside)[turned]
    del store, columns
    store = SparseColumns(inner[used], firsts.tolist(), [turns[j] for j in turned])
    starts = starts_of(np.r_[np.ones(first, np.intp), ranks[blocks]])
    return store, starts, np.r_[np.full(first, KEPT), owner[blocks]], notes, used


def _turn(arranged: Arrangement, block: Inner, owner: int) -> Turn:
    if len(block) > MAX_TERM_COLUMNS and 2 * len(Turn.others(block)) > MAX_TERM_COLUMNS:
        name = "The kept terms have"
        if owner != KEPT:
            name = f"The term {arranged.sample.group_names[owner]!r} has"
        raise ValueError(
            f"{name} {len(block):,} columns that overlap, and the limit is "
            f"{MAX_TERM_COLUMNS:,}. Only one factor of a group may have more levels "
            "than that. Split the group, or use subbotin_glm, which has none."
        )
    return Turn.of(block)
