"""The solutions of a problem along a path, from the compiled engine."""

from collections.abc import Iterator

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.engine._screening import Screening, Tolerance
from sparsefit.engine.problem import Points, Problem, join
from sparsefit.penalties.base import Penalty

# The error allowed in a block's optimality condition, relative to its threshold.
# It is looser for a path over more than LARGE cells, and tighter for a chosen fit.
SMALL_TOLERANCE, TALL_TOLERANCE, WIDE_TOLERANCE = 1e-9, 5e-5, 2e-3
FINAL_TOLERANCE = 1e-12
CEILING = 2e-5  # on that error, relative to the largest gradient at the null fit
LARGE = 10**6
# Beyond HUGE cells, which only sparse columns reach, the worst of very many errors
# says less of the objective, and both bounds are this many times looser.
HUGE, SLACK = 10**9, 30
WINDOW, SPARSE_WINDOW = 8, 2


def tolerance_of(problem: Problem, share: float | None = None) -> Tolerance:
    """A `share` of the least threshold; by default, one to suit the problem's size."""
    slack, reach = 1, problem.reach
    if share is None:
        loose = WIDE_TOLERANCE if problem.width > problem.nobs else TALL_TOLERANCE
        share = loose if problem.nobs * problem.width > LARGE else SMALL_TOLERANCE
        if problem.store.height * problem.width > HUGE and problem.store.sparse:
            slack = SLACK
    return Tolerance(slack * share, slack * CEILING * reach, problem.rounding, reach)


class PathSolver:
    """Follows a problem's solutions, each started from the one before.

    Block j's threshold at a point is ``level * weights[j]``: zero leaves the block
    unpenalised, and infinity leaves it out. At level zero nothing is penalised or
    left out. `bounds` has two rows, the least and the greatest value of each column's
    coefficient, which include zero and are finite only for blocks of one column.
    """

    def __init__(
        self,
        problem: Problem,
        start: Floats | None = None,
        tolerance: float | None = None,
        window: int | None = None,
        bounds: Floats | None = None,
    ) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.theta = np.array(problem.null if start is None else start)
        self.gradient = problem.null_gradient * (start is None)
        """The latest gradient seen, a guide to the blocks that may enter."""
        # A window's work is wasted past the point where the caller stops.
        window = window or (3 * WINDOW if problem.width <= 5 * WINDOW else WINDOW)
        if problem.store.sparse:  # whose passes cost the same, one by one or together
            window = min(window, SPARSE_WINDOW)
        self.bounds, self._window = bounds, window
        if problem.follow is not None:
            return
        store = problem.store if problem.screens else None
        self._kernel = Screening(
            problem.solver(),
            store,
            tolerance_of(problem, tolerance),
            problem.n_free,
            window,
            self.theta,
            self.gradient,
        )
        self._kernel.cap = problem.most_df()
        if bounds is not None:
            self._kernel.bound(*bounds)

    def solve(
        self, penalty: Penalty, weights: Floats, levels: Floats | list[float]
    ) -> Points:
        """The solutions at all the decreasing levels, from one call of the kernel."""
        return join(list(self.walk(penalty, weights, levels, len(levels))))

    def move(self, penalty: Penalty, weights: Floats, level: float) -> None:
        """Take `theta` to the solution at one level, which is not stored."""
        problem = self.problem
        usual = level and problem.reach and problem.follow is None
        if usual and self._begin(penalty, weights) > problem.n_free:
            self._kernel.move(level)
        else:
            self.solve(penalty, weights, [level])

    def walk(
        self,
        penalty: Penalty,
        weights: Floats,
        levels: Floats | list[float],
        batch: int = 1,
    ) -> Iterator[Points]:
        """The same, at least `batch` at a time, for a caller that may stop early."""
        problem, levels = self.problem, np.ascontiguousarray(levels, float)
        positive = len(levels)
        if positive and not levels[-1] and problem.reach and self.bounds is None:
            positive = int(np.count_nonzero(levels))
        if self._begin(penalty, weights) > problem.n_free and problem.reach:
            done = 0
            while done < positive:
                points = self._run(penalty, weights, levels[done:positive], batch)
                done += len(points)
                yield points
        elif positive:
            yield problem.null_point()[np.zeros(positive, dtype=np.intp)]
        if positive < len(levels):
            fit = problem.full_fit
            self.theta[:] = fit.dense(0, problem.width)
            yield fit[np.zeros(len(levels) - positive, dtype=np.intp)]

    def _begin(self, penalty: Penalty, weights: Floats) -> int:
        """Turn to a path, and return how many blocks it does not leave out."""
        if self.problem.follow is not None:
            return int(np.count_nonzero(np.isfinite(weights)))
        return self._kernel.begin(penalty.rule, weights)

    def _run(
        self, penalty: Penalty, weights: Floats, levels: Floats, batch: int
    ) -> Points:
        problem = self.problem
        if problem.follow is not None:
            some = levels[: max(batch, self._window)]
            return problem.follow(self, penalty, weights, some)
        points = Points(*self._kernel.run(levels, min(batch, len(levels))))
        problem.mend_deviances(points)
        return points
