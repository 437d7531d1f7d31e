"""A penalty's path over lam, and the fits on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.degrees import Adaptation, batch_size, degrees_of_freedom
from sparsefit.engine.path import FINAL_TOLERANCE, WINDOW, PathSolver
from sparsefit.engine.problem import Points, Problem, join
from sparsefit.penalties.base import LASSO, Penalty

STEP = 0.92  # the ratio of neighbours on an automatic grid
DEPTH = 1e-12  # its last value over its first, unless a path ends sooner


@dataclass(frozen=True)
class Candidates:
    """Fits with their tuning values, a row each. `shape` is that of the fit's path."""

    lam: Floats
    shape: Floats
    points: Points
    df: Floats

    def __len__(self) -> int:
        return len(self.lam)

    def __getitem__(self, rows: slice | Indices | list[int]) -> "Candidates":
        return Candidates(
            self.lam[rows], self.shape[rows], self.points[rows], self.df[rows]
        )

    def with_row(self, row: int, new: "Candidates") -> "Candidates":
        return stack([self[:row], new, self[row + 1 :]])


def stack(parts: Sequence[Candidates]) -> Candidates:
    lam, shape, df = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("lam", "shape", "df")
    )
    return Candidates(lam, shape, join([part.points for part in parts]), df)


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

    @classmethod
    def lasso(cls, problem: Problem, scale: float = 1.0) -> Self:
        return cls(problem, LASSO, problem.lasso_weights, scale)

    def levels(self, lams: Floats) -> Floats:
        return self.scale * lams**self.exponent

    def grid(self, step: float = STEP) -> Floats:
        """Decreasing values of lam, from where the null fit ends."""
        problem = self.problem
        scores = problem.norms(problem.null_gradient)[problem.n_free :]
        if not scores.size:
            return np.ones(1)
        tops, step, depth = self.penalty.grid(scores, step, DEPTH)
        if not (level := (tops / self.weights[problem.n_free :]).max()):
            return np.ones(1)
        top = (level / self.scale) ** (1 / self.exponent) * (1 + 1e-9)
        return top * step ** np.arange(np.log(depth) / np.log(step))

    def walk(self, lams: Floats, start: Floats | None = None) -> Iterator[Candidates]:
        """The fits at decreasing lams, a few at a time, without their criterion."""
        solver = PathSolver(self.problem, start)
        for points in solver.walk(self.penalty, self.weights, self.levels(lams)):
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
        points = solver.solve(self.penalty, self.weights, levels)
        return points[np.argsort(order)]

    def candidates(self, lams: Floats, points: Points) -> Candidates:
        df = degrees_of_freedom(
            self.problem,
            points,
            self.penalty,
            self.weights,
            self.levels(lams),
            self.adaptation,
        )
        return Candidates(lams, np.full(len(lams), self.shape), points, df)

    def polish(self, lam: float, start: Floats) -> Candidates:
        """The fit at one lam to full precision; no single coordinate can improve it."""
        problem, lams = self.problem, np.array([lam])
        levels = self.levels(lams)
        rule, theta = self.penalty.rule, start
        for _ in range(100):
            solver = PathSolver(problem, theta, FINAL_TOLERANCE)
            point = solver.solve(self.penalty, self.weights, levels)
            if rule.convex or not lam:
                break
            better = problem.jump(solver.theta, rule, levels[0] * self.weights)
            if better is None:
                break
            theta = better
        return self.candidates(lams, point)
