"""A penalty's path over lam, and the fits on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.degrees import (
    Adaptation,
    batches,
    degrees_of_freedom,
    influence_of,
)
from sparsefit.engine.leverage import Influence
from sparsefit.engine.path import FINAL_TOLERANCE, WINDOW, PathSolver, tolerance_of
from sparsefit.engine.problem import Points, Problem, join
from sparsefit.penalties.base import LASSO, Penalty, Values

STEP = 0.92  # the ratio of neighbours on an automatic grid
SINGLE = 2.0**-24  # the relative error of single precision
DEPTH = 1e-12  # its last value over its first, unless a path ends sooner


@dataclass(frozen=True)
class Candidates:
    """Fits with their tuning values, a row each.

    `shape` is that of the fit's path, and `error` its leave-one-out deviance, or NaN.
    """

    lam: Floats
    shape: Floats
    points: Points
    df: Floats
    error: Floats

    @classmethod
    def of(
        cls, lams: Floats, points: Points, df: Floats, shape: Floats | float = 1
    ) -> Self:
        return cls(lams, np.full(len(lams), shape, float), points, df, lams * np.nan)

    def __len__(self) -> int:
        return len(self.lam)

    def __getitem__(self, rows: slice | Indices | list[int]) -> "Candidates":
        lam, shape, points, df, error = vars(self).values()
        return Candidates(lam[rows], shape[rows], points[rows], df[rows], error[rows])

    def with_row(self, row: int, new: "Candidates") -> "Candidates":
        return stack([self[:row], new, self[row + 1 :]])


def stack(parts: Sequence[Candidates]) -> Candidates:
    lam, shape, df, error = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("lam", "shape", "df", "error")
    )
    return Candidates(lam, shape, join([part.points for part in parts]), df, error)


@dataclass(frozen=True)
class PenaltyPath:
    """One path: block j's threshold is ``scale * lam**exponent * weights[j]``.

    `shape` is the value, such as nu, that tells it from a model's other paths.
    """

    problem: Problem
    penalty: Penalty
    weights: Floats
    scale: float = 1.0
    exponent: float = 1.0
    shape: float = 1.0
    adaptation: Adaptation | None = None
    bounds: Floats | None = None

    @classmethod
    def lasso(cls, problem: Problem, scale: float = 1.0) -> Self:
        return cls(problem, LASSO, problem.lasso_weights, scale)

    def solver(
        self,
        start: Floats | None = None,
        tolerance: float | None = None,
        window: int | None = None,
    ) -> PathSolver:
        return PathSolver(self.problem, start, tolerance, window, self.bounds)

    @property
    def search_tolerance(self) -> float | None:
        """That of the fits among which one is chosen, if it is not the usual one."""
        return None

    @property
    def most_df(self) -> float:
        return self.problem.most_df()

    def levels(self, lams: Values) -> Values:
        return self.scale * lams**self.exponent

    def grid(self, step: float = STEP) -> Floats:
        """Decreasing values of lam, from where the null fit ends."""
        problem, gradient = self.problem, self.problem.null_gradient
        penalised = self.weights > 0
        if not penalised.any():
            return np.ones(1)
        if not penalised[problem.n_free :].all():  # some are free but for their bounds
            rest = self.solver().solve(LASSO, np.where(penalised, np.inf, 0), [1])
            residual, _ = problem.expansion(rest.dense(0, problem.width))
            gradient = problem.store.correlate(residual)
        if self.bounds is not None:
            gradient = gradient * (np.clip(gradient, *self.bounds) != 0)
        scores = problem.norms(gradient)[penalised]
        tops, step, depth = self.penalty.grid(scores, step, DEPTH)
        if not (level := (tops / self.weights[penalised]).max()):
            return np.ones(1)
        top = (level / self.scale) ** (1 / self.exponent) * (1 + 1e-9)
        return top * step ** np.arange(np.log(depth) / np.log(step))

    def walk(self, lams: Floats, start: Floats | None = None) -> Iterator[Candidates]:
        """The fits at decreasing lams, a few at a time, without their criterion."""
        for these, points in self.windows(lams, start):
            # The caller may stop before the costliest df.
            for rows in batches(len(points), points.support):
                yield self.candidates(these[rows], points[rows])

    def windows(
        self, lams: Floats, start: Floats | None = None
    ) -> Iterator[tuple[Floats, Points]]:
        """Decreasing lams with their solutions, as many as are solved at once."""
        solver = self.solver(start, self.search_tolerance)
        for points in solver.walk(self.penalty, self.weights, self.levels(lams)):
            yield lams[: len(points)], points
            lams = lams[len(points) :]

    def solve(self, lams: Floats) -> Points:
        """The fits at lams in any order."""
        order = np.argsort(-lams, kind="stable")
        levels = self.levels(lams[order])
        problem = self.problem
        window = 3 * WINDOW if problem.nobs > problem.width else None
        # In parts, a sparse path is joined only when its solver's memory is free.
        batch = WINDOW if problem.store.sparse else len(levels)
        parts = self.solver(window=window).walk(
            self.penalty, self.weights, levels, batch
        )
        points = join(list(parts))
        return points if (np.diff(order) > 0).all() else points[np.argsort(order)]

    def allows_single_precision(self, lams: Floats) -> bool:
        """Whether rounding the columns to it stays within the tolerance at all lams."""
        problem = self.problem
        if not (problem.screens and problem.holds_rows and self.penalty.rule.selects):
            return False
        weight = self.weights[self.weights > 0].min(initial=1e100)
        threshold = weight * self.levels(lams).min()
        least = tolerance_of(problem).at(self.penalty.rule, threshold)
        return bool(least > SINGLE * np.linalg.norm(problem.expansion(problem.null)[0]))

    def candidates(self, lams: Floats, points: Points) -> Candidates:
        df = degrees_of_freedom(
            self.problem,
            points,
            [self.penalty],
            self.weights[None],
            self.levels(lams),
            self.adaptation,
        )
        return Candidates.of(lams, points, df, self.shape)

    def influence(self, lam: float, point: Points) -> Influence:
        """The rows' influence on one fit, with the blocks' weights held fixed."""
        level = self.scale * lam**self.exponent
        parts = self.penalty, self.weights, level, self.bounds
        return influence_of(self.problem, point, *parts)

    def polish(self, lam: float, start: Floats) -> Candidates:
        """The fit at one lam to full precision; no single coordinate can improve it."""
        problem, lams = self.problem, np.array([lam])
        levels = self.levels(lams)
        rule, theta = self.penalty.rule, start
        for _ in range(100):
            solver = self.solver(theta, FINAL_TOLERANCE)
            point = solver.solve(self.penalty, self.weights, levels)
            if rule.convex or not lam:
                break
            better = problem.jump(solver.theta, rule, levels[0] * self.weights)
            if better is None:
                break
            theta = better
        return self.candidates(lams, point)


def one_each(paths: Sequence[PenaltyPath], lams: Floats, points: Points) -> Candidates:
    """The candidates of paths that have one solution each, and fixed weights."""
    problem, penalties = paths[0].problem, [path.penalty for path in paths]
    weights = np.array([path.weights for path in paths])
    levels = np.array([path.levels(lams[row]) for row, path in enumerate(paths)])
    df = degrees_of_freedom(problem, points, penalties, weights, levels)
    return Candidates.of(lams, points, df, np.array([path.shape for path in paths]))
