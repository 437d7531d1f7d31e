"""The rows' leverages in a penalised fit, and from them its fits without each row.

One Newton step from the solution, with the active set held fixed, gives the fit without
a row. See Rad and Maleki, "A scalable estimate of the out-of-sample prediction error
via approximate leave-one-out cross-validation".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.problem import Problem

LEAST_ROOM = 1e-9  # one minus a leverage, which is zero for a row with its own column
OWN = 0.9  # the share of a column's square in a row that makes it that row's own
RIDGE = 1e-13  # lets dependent columns be factorised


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
    bends: Floats,
    turn: Callable[[Floats], Floats] | None = None,
) -> Influence:
    """At a solution that moves on `columns`, where the penalty's Hessian is `bends`.

    That is a matrix, or its diagonal. The free columns come first. On more columns than
    rows, the diagonal may be that for the rotated columns which `turn` gives.
    """
    if not problem.holds_rows:
        return problem.units.influence(theta, columns, bends)
    residual, blocks = problem.curvature(theta)
    fit, m, first = problem.store.combine(theta), len(blocks), problem.free_width
    if not len(columns):
        return Influence(fit, residual, blocks, np.zeros_like(blocks))
    Z = problem.store.take(columns)
    if len(columns) > len(fit) and bends.ndim == 1 and bends[first:].min() > 0:
        turned = (Z if turn is None else turn(Z))[first:] / np.sqrt(bends[first:, None])
        spreads = _by_rows(Z[:first], turned, blocks)
    else:
        hessian = problem.hessian(theta, columns)
        hessian += bends if bends.ndim == 2 else np.diag(bends)
        spreads = _row_products(blas.dtrmm(1, inverse_root(hessian), Z.T, 1, 1, 1).T, m)
    # A column that lives in one row leaves with it, where the Newton step would carry
    # its coefficient far past zero.
    reach = np.full(len(fit), np.inf)
    for row in np.flatnonzero(spreads[0, 0] * blocks[0, 0] > OWN):
        own = np.abs(Z[:, row]).argmax()
        if Z[own, row] ** 2 > OWN:
            reach[row] = abs(theta[columns[own]] / Z[own, row])
    return Influence(fit, residual, blocks, spreads, reach)


def inverse_root(matrix: Floats) -> Floats:
    """The inverse of a semidefinite matrix's lower Cholesky factor."""
    if not matrix.size:
        return matrix
    ridge = RIDGE
    while True:
        raised = np.array(matrix, order="C")
        raised.ravel()[:: len(matrix) + 1] += ridge * matrix.diagonal() + 1e-300
        factor, failed = lapack.dpotrf(raised.T, lower=True, overwrite_a=True)
        if not failed or ridge > 1:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        ridge *= 100


def _row_products(vectors: Floats, m: int) -> Floats:
    """The rows' blocks of ``vectors.T @ vectors``."""
    parts = vectors.reshape(len(vectors), m, vectors.shape[1] // m)
    return np.einsum("kai,kbi->abi", parts, parts)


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
    hats = (
        np.eye(m)[..., None] - _row_products(root, m) + _row_products(basis.T @ root, m)
    )
    inverses = np.linalg.inv(roots)
    return np.einsum("iba,bci,icd->adi", inverses, hats, inverses)
