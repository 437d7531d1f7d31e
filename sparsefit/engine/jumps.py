"""Exact single-coordinate moves for a likelihood under a concave penalty.

The solver decides whether a coefficient jumps to or from zero on a quadratic model.
Near the cutoff the likelihood itself may decide otherwise, and is asked here.
"""

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.likelihood import Likelihood

MOST_CELLS = 2**18  # rows times columns examined
FEWEST_COLUMNS = 10


def best_jump(
    problem: Likelihood, theta: Floats, thresholds: Floats, nu: float
) -> Floats | None:
    """theta after the jump that most lowers the objective, or None if none does."""
    eta = problem.predictor(theta)
    deviance = problem.deviance(eta)
    best, gain = None, 1e-9 * (1 + deviance)
    for column in np.flatnonzero((theta != 0) & (thresholds > 0)):
        without = eta - theta[column] * _directions(problem, np.array([column]))[0]
        saved = thresholds[column] * abs(theta[column]) ** nu
        saved -= (problem.deviance(without) - deviance) / 2
        if saved > gain:
            best, gain = (column, 0.0), saved
    columns = _candidates(problem, theta, thresholds, nu)
    if len(columns):
        directions, levels = _directions(problem, columns), thresholds[columns]
        values = _local_minima(problem, eta, directions, levels, nu)
        losses = problem.family.unit_deviance(
            problem.y, eta + values[:, None] * directions
        )
        gains = (deviance - losses @ problem.weights) / 2 - levels * np.abs(
            values
        ) ** nu
        if gains.max() > gain:
            best = columns[gains.argmax()], values[gains.argmax()]
    if best is None:
        return None
    theta = theta.copy()
    theta[best[0]] = best[1]
    return theta


def _directions(problem: Likelihood, columns: Indices) -> Floats:
    """What a unit of each coefficient adds to the linear predictor, as rows."""
    return problem.Z.T[columns] * (problem.unit / problem.roots)


def _candidates(
    problem: Likelihood, theta: Floats, thresholds: Floats, nu: float
) -> Indices:
    """The zero coefficients that come nearest to their cutoffs."""
    zero = np.flatnonzero((theta == 0) & (thresholds > 0))
    residual, curvature = problem.expansion(theta)
    bends = np.einsum("ij,ij,i->j", problem.Z, problem.Z, curvature)[zero]
    steps = np.abs(residual @ problem.Z)[zero] / bends
    nearness = steps ** (2 - nu) * bends / thresholds[zero]
    most = max(MOST_CELLS // problem.nobs, FEWEST_COLUMNS)
    return zero[np.argsort(-nearness)[:most]]


def _local_minima(
    problem: Likelihood, eta: Floats, directions: Floats, levels: Floats, nu: float
) -> Floats:
    """Each coordinate's outer local minimum, reached from its unpenalised one."""
    values = np.zeros(len(directions))
    longest = 2 / np.abs(directions).max(axis=1)
    for penalised in (False, True):
        for _ in range(30):
            mean = problem.family.mean(eta + values[:, None] * directions)
            pull = (directions * (problem.y - mean)) @ problem.weights
            bend = (directions**2 * problem.family.variance(mean)) @ problem.weights
            if penalised:
                size = np.where(values != 0, np.abs(values), 1)
                pull -= levels * nu * size ** (nu - 1) * np.sign(values)
            step = np.clip(pull / (bend + 1e-100), -longest, longest)
            if penalised:
                step = np.where(values * (values + step) > 0, step, -values)
            values += step
            if np.abs(step).max() < 1e-6:
                break
    return values
