"""The lasso chosen by approximate leave-one-out, as a pilot and for the noise level."""

from collections.abc import Iterator

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.solvers.least_squares import LeastSquares
from sparsefit.solvers.likelihood import Likelihood
from sparsefit.solvers.linalg import solve_semidefinite
from sparsefit.solvers.path import Walker
from sparsefit.solvers.problem import Points, Problem
from sparsefit.solvers.span import Span
from sparsefit.tuning.criteria import most_df
from sparsefit.tuning.search import Candidates, Curve

STEP = 0.9
# The path ends once the error is this many times its least, with the model larger by
# SPARE degrees of freedom.
WORSE, SPARE = 1.1, 20


def lasso_by_leave_one_out(problem: Problem, anchor: float | None = None) -> Candidates:
    """The (group) lasso fit of least approximate leave-one-out deviance.

    With an `anchor` the grid passes through that value, and so does not move with y.
    """
    curve = Curve.lasso(problem)
    lams = curve.grid(STEP)
    if anchor is not None:
        lams *= STEP ** (
            np.floor(shift := np.log(lams[0] / anchor) / np.log(STEP)) - shift
        )
    best, least = None, np.inf
    for fit, error in _errors(curve, lams):
        if best is not None and fit.df[0] > most_df(problem):
            break
        if best is None or error < least * (1 - 1e-9):
            best, least = fit, error
        elif error > WORSE * least and fit.df[0] > best.df[0] + SPARE:
            break
    assert best is not None
    point = curve.polish(best.lam[0], best.points.dense(0, problem.width)).points
    return Candidates(best.lam, best.nu, point, _shrunken_df(problem, point, best.lam))


def _errors(curve: Curve, lams: Floats) -> Iterator[tuple[Candidates, float]]:
    problem, done = curve.problem, 0
    leverages = _Leverages(problem) if isinstance(problem, LeastSquares) else None
    for points in Walker(problem).walk(curve.rule, curve.weights, lams):
        these = lams[done : done + len(points)]
        done += len(points)
        df = _shrunken_df(problem, points, these)
        fits = Candidates(these, np.ones(len(these)), points, df)
        shrinkage = df / np.maximum(problem.ranks(points), 1)
        for row in range(len(points)):
            point = problem.trim(points[[row]])
            if isinstance(problem, Likelihood):
                error = _likelihood_error(problem, point, shrinkage[row])
            else:
                assert leverages is not None
                error = leverages.error(point, df[row])
            yield fits[[row]], error


def _shrunken_df(problem: Problem, points: Points, lams: Floats) -> Floats:
    """The group lasso's df on an orthonormal design; the lasso's on any."""
    blocks, norms = problem.block_norms(points)
    thresholds = np.outer(lams, problem.lasso_weights[blocks])
    shares = norms / np.where(norms > 0, norms + thresholds, 1)
    each = (norms > 0) + (problem.sizes[blocks] - 1) * shares
    return problem.free_width + each[:, problem.n_free :].sum(axis=1)


class _Leverages:
    """The rows' leverages in the selected columns, updated along a path."""

    def __init__(self, problem: LeastSquares) -> None:
        self.problem, self.span = problem, Span(problem)
        self.values = np.zeros(problem.nobs)

    def error(self, point: Points, df: float) -> float:
        problem = self.problem
        support = np.union1d(self.span.columns, point.support)
        directions, signs = self.span.move_to(point.support, support)
        theta = point.dense(0, problem.width)[support]
        fits = np.vstack([theta, directions]) @ problem.Z.T[support]
        self.values += signs @ fits[1:] ** 2
        # Shrinkage within groups lowers all leverages alike, until they add up to df.
        values = self.values * min(df / max(self.values.sum(), 1e-9), 1)
        return _held_out(problem.y - fits[0], values)


def _held_out(residuals: Floats, leverages: Floats) -> float:
    # A row that only a kept term's own column fits says nothing about the others.
    return float(np.sum((residuals / np.maximum(1 - leverages, 1e-3)) ** 2))


def _likelihood_error(problem: Likelihood, point: Points, shrinkage: float) -> float:
    """The deviance after one Newton step away from each row."""
    theta = point.dense(0, problem.width)
    residual, curvature = problem.expansion(theta)
    columns = problem.Z.T[point.support]
    spread = np.zeros(problem.nobs)
    if len(columns):
        solved = solve_semidefinite((columns * curvature) @ columns.T, columns)
        spread = shrinkage * np.einsum("ki,ki->i", columns, solved)
    moved = spread * residual / np.maximum(1 - spread * curvature, 1e-3)
    return problem.deviance(
        problem.predictor(theta) - problem.unit * moved / problem.roots
    )
