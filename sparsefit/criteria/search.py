"""Paths over lam, their candidates, and the choice among them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.criteria.information import FEW, PATIENCE, Criterion, most_df
from sparsefit.engine.degrees import Adaptation, batch_size, degrees_of_freedom
from sparsefit.engine.jumps import best_jump
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.path import FINAL_TOLERANCE, WINDOW, PathSolver
from sparsefit.engine.problem import Points, Problem, join
from sparsefit.penalties.rules import LASSO, Rule, subbotin_lam

STEP = 0.92  # the ratio of neighbours on an automatic grid
DEPTH = 1e-12  # its last value over its first, unless a path ends sooner
# A path is at its end when no threshold is above this many sigma: the first value
# once every block has entered, and the second in any case.
FAINT, NEGLIGIBLE = 1e-2, 1e-7


@dataclass(frozen=True)
class Curve:
    """One path: block j's threshold is ``scale * lam**exponent * weights[j]``."""

    problem: Problem
    rule: Rule
    weights: Floats
    scale: float = 1.0
    exponent: float = 1.0
    nu: float = 1.0
    adaptation: Adaptation | None = None

    @classmethod
    def lasso(cls, problem: Problem, scale: float = 1.0) -> "Curve":
        return cls(problem, LASSO, problem.lasso_weights, scale)

    def levels(self, lams: Floats) -> Floats:
        return self.scale * lams**self.exponent

    def grid(self, step: float = STEP) -> Floats:
        """Decreasing values of lam, from where the null fit ends."""
        problem, nu = self.problem, self.rule.shape
        scores = problem.norms(problem.null_gradient)[problem.n_free :]
        if self.rule.power and nu <= 1:
            scores, step = subbotin_lam(scores, nu), step ** (2 - nu)
        elif self.rule.power:  # never null: start where the fit is a hundredth of it
            scores = np.full_like(scores, 100 * np.linalg.norm(scores) ** (2 - nu))
            scores, step = scores * len(scores) ** (nu / 2 - 0.5), step**2
        level = (scores / self.weights[problem.n_free :]).max(initial=0)
        if not level:
            return np.ones(1)
        top = (level / self.scale) ** (1 / self.exponent) * (1 + 1e-9)
        depth = DEPTH ** (2 - nu) if self.rule.power and nu < 1 else DEPTH
        return top * step ** np.arange(np.log(depth) / np.log(step))

    def walk(self, lams: Floats, start: Floats | None = None) -> Iterator["Candidates"]:
        """The fits at decreasing lams, a few at a time, without their criterion."""
        solver = PathSolver(self.problem, start)
        for points in solver.walk(self.rule, self.weights, self.levels(lams)):
            step = batch_size(points)  # the caller may stop before the costliest df
            for first in range(0, len(points), step):
                some = points[first : first + step]
                yield self.candidates(lams[: len(some)], some)
                lams = lams[len(some) :]

    def solve(self, lams: Floats) -> Points:
        """The fits at lams in any order."""
        order = np.argsort(-lams, kind="stable")
        levels = self.levels(lams[order])
        problem = self.problem
        solver = PathSolver(
            problem, window=3 * WINDOW if problem.nobs > problem.width else None
        )
        points = solver.solve(self.rule, self.weights, levels)
        return points[np.argsort(order)]

    def candidates(self, lams: Floats, points: Points) -> "Candidates":
        df = degrees_of_freedom(
            self.problem,
            points,
            self.rule,
            self.weights,
            self.levels(lams),
            self.adaptation,
        )
        return Candidates(lams, np.full(len(lams), self.nu), points, df)

    def polish(self, lam: float, start: Floats) -> "Candidates":
        """The fit at one lam to full precision; no single coordinate can improve it."""
        problem, lams = self.problem, np.array([lam])
        levels = self.levels(lams)
        theta: Floats | None = start
        for _ in range(100):
            solver = PathSolver(problem, theta, FINAL_TOLERANCE)
            point = solver.solve(self.rule, self.weights, levels)
            if self.rule.convex or not isinstance(problem, Likelihood) or not lam:
                break
            thresholds = levels[0] * self.weights[problem.owners]
            theta = best_jump(problem, solver.theta, thresholds, self.rule.shape)
            if theta is None:
                break
        return self.candidates(lams, point)


@dataclass(frozen=True)
class Candidates:
    """Fits with their tuning values, a row each."""

    lam: Floats
    nu: Floats
    points: Points
    df: Floats

    def __len__(self) -> int:
        return len(self.lam)

    def __getitem__(self, rows: slice | Indices | list[int]) -> "Candidates":
        return Candidates(
            self.lam[rows], self.nu[rows], self.points[rows], self.df[rows]
        )

    def with_row(self, row: int, new: "Candidates") -> "Candidates":
        return stack([self[:row], new, self[row + 1 :]])


def stack(parts: Sequence[Candidates]) -> Candidates:
    lam, nu, df = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("lam", "nu", "df")
    )
    return Candidates(lam, nu, join([part.points for part in parts]), df)


def trace(
    curve: Curve, lams: Floats | None, criterion: Criterion, patient: bool = False
) -> Iterator[Candidates]:
    """The fits at the caller's lams, in their order, or along a grid of our own.

    Ours ends at the cap on df, when the fit no longer changes, or, unless `patient`,
    when the criterion has no prospect of a new best.
    """
    if lams is not None:
        order = np.argsort(-lams, kind="stable")
        yield stack(list(curve.walk(lams[order])))[np.argsort(order)]
        return
    stop = Stopping(curve.problem, criterion, patient)
    for part in curve.walk(curve.grid()):
        values = criterion(part.points.deviance, part.df)
        count = stop.count(
            part.points.deviance, part.df, values, settled(curve, part, criterion.sigma)
        )
        yield part[:count]
        if stop.done:
            return


def settled(curve: Curve, part: Candidates, sigma: float) -> Mask:
    """Whether each fit is, for all that matters, the unpenalised end of its path."""
    problem = curve.problem
    eligible = np.isfinite(curve.weights)
    whole = min(problem.sizes[eligible].sum(), problem.nobs)
    largest = curve.weights[eligible].max(initial=0) * curve.levels(part.lam)
    full = part.df > whole - 0.5
    weak = curve.rule.force(largest, sigma) <= sigma * np.where(full, FAINT, NEGLIGIBLE)
    if isinstance(problem, Likelihood):  # under separation it would improve for ever
        return weak | (part.points.deviance < FAINT * sigma**2)
    return weak


class Stopping:
    """Decides where an automatic path ends, from its fits in turn."""

    def __init__(self, problem: Problem, criterion: Criterion, patient: bool) -> None:
        self.problem, self.criterion = problem, criterion
        self.patient = patient or problem.width <= FEW
        self.best, self.done = np.inf, False

    def count(self, deviance: Floats, df: Floats, values: Floats, final: Mask) -> int:
        """How many of the next fits belong to the path. Sets `done` at its end."""
        problem, criterion = self.problem, self.criterion
        cap = most_df(problem)
        # While the residuals are larger than the noise, signal may still be hiding.
        spent = deviance <= problem.nobs * criterion.sigma**2
        spent |= not isinstance(problem, LeastSquares)
        for row, value in enumerate(values.tolist()):
            if df[row] > cap and self.best < np.inf:
                self.done = True
                return row
            self.best = min(self.best, value)
            hopeless = spent[row] and criterion.gap(value, self.best) > PATIENCE
            if final[row] or (hopeless and not self.patient):
                self.done = True
                return row + 1
        return len(values)


def choose(problem: Problem, found: Candidates, values: Floats) -> int:
    """The row of least criterion, among those within the cap on df if there are any."""
    values = np.where(np.isnan(values), np.inf, values)
    within = np.flatnonzero(found.df <= most_df(problem))
    rows = within if len(within) else np.arange(len(found))
    least = values[rows].min()
    # Rounding must not decide between equal fits, so the first of them wins.
    tied = values[rows] <= least + 1e-12 * abs(least) if np.isfinite(least) else [True]
    return int(rows[np.argmax(tied)])


def polish(curves: Iterable[Curve], found: Candidates, row: int) -> Candidates:
    """The candidates with one row solved to full precision."""
    curve = next(each for each in curves if each.nu == found.nu[row])
    start = found.points.dense(row, curve.problem.width)
    return found.with_row(row, curve.polish(found.lam[row], start))
