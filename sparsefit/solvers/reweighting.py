"""A penalised likelihood as a sequence of weighted least squares problems.

The gradient is always exact. The weights are kept for as long as they give fast
progress, and a step is taken only if it lowers the objective, so nothing diverges.
"""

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
SLOW = 0.1
# Up to this change in the linear predictor, a quadratic is right to one percent.
SHORT = 0.01


class Quadratic:
    """The likelihood's quadratic model on a working set, with fixed weights."""

    def __init__(self, problem: "Likelihood", working: Indices, mean: Floats) -> None:
        self.working, self.columns = working, problem.columns(working)
        self.curvature = problem.curvature(mean)
        self._design = Columns(problem.Z)
        self._roots = None
        layout: Layout
        if problem.nobs > 4 * len(self.columns):
            layout = Gram(gram(problem.Z, self.columns, self.curvature))
        else:
            self._roots = np.sqrt(self.curvature)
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
            if k >= 2 and rule.convex and levels[k - 1] != levels[k - 2]:
                ratio = (level - levels[k - 1]) / (levels[k - 1] - levels[k - 2])
                theta, eta = self._follow(
                    theta, eta, ratio * (theta - batch.theta[k - 2])
                )
            theta, eta, batch.converged[k] = self._solve(
                rule, working, level * weights[working], tolerances[k], theta, eta
            )
            batch.theta[k], batch.deviance[k] = theta, problem.deviance(eta)
            batch.states[k] = problem.residual(problem.family.mean(eta))
        return batch

    def _follow(
        self, theta: Floats, eta: Floats, step: Floats
    ) -> tuple[Floats, Floats]:
        """Continue the path's last step if it is small, stopping blocks at zero."""
        problem = self.problem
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
    ) -> tuple[Floats, Floats, bool]:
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
                return theta, eta, converged
            change = problem.change(step)
            moved = change * problem.roots / problem.unit  # Z @ step
            modelled = damping * float(model.curvature @ moved**2)
            short = np.abs(change).max() < SHORT
            if short:
                excess = problem.curvature(mean) @ moved**2 / 2
            else:
                before = problem.deviance(eta) * (1 + 1e-13)
                excess = (
                    problem.deviance(eta + change) - before
                ) / 2 + residual @ moved
            # `excess` is what the loss gains over its tangent. With a convex penalty,
            # the tangent and the penalty together fall by at least `modelled`.
            if rule.convex or (short and np.array_equal(proposal == 0, theta == 0)):
                descends = excess <= 0.9 * modelled
            else:
                old, new = (np.abs(t[model.columns]) for t in (theta, proposal))
                growth = (new > 0) * new**rule.shape - (old > 0) * old**rule.shape
                growth = np.repeat(thresholds, problem.sizes[working]) @ growth
                descends = excess - residual @ moved + growth <= 0
            if descends:
                theta, eta, damping = proposal, eta + change, max(damping / 2, 1)
                if modelled**0.5 > SLOW * last_length and not fresh:
                    self.model = None
                last_length = modelled**0.5
            elif fresh or damping > 1:
                damping *= 4
            else:
                self.model = None
        return theta, eta, False
