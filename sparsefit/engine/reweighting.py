"""A penalised likelihood as a sequence of weighted least squares problems.

The gradient is always exact. The weights are kept for as long as they give fast
progress, and a step is taken only if it lowers the objective, so nothing diverges.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import gram
from sparsefit.columns._layout import Columns, Gram, Layout, weighted_columns
from sparsefit.descent._descent import Descent
from sparsefit.engine.problem import Batch
from sparsefit.penalties.rules import Rule

if TYPE_CHECKING:
    from sparsefit.engine.likelihood import Likelihood

MOST_STEPS = 500
# The weights are renewed when a step is longer than this share of the one before.
SLOW = 0.2
# Up to this change in the linear predictor, a quadratic is right to two percent.
SHORT = 0.05
# With weights this even, the model's residual gives that change to enough digits.
EVEN = 1e-5


class Workspace:
    """The working blocks. Coefficients in this module are on their `columns` alone."""

    def __init__(self, problem: "Likelihood", working: Indices) -> None:
        self.problem, self.working = problem, working
        self.columns, self.starts = (
            problem.columns(working),
            problem.sub_starts(working),
        )
        self.sizes, self.free = problem.sizes[working], working < problem.n_free

    def spread(self, theta: Floats) -> Floats:
        """The same coefficients, on all of the design's columns."""
        dense = np.zeros(self.problem.width)
        dense[self.columns] = theta
        return dense

    def change(self, step: Floats) -> Floats:
        return self.problem.change(self.spread(step))


class Quadratic:
    """The likelihood's quadratic model on a working set, with fixed weights."""

    def __init__(self, space: Workspace, mean: Floats) -> None:
        problem, self.space = space.problem, space
        curvature = problem.curvature(mean)
        self.variances = curvature * problem.weights / problem.unit**2
        self._roots = None
        self._even = curvature.min() > EVEN * curvature.max()
        layout: Layout
        if problem.nobs > 4 * len(space.columns):
            layout = Gram(gram(problem.Z, space.columns, curvature))
        else:
            self._roots = np.sqrt(curvature)
            layout = Columns(weighted_columns(problem.Z, space.columns, self._roots))
        self._descent = Descent(layout, space.starts, layout.curvatures(space.starts))

    def minimise(
        self,
        rule: Rule,
        thresholds: Floats,
        tolerance: float,
        theta: Floats,
        residual: Floats,
        damping: float,
    ) -> tuple[Floats, Floats | None, bool]:
        """The penalised minimum, with the Hessian multiplied by `damping`.

        Also what it adds to the linear predictor, or None if it is `theta`, and whether
        the search converged.
        """
        space = self.space
        if self._roots is None:
            start = Columns(space.problem.Z).gradients(
                space.columns, residual / damping
            )
        else:
            start = residual / (damping * self._roots)
        (minimum,), (end,), (converged,) = self._descent.run(
            rule,
            np.arange(len(thresholds)),
            thresholds,
            np.ones(1),
            np.array([tolerance / damping]),
            theta.copy(),
            start.copy(),
            damping,
            repeated=True,
        )
        if np.array_equal(minimum, theta):
            return theta, None, converged
        if self._roots is not None and self._even:
            return minimum, (start - end) / np.sqrt(self.variances), converged
        return minimum, space.change(minimum - theta), converged


class Reweighting:
    """The `Solver` of a `Likelihood`."""

    def __init__(self, problem: "Likelihood") -> None:
        self.problem = problem
        self.space = Workspace(problem, np.zeros(0, dtype=np.intp))
        self.model: Quadratic | None = None
        self.trail: list[tuple[float, Floats]] = []
        """The last few levels and their solutions."""

    def __call__(
        self,
        rule: Rule,
        working: Indices,
        weights: Floats,
        levels: Floats,
        tolerances: Floats,
        theta: Floats,
    ) -> Batch:
        problem, count = self.problem, len(levels)
        if not np.array_equal(self.space.working, working):
            self._move_to(Workspace(problem, working))
        batch = Batch(
            np.zeros((count, problem.width)),
            np.empty((count, problem.nobs)),
            np.empty(count),
            np.empty(count, dtype=bool),
        )
        columns = self.space.columns
        theta, eta = theta[columns], problem.predictor(theta)
        for k, level in enumerate(levels):
            if rule.convex and len(self.trail) > 1:
                theta, eta = self._follow(level, theta, eta)
            theta, eta, batch.states[k], batch.converged[k] = self._solve(
                rule, level * weights[working], tolerances[k], theta, eta
            )
            batch.theta[k, columns], batch.deviance[k] = theta, problem.deviance(eta)
            # A path that turns back has been corrected, so its trail starts again.
            onward = self.trail and level < self.trail[-1][0]
            self.trail = [*(self.trail[-2:] if onward else []), (level, theta)]
        return batch

    def _move_to(self, space: Workspace) -> None:
        self.trail = [
            (level, self.space.spread(theta)[space.columns])
            for level, theta in self.trail
        ]
        self.space, self.model = space, None

    def _follow(
        self, level: float, theta: Floats, eta: Floats
    ) -> tuple[Floats, Floats]:
        """Extrapolate the trail if that is a small step, stopping blocks at zero."""
        space = self.space
        levels, thetas = zip(*self.trail, strict=True)
        if level >= levels[-1]:
            return theta, eta
        if not np.array_equal(thetas[0] == 0, thetas[-1] == 0):  # a kink lies between
            levels, thetas = levels[-2:], thetas[-2:]
        step = -theta
        for own, known in zip(levels, thetas, strict=True):
            others = [other for other in levels if other != own]
            step += math.prod((level - at) / (own - at) for at in others) * known
        ahead = np.add.reduceat(theta * (theta + step), space.starts[:-1]) > 0
        step = np.where(np.repeat(ahead | space.free, space.sizes), step, -theta)
        change = space.change(step)
        if np.abs(change).max() < 1:
            return theta + step, eta + change
        return theta, eta

    def _solve(
        self,
        rule: Rule,
        thresholds: Floats,
        tolerance: float,
        theta: Floats,
        eta: Floats,
    ) -> tuple[Floats, Floats, Floats, bool]:
        """Step until the model, which has the exact gradient, proposes no move."""
        problem, damping, last_length = self.problem, 1.0, np.inf
        for _ in range(MOST_STEPS):
            mean = problem.family.mean(eta)
            residual = problem.residual(mean)
            fresh = self.model is None
            model = self.model = self.model or Quadratic(self.space, mean)
            proposal, change, converged = model.minimise(
                rule, thresholds, tolerance, theta, residual, damping
            )
            if change is None:
                return theta, eta, residual, converged
            modelled = damping * float((model.variances * change) @ change)
            short = np.abs(change).max() < SHORT
            if short:
                local = problem.weights * problem.family.variance(mean)
                excess = (local * change) @ change / 2
            else:
                excess = problem.weights @ problem.family.excess(eta, mean, change)
            # With a convex penalty, the loss's tangent and the penalty together fall by
            # at least `modelled`. A concave one's change has to be computed.
            if rule.convex or (short and np.array_equal(proposal == 0, theta == 0)):
                descends = excess <= 0.9 * modelled
            else:
                old, new = np.abs(theta), np.abs(proposal)
                growth = (new > 0) * new**rule.shape - (old > 0) * old**rule.shape
                penalty = np.repeat(thresholds, self.space.sizes) @ growth
                tangent = problem.weights @ ((mean - problem.y) * change)
                descends = tangent + excess + penalty <= 0
            if descends:
                theta, eta, damping = proposal, eta + change, max(damping / 2, 1)
                if modelled**0.5 > SLOW * last_length and not fresh:
                    self.model = None
                last_length = modelled**0.5
            elif fresh or damping > 1:
                damping *= 4
            else:
                self.model = None
        return theta, eta, problem.residual(problem.family.mean(eta)), False
