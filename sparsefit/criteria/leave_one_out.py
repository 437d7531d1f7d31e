"""Approximate leave-one-out cross-validation, which needs no refit."""

from collections.abc import Iterator

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.criteria.base import Criterion
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.problem import Problem

# A path ends once its error has been this many times its least for PATIENCE points,
# or when nearly all columns are in and a step gains less than SETTLED rows' deviance.
WORSE, PATIENCE, SETTLED = 1.15, 8, 0.05
# A path for `classes` also ends at this share of the null deviance, as glmnet's does.
SEPARATED = 1e-3
# The error jumps as columns enter, so on our own grids its logarithm is smoothed.
KERNEL = np.array([1, 2, 3, 2, 1]) / 9


class LeaveOneOut(Criterion):
    """The mean deviance of the rows when each is left out, from `Candidates.error`.

    `total` is the sum of the weights, and `smooth` says that the lams are a fine grid.
    """

    label = "approximate leave-one-out"

    def __init__(
        self, problem: Problem, total: float, smooth: bool, classes: bool
    ) -> None:
        super().__init__(problem, 1.0)
        self.total, self.smooth, self.classes = total, smooth, classes

    def scores(self, path: PenaltyPath, fits: Candidates) -> Floats:
        # Exact fits tie, so that the first path, which is the sparsest, has its way.
        errors = np.maximum(fits.error, 1e-12 * self.problem.null_deviance) / self.total
        if not (self.smooth and errors.all()):
            return errors
        return np.exp(np.convolve(np.pad(np.log(errors), 2, "edge"), KERNEL, "valid"))

    def _trace(self, path: PenaltyPath, lams: Floats | None) -> Iterator[Candidates]:
        if lams is not None:
            yield from super()._trace(path, lams)
            return
        problem, best, worse, last = self.problem, np.inf, 0, np.inf
        room = problem.capacity * problem.outputs
        nearly_all = min(0.9 * problem.width, 0.999 * room - 0.1)
        exact = SEPARATED if self.classes else 1e-14
        for fits in path.walk(path.grid()):
            for row, deviance in enumerate(
                (fits.points.deviance + problem.within).tolist()
            ):
                if fits.df[row] > path.most_df and best < np.inf:
                    yield fits[:row]
                    return
                best = min(best, fits.error[row])
                worse = worse + 1 if fits.error[row] > WORSE * best else 0
                gain, last = last - deviance, deviance
                settled = (
                    fits.df[row] > nearly_all
                    and gain * problem.observations < SETTLED * best
                )
                if (
                    worse == PATIENCE
                    or settled
                    or deviance < exact * problem.null_deviance
                ):
                    yield fits[: row + 1]
                    return
            yield fits
