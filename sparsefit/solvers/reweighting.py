"""A penalised likelihood as a sequence of weighted least squares problems.

The gradient is always exact. The weights are kept for as long as they give fast
progress, and a step is taken only if it lowers the objective, so nothing diverges.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.solvers._descent import Descent
from sparsefit.solvers._layout import Columns, Gram, Layout
from sparsefit.solvers.linalg import gram
from sparsefit.solvers.problem import Batch
from sparsefit.solvers.rules import Rule

if TYPE_CHECKING:
    from sparsefit.solvers.likelihood import Likelihood

MOST_STEPS = 500
# The weights are renewed when a step is longer than this share of the one before.
SLOW = 0.2
# Up to this change in the linear predictor, a quadratic is right to two percent.
SHORT = 0.05


class Quadratic:
    """The likelihood's quadratic model on a working set, with fixed weights."""

    def __init__(self, problem: "Likelihood", working: Indices, mean: Floats) -> None:
        self.working, self.columns = working, problem.columns(working)
        curvature = problem.curvature(mean)
        self.variances = curvature * problem.weights / problem.unit**2
        self._design = Columns(problem.Z)
        self._roots = None
        layout: Layout
        if problem.nobs > 4 * len(self.columns):
            layout = Gram(gram(problem.Z, self.columns, curvature))
        else:
            self._roots = np.sqrt(curvature)
            weighted = problem.Z.T[self.columns]
            weighted *= self._roots
            layout = Columns(weighted.T)
        starts = problem.sub_starts(working)
        self._descent = Descent(layout, starts, layout.curvatures(starts))

    def minimise(
        self,
        rule: Rule,
        thresholds: Floats,
        tolerance: float,
        theta: Floats,
        residual: Floats,
        damping: float,
    ) -> tuple[Floats, bool]:
        """The penalised minimum, with the Hessian multiplied by `damping`."""
        if self._roots is None:
            state = self._design.gradients(self.columns, residual)
        else:
            state = residual / self._roots
        found, _, converged = self._descent.run(
            rule,
            np.arange(len(self.working)),
            thresholds,
            np.ones(1),
            np.array([tolerance / damping]),
            theta[self.columns],
            state / damping,
            damping,
        )
        minimum = np.zeros_like(theta)
        minimum[self.columns] = found[0]
        return minimum, bool(converged[0])


class Reweighting:
    """The `Solver` of a `Likelihood`."""

    def __init__(self, problem: "Likelihood") -> None:
        self.problem = problem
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
        if self.model and not np.array_equal(self.model.working, working):
            self.model = None
        batch = Batch(
            np.empty((count, problem.width)),
            np.empty((count, problem.nobs)),
            np.empty(count),
            np.empty(count, dtype=bool),
        )
        eta = problem.predictor(theta)
        for k, level in enumerate(levels):
            if rule.convex and len(self.trail) > 1:
                theta, eta = self._follow(level, theta, eta)
            theta, eta, batch.states[k], batch.converged[k] = self._solve(
                rule, working, level * weights[working], tolerances[k], theta, eta
            )
            batch.theta[k], batch.deviance[k] = theta, problem.deviance(eta)
            # A path that turns back has been corrected, so its trail starts again.
            onward = self.trail and level < self.trail[-1][0]
            self.trail = [*(self.trail[-2:] if onward else []), (level, theta)]
        return batch

    def _follow(
        self, level: float, theta: Floats, eta: Floats
    ) -> tuple[Floats, Floats]:
        """Extrapolate the trail if that is a small step, stopping blocks at zero."""
        problem = self.problem
        levels, thetas = zip(*self.trail, strict=True)
        if level >= levels[-1]:
            return theta, eta
        if not np.array_equal(thetas[0] == 0, thetas[-1] == 0):  # a kink lies between
            levels, thetas = levels[-2:], thetas[-2:]
        step = -theta
        for own, known in zip(levels, thetas, strict=True):
            shares = [
                (level - other) / (own - other) for other in levels if other != own
            ]
            step += math.prod(shares) * known
        ahead = np.add.reduceat(theta * (theta + step), problem.starts[:-1])
        ahead[: problem.n_free] = 1
        step = np.where(ahead[problem.owners] > 0, step, -theta)
        change = problem.change(step)
        return (
            (theta + step, eta + change) if np.abs(change).max() < 1 else (theta, eta)
        )

    def _solve(
        self,
        rule: Rule,
        working: Indices,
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
            model = self.model = self.model or Quadratic(problem, working, mean)
            proposal, converged = model.minimise(
                rule, thresholds, tolerance, theta, residual, damping
            )
            step = proposal - theta
            if not step.any():
                return theta, eta, residual, converged
            change = problem.change(step)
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
                old, new = (np.abs(each[model.columns]) for each in (theta, proposal))
                growth = (new > 0) * new**rule.shape - (old > 0) * old**rule.shape
                penalty = np.repeat(thresholds, problem.sizes[working]) @ growth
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
