"""The path engine: warm starts, screening, working sets and the final check.

A pass over a wide design is bound by memory, so a window of path points is solved on
one working set and then checked against all the other blocks in one matrix product.
"""

from collections.abc import Iterator

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.problem import Batch, Points, Problem, join
from sparsefit.penalties.rules import Rule

# The error allowed in a block's optimality condition, relative to its threshold.
# It is looser for a path over more than LARGE cells, and tighter for a chosen fit.
SMALL_TOLERANCE, TALL_TOLERANCE, WIDE_TOLERANCE = 1e-9, 5e-5, 2e-3
FINAL_TOLERANCE = 1e-12
CEILING = 2e-5  # on that error, relative to the largest gradient at the null fit
LARGE = 10**6
WINDOW = 8
SCREENED_SHARE = 0.25  # with fewer blocks than this eligible, all of them are swept
# A block joins the working set if its gradient is forecast to reach this share of its
# cutoff. At most FEWEST_NEW join at once, or as many as are active if that is more.
MARGIN, FEWEST_NEW = 0.9, 100


class PathSolver:
    """Follows a problem's solutions, each started from the one before.

    Block j's threshold at a point is ``level * weights[j]``: zero leaves the block
    unpenalised, and infinity leaves it out. At level zero nothing is penalised or
    left out.
    """

    def __init__(
        self,
        problem: Problem,
        start: Floats | None = None,
        tolerance: float | None = None,
        window: int | None = None,
    ) -> None:
        loose = WIDE_TOLERANCE if problem.width > problem.nobs else TALL_TOLERANCE
        usual = loose if problem.Z.size > LARGE else SMALL_TOLERANCE
        self.problem, self.tolerance = problem, tolerance or usual
        # A window's work is wasted past the point where the caller stops.
        self.window = window or (3 * WINDOW if problem.width <= 5 * WINDOW else WINDOW)
        self.theta = problem.null if start is None else start
        self.gradient = problem.null_gradient if start is None else np.zeros_like(start)
        """The latest gradient seen, a guide to the blocks that may enter."""
        self._solver = problem.solver()
        self._reach = float(problem.norms(problem.null_gradient).max(initial=0))

    def solve(
        self, rule: Rule, weights: Floats, levels: Floats | list[float]
    ) -> Points:
        """The solutions at all the levels."""
        return join(list(self.walk(rule, weights, np.asarray(levels, dtype=float))))

    def walk(self, rule: Rule, weights: Floats, levels: Floats) -> Iterator[Points]:
        """The solutions at decreasing levels, a few at a time."""
        problem = self.problem
        eligible = np.flatnonzero(np.isfinite(weights))
        positive = int(np.count_nonzero(levels)) if self._reach else len(levels)
        if len(eligible) > problem.n_free and self._reach:
            yield from self._penalised(rule, weights, levels[:positive])
        elif positive:
            yield problem.null_point()[np.zeros(positive, dtype=np.intp)]
        if positive < len(levels):
            fit = problem.full_fit
            self.theta = fit.dense(0, problem.width)
            yield fit[np.zeros(len(levels) - positive, dtype=np.intp)]

    def _penalised(
        self, rule: Rule, weights: Floats, levels: Floats
    ) -> Iterator[Points]:
        problem = self.problem
        eligible = np.flatnonzero(np.isfinite(weights))
        screens = problem.screens and len(eligible) > SCREENED_SHARE * len(weights)
        screens = screens and rule.cutoff(1.0) > 0
        # Every rule's cutoff is a power of the threshold, so it factors like this.
        spread = np.full(len(weights), np.inf)
        spread[eligible] = rule.cutoff(weights[eligible]) / (rule.cutoff(1.0) or 1)
        least = weights[problem.n_free :].min()
        suspects = np.zeros(0, dtype=np.intp)
        forecast = _Forecast(self.gradient)
        done = 0
        while done < len(levels):
            ahead = levels[done : done + self.window]
            cutoffs = rule.cutoff(ahead)
            tolerances = self.tolerance * rule.force(ahead * least, self._reach)
            tolerances = np.minimum(tolerances, CEILING * self._reach)
            tolerances += problem.rounding
            working = eligible
            if screens:
                working = self._screen(forecast, spread, cutoffs[-1], suspects)
            if not rule.convex:
                working = self._strongest_first(working)
            batch = self._solver(rule, working, weights, ahead, tolerances, self.theta)
            sound = len(ahead)
            if screens:
                gradients = problem.gradients(batch.states)
                excess = problem.norms(gradients) - np.outer(cutoffs, spread)
                excess[:, working] = 0
                violations = excess > tolerances[:, None]
                if violations.any():
                    sound = int(violations.any(axis=1).argmax())
                known = suspects if not sound else suspects[:0]
                suspects = np.union1d(
                    known, self._worst(excess[sound:].max(0, initial=0))
                )
                forecast.learn(cutoffs, gradients)
                self.gradient = gradients[min(sound, len(ahead) - 1)]
            elif not problem.screens:
                self.gradient = batch.states[-1]
            yield from self._accept(batch, sound)
            done += sound

    def _accept(self, batch: Batch, sound: int) -> Iterator[Points]:
        """Keep the points before the first violation, and restart from that one."""
        self.theta = batch.theta[min(sound, len(batch.theta) - 1)]
        if sound:
            yield self.problem.points(
                batch.theta[:sound], batch.deviance[:sound], batch.converged[:sound]
            )

    def _screen(
        self, forecast: "_Forecast", spread: Floats, cutoff: float, suspects: Indices
    ) -> Indices:
        """The blocks in use, the suspects, and those likely to enter by `cutoff`."""
        used = self.problem.used(self.theta)
        norms = self.problem.norms(forecast.at(cutoff)).max(axis=0)
        nearness = norms / np.where(spread > 0, spread, np.inf) - MARGIN * cutoff
        nearness[used] = 0
        return np.unique(np.concatenate([used, suspects, self._worst(nearness)]))

    def _worst(self, excess: Floats) -> Indices:
        """The blocks of positive excess, or the largest if there are too many."""
        blocks = np.flatnonzero(excess > 0)
        most = max(FEWEST_NEW, len(self.problem.used(self.theta)))
        if len(blocks) > most:
            blocks = blocks[np.argpartition(excess[blocks], -most)[-most:]]
        return blocks

    def _strongest_first(self, working: Indices) -> Indices:
        """An order of sweeps that keeps a local minimum free of the columns' order."""
        strength = self.problem.norms(self.theta + self.gradient)
        strength[: self.problem.n_free] = np.inf
        return working[np.argsort(-strength[working], kind="stable")]


class _Forecast:
    """The gradient further down a path, by linear extrapolation in the cutoff."""

    def __init__(self, gradient: Floats) -> None:
        self.gradient, self.slope, self.cutoff = gradient, np.zeros_like(gradient), 0.0

    def learn(self, cutoffs: Floats, gradients: Floats) -> None:
        earlier = (len(cutoffs) - 1) // 2
        self.gradient, self.cutoff = gradients[-1], cutoffs[-1]
        if gap := cutoffs[-1] - cutoffs[earlier]:
            self.slope = (gradients[-1] - gradients[earlier]) / gap

    def at(self, cutoff: float) -> Floats:
        """The last gradient seen and the forecast, as two rows."""
        ahead = self.gradient + self.slope * (cutoff - self.cutoff)
        return np.stack([self.gradient, ahead])
