"""The rows' leverages in a penalised fit, and from them its fits without each row.

One Newton step from the solution, with the active set held fixed, gives the fit without
a row. See Rad and Maleki, "A scalable estimate of the out-of-sample prediction error
via approximate leave-one-out cross-validation".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import RIDGE, inverse_root, row_blocks
from sparsefit.engine.inverse import EXACT, Bends, invert
from sparsefit.engine.problem import Problem
from sparsefit.tables.sparse import columns_of

LEAST_ROOM = 1e-9  # one minus a leverage, which is zero for a row with its own column
OWN = 0.9  # the share of a column's square in a row that makes it that row's own


@dataclass(frozen=True)
class Influence:
    """A `fit` Z theta with its `residual`, and its `df`.

    `blocks` and `spreads` have an m by m matrix for each row, along their last axis:
    the loss's curvature in the row's fit, and that fit's variance over the dispersion.
    Without a row, its fit moves no further than its `reach`.
    """

    fit: Floats
    residual: Floats
    blocks: Floats
    spreads: Floats
    reach: Floats | float = np.inf

    @property
    def df(self) -> float:
        return float(np.vdot(self.blocks, self.spreads))

    def left_out(self, least_room: float = LEAST_ROOM) -> Floats:
        """Each row's fit without that row."""
        if len(self.blocks) == 1:
            spread = self.spreads.ravel()
            room = np.maximum(1 - spread * self.blocks.ravel(), least_room)
            return self.fit - np.clip(
                spread * self.residual / room, -self.reach, self.reach
            )
        spreads, m = self.spreads.T, len(self.blocks)
        room = (1 + least_room) * np.eye(m) - spreads @ self.blocks.T
        moves = np.linalg.solve(
            room, spreads @ self.residual.reshape(m, -1, 1).swapaxes(0, 1)
        )
        return self.fit - moves.T.ravel()


def influence(
    problem: Problem,
    theta: Floats,
    columns: Indices,
    bends: Floats | Bends,
    turn: Callable[[Floats], Floats] | None = None,
) -> Influence:
    """At a solution that moves on `columns`, where the penalty's Hessian is `bends`.

    That is a matrix, or its diagonal. The columns are sorted. On more columns than
    rows, the diagonal may be that for the rotated columns which `turn` gives.
    """
    if not problem.holds_rows:
        return problem.units.influence(theta, columns, bends)
    residual, blocks = problem.curvature(theta)
    fit, m, first = problem.store.combine(theta), len(blocks), problem.free_width
    if not len(columns):
        return Influence(fit, residual, blocks, np.zeros_like(blocks))
    if isinstance(bends, Bends) or problem.is_large(len(columns)):
        bends = bends if isinstance(bends, Bends) else Bends.diagonal(bends)
        return Influence(
            fit, residual, blocks, *_sparse(problem, theta, columns, bends, blocks)
        )
    Z = problem.store.take(None if len(columns) == problem.width else columns)
    if len(columns) > len(fit) and bends.ndim == 1 and bends[first:].min() > 0:
        turned = (Z if turn is None else turn(Z))[first:] / np.sqrt(bends[first:, None])
        spreads = _by_rows(Z[:first], turned, blocks)
    elif problem.orthonormal and bends.ndim == 1:
        shares = 1 / ((1 + RIDGE) * (1 + bends))
        spreads = (shares @ np.square(Z))[None, None]
    else:
        hessian = problem.hessian(theta, columns)
        hessian += bends if bends.ndim == 2 else np.diag(bends)
        spreads = row_blocks(blas.dtrmm(1, inverse_root(hessian), Z.T, 1, 1, 1).T, m)
    reach = reach_of(Z, theta[columns], spreads[0, 0] * blocks[0, 0])
    return Influence(fit, residual, blocks, spreads, reach)


def reach_of(Z: Floats, theta: Floats, leverages: Floats) -> Floats:
    """How far each row's fit can move without it, given the columns in use as rows.

    A column that lives in one row leaves with it, where the Newton step would carry
    its coefficient far past zero.
    """
    reach = np.full(Z.shape[1], np.inf)
    if (rows := np.flatnonzero(leverages > OWN)).size:
        sizes = np.abs(Z.take(rows, axis=1))
        alone = sizes.max(axis=0) ** 2 > OWN
        rows, own = rows[alone], sizes[:, alone].argmax(axis=0)
        reach[rows] = np.abs(theta[own] / Z[own, rows])
    return reach


def _sparse(
    problem: Problem, theta: Floats, columns: Indices, bends: Bends, blocks: Floats
) -> tuple[Floats, Floats | float]:
    """The spreads and the reach, without a dense copy of the columns."""
    store: Any = problem.store
    if len(blocks) > 1:
        return invert(problem, theta, columns, bends).spreads(), np.inf
    first, stored = problem.free_width, store.stored(columns)
    means, root = store.inner.means[store.inner_columns[columns]], store.inner.root
    ridge = bends.across[first:]
    plain = not bends.signs.size and (store.turn_numbers[columns[first:]] < 0).all()
    if (
        plain
        and store.height < len(columns)
        and store.height <= EXACT
        and ridge.min() > 0
    ):
        scaled = stored[:, first:] * (1 / ridge)
        pull = scaled @ means[first:] - root * (means[first:] ** 2 @ (1 / ridge)) / 2
        kernel = (scaled @ stored[:, first:].T).toarray()
        kernel -= np.outer(pull, root) + np.outer(root, pull)
        factor, order, rank, _ = lapack.dpstrf(kernel)
        scaled = np.triu(factor[:rank])[:, np.argsort(order)]
        spreads = _by_rows(store.take(columns[:first]), scaled, blocks)
    else:
        spreads = invert(problem, theta, columns, bends).spreads()
    entries = np.flatnonzero(stored.data**2 > OWN / 2)
    rows, own = stored.indices[entries], columns_of(stored, entries)
    values = stored.data[entries] - means[own] * root[rows]
    alone = (values**2 > OWN) & (spreads[0, 0, rows] * blocks[0, 0, rows] > OWN)
    reach = np.full(store.height, np.inf)
    reach[rows[alone]] = np.abs(theta[columns[own]] / values)[alone]
    return spreads, reach


def _by_rows(free: Floats, scaled: Floats, blocks: Floats) -> Floats:
    """The spreads from matrices over the rows, given columns under a ridge of 1."""
    m = len(blocks)
    roots = np.linalg.cholesky(
        blocks.T + RIDGE * blocks.trace()[:, None, None] * np.eye(m)
    )

    def weigh(vectors: Floats) -> Floats:
        parts = vectors.reshape(len(vectors), m, len(roots))
        return np.einsum("kai,iab->kbi", parts, roots).reshape(vectors.shape)

    if m > 1 or np.ptp(roots) or roots[0] != 1:
        free, scaled = weigh(free), weigh(scaled)
    root = inverse_root(scaled.T @ scaled + np.eye(scaled.shape[1]))
    basis = np.linalg.qr(root @ free.T)[0]
    hats = np.eye(m)[..., None] - row_blocks(root, m) + row_blocks(basis.T @ root, m)
    inverses = np.linalg.inv(roots)
    return np.einsum("iba,bci,icd->adi", inverses, hats, inverses)
