"""The path of nu = 0, on which each lam picks the size of a best subset."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.problem import Points, join
from sparsefit.engine.subsets import best_subsets

# A local search goes this many sizes past the best one for the least lam that matters,
# which on an automatic path is AIC's.
SPARE_SIZES, AIC_LAM = 10, 1.0


@dataclass(frozen=True)
class SubsetPath(PenaltyPath):
    """A path whose fits come from a search over subsets, and not from descent."""

    @cached_property
    def _search(self) -> tuple[Iterator[list[Points]], list[Points]]:
        return best_subsets(self.problem), []

    def _subsets(self, lam: float) -> Points:
        """The best fit of each size, as far as lam needs."""
        search, best = self._search
        cap = self.problem.most_df() - self.problem.free_width
        while not best or (
            len(best) <= cap and len(best) <= self._sizes(best, [lam])[0] + SPARE_SIZES
        ):
            if (longer := next(search, None)) is None:
                break
            best[:] = longer
        return join(best)

    def _sizes(self, best: list[Points], lams: Floats | list[float]) -> Indices:
        deviance = np.concatenate([fit.deviance for fit in best])
        penalties = np.outer(self.levels(np.asarray(lams)), np.arange(len(best)))
        return np.argmin(deviance / 2 + penalties, axis=1)

    def grid(self, step: float = 0) -> Floats:
        """One lam for each size that some lam picks, in the middle of its range."""
        halves = self._subsets(AIC_LAM).deviance / (2 * self.scale)
        bounds, size = [], 0
        while size < len(halves) - 1:
            gains = (halves[size] - halves[size + 1 :]) / np.arange(
                1, len(halves) - size
            )
            if gains.max() <= 1e-12 * halves[0]:
                break
            bounds.append(gains.max())
            size += int(gains.argmax()) + 1
        if not bounds:
            return np.ones(1)
        edges = np.array([4 * bounds[0], *bounds, bounds[-1] / 4])
        return np.sqrt(edges[:-1] * edges[1:])

    def walk(self, lams: Floats, start: Floats | None = None) -> Iterator[Candidates]:
        yield self.candidates(lams, self.solve(lams))

    def solve(self, lams: Floats) -> Points:
        subsets = self._subsets(
            lams[lams > 0].min(initial=np.inf) if lams.any() else AIC_LAM
        )
        sizes = self._sizes(self._search[1], lams)
        if not lams.all():
            subsets = join([subsets, self.problem.full_fit])
            sizes[lams == 0] = len(subsets) - 1
        return subsets[sizes]

    def polish(self, lam: float, start: Floats) -> Candidates:
        return next(self.walk(np.array([lam])))
