"""The lasso chosen by approximate leave-one-out, as a pilot and for the noise level."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit.criteria._turns import Turns, left_out_squares
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.leverage import influence
from sparsefit.engine.path import FINAL_TOLERANCE, PathSolver
from sparsefit.engine.problem import Points, Problem, equal_rows
from sparsefit.penalties.base import LASSO

STEP, WINDOW = 0.88, 5
# With more selected columns than this share of the rows, leverages are taken as equal.
CROWDED = 0.6
# The path ends once the error is this many times its least, with the model larger by
# SPARE degrees of freedom, or its own deviance down to CLOSER of that least error.
WORSE, SPARE, CLOSER = 1.1, 20, 0.01
FEW_CELLS = 20_000  # of the selected columns
SETTLED = 1e-6  # a smaller relative gain is none
LEAST_ROOM = 1e-3  # one minus a leverage, which is zero for a row with its own column


def lasso_by_leave_one_out(problem: Problem, anchor: float | None = None) -> Candidates:
    """The (group) lasso fit of least approximate leave-one-out deviance.

    With an `anchor` the grid passes through that value, and so does not move with y.
    """
    lams = PenaltyPath.lasso(problem).grid(STEP)
    if anchor is not None:
        lams *= STEP ** (
            np.floor(shift := np.log(lams[0] / anchor) / np.log(STEP)) - shift
        )
    lam, theta, least, best_df = lams[0], problem.null, np.inf, np.inf
    last = np.inf
    for fits in _errors(problem, lams):
        errors = fits.error
        row = int(errors.argmin())
        if errors[row] < least * (1 - SETTLED):
            lam, theta = fits.lam[row], fits.points.dense(row, problem.width)
            least, best_df = errors[row], fits.df[row]
        elif fits.df[-1] > problem.width - 0.5 or np.isinf(errors[-1]):
            break
        interpolates = fits.points.deviance[-1] + problem.within < CLOSER * least
        # One extreme row can raise a hump that hides all the signal behind it.
        hopeful, last = interpolates or errors[-1] < last, errors[-1]
        if hopeful and best_df <= problem.free_width:
            continue
        if errors[-1] > WORSE * least and (
            fits.df[-1] > best_df + SPARE or interpolates
        ):
            break
    solver, lams = PathSolver(problem, theta, FINAL_TOLERANCE), np.array([lam])
    fit = solver.solve(LASSO, problem.lasso_weights, lams)
    df = _shrunken_df(problem, fit, lams)
    return Candidates(lams, np.ones(1), fit, df, np.array([least]))


def _errors(problem: Problem, lams: Floats) -> Iterator[Candidates]:
    """Runs of fits with one support, with their leave-one-out deviances."""
    leverages = _Leverages(problem) if isinstance(problem, LeastSquares) else None
    for window in PathSolver(problem, window=WINDOW if problem.screens else None).walk(
        LASSO, problem.lasso_weights, lams
    ):
        # Errors past the end of the path are wasted, but few rows make them cheap.
        cheap = leverages is not None and leverages.are_cheap(window)
        for points in [window] if cheap else problem.runs(window):
            these, lams = lams[: len(points)], lams[len(points) :]
            df, used = _shrunken_df(problem, points, these), problem.in_use(points)
            if leverages is not None and leverages.can_follow(used, df):
                errors = leverages.errors(points, used, df)
            elif problem.outputs > 1:  # the penalty's curvature across classes matters
                path, rows = PenaltyPath.lasso(problem), enumerate(these)
                influences = (path.influence(lam, points[[i]]) for i, lam in rows)
                errors = np.array([problem.units.error(each) for each in influences])
            else:
                shares = enumerate(df / max(len(points.support), 1))
                errors = np.array(
                    [_newton_error(problem, points[[i]], s) for i, s in shares]
                )
            errors[df > problem.most_df()] = np.inf
            fits = Candidates(these, np.ones(len(these)), points, df, errors)
            yield from (fits[run] for run in equal_rows(used))


def _shrunken_df(problem: Problem, points: Points, lams: Floats) -> Floats:
    """The group lasso's df on an orthonormal design; the lasso's on any."""
    if problem.widest == 1:
        return problem.ranks(points)
    blocks, norms = problem.block_norms(points)
    thresholds = lams[:, None] * problem.lasso_weights[blocks]
    shares = norms / np.where(norms > 0, norms + thresholds, 1)
    each = (norms > 0) + (problem.sizes[blocks] - 1) * shares
    return problem.free_width + each[:, problem.n_free :].sum(axis=1)


class _Leverages:
    """The rows' leverages in the selected columns, updated along a path.

    `used` marks the columns that each fit selects.
    """

    def __init__(self, problem: LeastSquares) -> None:
        self.problem, self.turns = problem, Turns(problem.layout())
        self.values = np.zeros(problem.store.height)

    def are_cheap(self, points: Points) -> bool:
        """Whether fits on several supports are best taken together."""
        problem, size = self.problem, len(points.support)
        follows = problem.holds_rows and not problem.is_large(size)
        return follows and problem.nobs * size <= FEW_CELLS

    def _crowded(self, used: Mask, df: Floats) -> Mask:
        return used.sum(axis=1) > np.maximum(CROWDED * self.problem.nobs, df)

    def can_follow(self, used: Mask, df: Floats) -> bool:
        """Whether that takes no dense copy of many sparse columns."""
        return not self.problem.is_large(used.shape[1]) or self._crowded(used, df)[0]

    def errors(self, points: Points, used: Mask, df: Floats) -> Floats:
        """The sums of squared residuals, each divided by one minus its leverage."""
        problem = self.problem
        if not problem.holds_rows:
            return problem.units.errors(points, df, LEAST_ROOM)
        errors = points.deviance / np.maximum(1 - df / problem.nobs, LEAST_ROOM) ** 2
        exact = (~self._crowded(used, df)).nonzero()[0]
        if not (count := len(exact)):
            return errors
        columns, directions, signs = self.turns.follow(points.support, used[exact])
        vectors = np.zeros((count + len(directions), len(columns)))
        vectors[:count, : used.shape[1]] = points.theta[exact]
        vectors[count:] = directions
        fits = problem.store.mix(columns, vectors)
        parts = problem.y, fits, signs, df[exact]
        errors[exact] = left_out_squares(self.values, *parts, LEAST_ROOM)
        return errors


def _newton_error(problem: Problem, point: Points, shrinkage: float) -> float:
    """The deviance after one Newton step away from each row."""
    theta, columns = point.dense(0, problem.width), point.support
    rows = influence(problem, theta, columns, np.zeros(len(columns)))
    rows = replace(rows, spreads=shrinkage * rows.spreads)
    if problem.quadratic:  # as in `_Leverages`
        rows = replace(rows, reach=np.inf)
    return float(problem.units.error(rows, LEAST_ROOM))
