"""A ridge penalty for each block, estimated by the marginal likelihood.

See Wood and Fasiolo, "A generalized Fellner-Schall method for smoothing parameter
optimization with application to Tweedie location, scale and shape models".
"""

from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import inverse_root
from sparsefit.engine.leverage import Influence, influence
from sparsefit.engine.problem import Points, Problem

ROUNDS, MOST_STEPS = 23, 100  # updates of the ridges, and Newton steps in all
IDLE = 1e-2  # a block with less df than this, and losing it, leaves for good


@dataclass(frozen=True)
class SplineFit:
    """The fit, the rows' influence on it, and the df spent on choosing its ridges."""

    point: Points
    influence: Influence
    search_df: float


def smooth(problem: Problem, known_dispersion: bool) -> SplineFit:
    """Alternate a Newton step with Fellner and Schall's update of the ridges."""
    penalised = problem.lasso_weights > 0
    theta, ridges, dfs = problem.null, penalised.astype(float), np.zeros(len(penalised))
    blocks, deviance = np.arange(len(ridges)), problem.null_deviance
    for turn in range(MOST_STEPS):
        columns = problem.columns(blocks)
        bends, step = ridges[problem.owners[columns]], np.zeros(problem.width)
        if problem.quadratic:  # even a wide problem's products are worth keeping here
            hessian = problem.gram_on(columns)
        else:
            hessian = problem.hessian(theta, columns)
        root = inverse_root(hessian + np.diag(bends))
        residual = problem.residual(fit := problem.store.combine(theta))
        pull = problem.store.dot(columns, residual) - bends * theta[columns]
        step[columns] = root @ pull @ root
        objective = problem.deviance(fit) + bends @ theta[columns] ** 2
        converged = step[columns] @ pull <= 1e-12 * problem.null_deviance
        for _ in range(30):
            deviance = problem.deviance(problem.store.combine(theta + step))
            if deviance + bends @ (theta + step)[columns] ** 2 <= objective * (
                1 + 1e-9
            ):
                break
            step /= 2
        theta, before = theta + step, dfs
        point = Points(
            columns, theta[None, columns], np.array([deviance]), np.array([converged])
        )
        if turn >= ROUNDS:
            if converged:
                break
            continue
        shares = 1 - bends * np.vecdot(root.T, root.T)
        dfs = np.bincount(problem.owners[columns], shares, len(ridges)).astype(float)
        dispersion = 1.0
        if not known_dispersion:
            dispersion = problem.pearson(point) / max(problem.nobs - dfs.sum(), 1)
        squares = np.maximum(problem.norms(theta) ** 2, 1e-12 * dispersion + 1e-300)
        ridges = np.clip(dispersion * dfs / squares, 1e-10, 1e10) * penalised
        stays = (dfs > IDLE) | (dfs > before) | ~penalised
        blocks, theta = np.flatnonzero(stays), np.where(stays[problem.owners], theta, 0)
    rows = influence(problem, theta, columns, bends)
    return SplineFit(point, rows, _search_df(problem, blocks, root, ridges))


def _search_df(
    problem: Problem, blocks: Indices, root: Floats, ridges: Floats
) -> float:
    """The df spent on estimating the ridges, which the leverages do not see.

    For a block that shrinks its estimate by the matrix B, the derivative of the fit
    through its ridge is on average 2 tr(B^2 (I - B)) / tr(B^2).
    """
    total, parts = 0.0, np.split(root, problem.sub_starts(blocks)[1:-1], axis=1)
    for block, part in zip(blocks, parts, strict=True):
        shrink = np.eye(part.shape[1]) - ridges[block] * part.T @ part
        square = shrink @ shrink
        if ridges[block] and shrink.trace() > IDLE:
            total += 2 * (1 - np.vdot(square, shrink) / square.trace())
    return total
