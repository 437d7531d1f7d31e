"""Orthonormal blocks of columns: making them in place, and finding the redundant."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import spans, starts_of
from sparsefit.columns import _qr
from sparsefit.columns._store import Columns
from sparsefit.tables import _columns
from sparsefit.tables.matrix import chunks

# Columns of norm 1 count as dependent below this singular value, as in R's lm.
RANK_TOLERANCE = 1e-7
# So they do within this many times the rounding error of the data.
NOISE_MARGIN = 4
# Two rounds of Cholesky QR are accurate while the smallest singular value exceeds this.
CHOLESKY_TOLERANCE = 1e-5
# A block of norm 1 lies in another's span if no more than this is left of it.
SPAN_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Bases:
    """How blocks X of `widths` columns became orthonormal blocks Q of `ranks` columns.

    Q = X T and X = Q R'. Block j's T and R are ``widths[j]`` by ``ranks[j]``, and start
    at ``offsets[j]`` in `forward` and `backward`, in column order.
    """

    widths: Indices
    ranks: Indices
    offsets: Indices
    forward: Floats
    backward: Floats


def orthonormalise(
    matrix: Floats, widths: Indices, noise: Floats, hashes: Floats
) -> Bases:
    """Overwrite the first columns of each block with an orthonormal basis of it.

    The columns have norm 1 and rounding errors of norm `noise`. `hashes` is transformed
    like one more row.
    """
    if (widths == 1).all():
        ones = np.ones(len(widths))
        return Bases(widths, widths, np.arange(len(widths)), ones, ones)
    starts, ranks = starts_of(widths), widths.copy()
    offsets = starts_of(widths * np.minimum(widths, len(matrix)))
    forward, backward = np.empty(offsets[-1]), np.empty(offsets[-1])
    floors = NOISE_MARGIN * np.maximum.reduceat(noise, starts[:-1])
    limits = np.maximum(floors, CHOLESKY_TOLERANCE) ** -2.0
    done = _qr.orthonormalise(
        matrix, starts, limits, offsets, forward, backward, hashes
    )
    for j in np.flatnonzero(~done):
        own = slice(starts[j], starts[j + 1])
        to_basis, from_basis = _reveal_rank(matrix[:, own], noise[own])
        ranks[j] = to_basis.shape[1]
        hashes[own][: ranks[j]] = hashes[own] @ to_basis
        stored = slice(offsets[j], offsets[j] + to_basis.size)
        forward[stored], backward[stored] = to_basis.ravel("F"), from_basis.ravel("F")
    return Bases(widths, ranks, offsets[:-1], forward, backward)


def _reveal_rank(block: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Put the block's left singular vectors, down to its rank, in its first columns."""
    basis, triangle = linalg.qr(
        block, overwrite_a=True, mode="economic", check_finite=False
    )
    left, values, right = np.linalg.svd(triangle, full_matrices=False)
    floors = NOISE_MARGIN * np.linalg.norm(right * noise, axis=1)
    sound = values > np.maximum(floors, RANK_TOLERANCE)
    sound[0] = True
    left, values, right = left[:, sound], values[sound], right[sound]
    for rows in chunks(*basis.shape):
        block[rows, : len(values)] = basis[rows] @ left
    return right.T / values, right.T * values


def find_redundant(
    store: Columns,
    starts: Indices,
    ranks: Indices,
    kept: int,
    probe: Floats,
    hashes: Floats | None = None,
) -> tuple[Mask, dict[int, int]]:
    """The blocks within the span of a `kept` first one, and the copies of others.

    `kept` is its rank, or zero. A block's product with a random `probe` has a norm that
    depends on the block's span alone, so one sort finds the suspects. `hashes` has
    those products, if they are known.
    """
    inside = np.zeros(len(ranks), dtype=bool)
    if not len(ranks):
        return inside, {}

    def outside(vector: Floats, j: int) -> Floats:
        columns = starts[j] + np.arange(ranks[j])
        return vector - store.mix(columns, store.dot(columns, vector))

    def lies_in(j: int, other: int) -> bool:
        member = store.mix(starts[j] + np.arange(ranks[j]), 1.5 + probe[: ranks[j]])
        left = np.linalg.norm(outside(member, other))
        return bool(left <= SPAN_TOLERANCE * ranks[j] * store.magnification)

    if kept or hashes is None:
        hashes = store.correlate(outside(probe, 0) if kept else probe)
    squares = hashes[spans(starts, ranks)] ** 2
    sizes = np.sqrt(np.add.reduceat(squares, starts_of(ranks)[:-1]))
    tolerance = 10 * SPAN_TOLERANCE
    for j in np.flatnonzero(sizes < tolerance).tolist() if kept else []:
        inside[j] = j > 0 and lies_in(j, 0)

    originals: dict[int, int] = {}
    order = np.argsort(sizes)
    is_close = np.diff(sizes[order]) < tolerance
    if not is_close.any():
        return inside, originals
    edges = np.flatnonzero(np.diff(is_close, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        distinct: list[int] = []
        for j in np.sort(order[first : last + 1]).tolist():
            if inside[j] or (kept and not j):
                continue
            for other in distinct:
                if ranks[other] == ranks[j] and lies_in(j, other):
                    originals[j] = other
                    break
            else:
                distinct.append(j)
    return inside, originals


def compact(matrix: Floats, starts: Indices, ranks: Indices) -> None:
    """Move the blocks together at the front of the matrix."""
    _columns.compact(matrix, spans(starts, ranks))
