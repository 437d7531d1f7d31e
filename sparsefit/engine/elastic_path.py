"""The elastic net's paths, with each fit's df and its leave-one-out deviance."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.columns.components import Components
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.degrees import batches
from sparsefit.engine.leverage import Influence
from sparsefit.engine.problem import Points

STEP = 10**-0.1
# With this many rows to a column, and this many multiplications for one fit's
# leverages, they are all small, and are taken as equal.
MANY_ROWS, COSTLY = 100, 1e7


@dataclass(frozen=True)
class ElasticPath(PenaltyPath):
    """A path whose `shape` is the lasso's share of the penalty."""

    @property
    def most_df(self) -> float:
        # The ridge part keeps the leverages, and so the Newton step, trustworthy.
        return self.problem.most_df(1 - self.shape / 2)

    @property
    def search_tolerance(self) -> float | None:
        # Far more columns than rows may be active, where a Newton step is costly.
        problem = self.problem
        return (
            2e-3
            if 0 < self.shape < 1 and problem.width > problem.store.height
            else None
        )

    def grid(self, step: float = STEP) -> Floats:
        return super().grid(step)

    def sketched(self) -> "ElasticPath":
        """The same for a search that keeps one fit, which it must then `complete`."""
        return self

    def complete(self, fit: Candidates) -> Candidates:
        return fit

    def candidates(self, lams: Floats, points: Points) -> Candidates:
        problem, rows = self.problem, range(len(lams))
        many = problem.nobs > MANY_ROWS * problem.width
        many &= problem.nobs * problem.width**2 > COSTLY
        if many and self.bounds is None and problem.capacity == problem.nobs:
            fits = super().candidates(lams, points)
            squares = np.array([problem.pearson(points[[row]]) for row in rows])
            height = problem.nobs * problem.outputs
            optimism = squares * ((1 - fits.df / height) ** -2 - 1)
            return replace(fits, error=points.deviance + optimism)
        df, error = np.empty((2, len(lams)))
        for row in rows:
            influence = self.influence(lams[row], points[[row]])
            df[row], error[row] = influence.df, problem.units.error(influence)
        return replace(Candidates.of(lams, points, df, self.shape), error=error)


@dataclass(frozen=True)
class RotatedPath(ElasticPath):
    """Ridge on more columns than rows, solved as the `inner` path on their `basis`."""

    inner: ElasticPath = field(kw_only=True)
    basis: Components = field(kw_only=True)
    is_sketch: bool = False

    def sketched(self) -> ElasticPath:
        return replace(self, is_sketch=True)

    def complete(self, fit: Candidates) -> Candidates:
        return replace(fit, points=self._outward(fit.points))

    def walk(self, lams: Floats, start: Floats | None = None) -> Iterator[Candidates]:
        for these, points in self.inner.windows(lams):
            # One pass over the columns serves a window.
            turned = points if self.is_sketch else self._outward(points)
            for rows in batches(len(points), points.support):
                fits = self.inner.candidates(these[rows], points[rows])
                yield replace(fits, points=turned[rows])

    def solve(self, lams: Floats) -> Points:
        return self._outward(self.inner.solve(lams))

    def influence(self, lam: float, point: Points) -> Influence:
        theta = self.basis.from_columns(point.dense(0, self.problem.width))
        point = replace(point, support=np.arange(len(theta)), theta=theta[None])
        return self.inner.influence(lam, point)

    def polish(self, lam: float, start: Floats) -> Candidates:
        return self.complete(self.inner.polish(lam, self.basis.from_columns(start)))

    def _outward(self, points: Points) -> Points:
        theta = np.zeros((len(points), self.inner.problem.width))
        theta[:, points.support] = points.theta
        theta = self.basis.to_columns(theta)
        return replace(points, support=np.arange(theta.shape[1]), theta=theta)
