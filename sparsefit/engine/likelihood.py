"""The problem of a generalised linear model, and its maximum likelihood fits."""

from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import EPSILON, gram, solve_semidefinite
from sparsefit.columns._layout import Columns
from sparsefit.engine.problem import Points, Problem, Solver
from sparsefit.engine.reweighting import Reweighting
from sparsefit.families import Family

MOST_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Maximum:
    """A maximum likelihood fit. If it `diverges`, the maximum is at infinity."""

    theta: Floats
    deviance: float
    converged: bool
    diverges: bool


class Likelihood(Problem):
    """Half the deviance of ``eta = offset + unit * (Z @ theta) / sqrt(weights)``.

    Z's rows carry the square roots of the prior weights. `unit` is one over the root
    of the family's mean variance at the null fit, so that theta is in standard errors.
    """

    def __init__(
        self,
        Z: Floats,
        starts: Indices,
        n_free: int,
        family: Family,
        y: Floats,
        weights: Floats,
        offset: Floats,
    ) -> None:
        super().__init__(Z, starts, n_free)
        self.family, self.y, self.weights, self.offset = family, y, weights, offset
        self.roots = np.sqrt(weights)
        self._per_root = 1 / self.roots
        guess = self.roots * (family.link(family.inside(y)) - offset)
        self.null = np.zeros(self.width)
        self.null[: self.free_width] = guess @ Z[:, : self.free_width]
        fit = self.maximise(np.arange(self.free_width))
        mean = family.mean(self.predictor(fit.theta))
        variance = np.average(family.variance(mean), weights=weights)
        self.unit = float(max(variance, 1e-300) ** -0.5)
        self.null, self.null_deviance = fit.theta / self.unit, fit.deviance
        self.null_gradient = self.residual(mean) @ Z
        if fit.diverges and fit.deviance < 1e-8:  # nothing is left to explain
            self.null_gradient[:] = 0
        self.rounding = 200 * EPSILON * float(np.linalg.norm(self.residual(-mean)))

    def change(self, step: Floats) -> Floats:
        """What a step in theta adds to the linear predictor."""
        return Columns(self.Z).combine(self.unit * step) * self._per_root

    def predictor(self, theta: Floats) -> Floats:
        return self.offset + self.change(theta)

    def residual(self, mean: Floats) -> Floats:
        """The vector whose products with Z's columns are minus the gradient."""
        return (self.y - mean) * self.roots * self.unit

    def curvature(self, mean: Floats) -> Floats:
        """The row weights h of the Hessian ``Z' diag(h) Z``, kept positive."""
        curvature = self.unit**2 * self.family.variance(mean)
        return np.maximum(curvature, 1e-15 * curvature.max() + 1e-100)

    def deviance(self, eta: Floats) -> float:
        return float(self.weights @ self.family.unit_deviance(self.y, eta))

    def pearson(self, theta: Floats) -> float:
        """Pearson's chi-square."""
        residual, curvature = self.expansion(theta)
        return float(np.sum(residual**2 / curvature))

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        mean = self.family.mean(self.predictor(theta))
        return self.residual(mean), self.curvature(mean)

    def hessians(self, points: Points) -> Floats:
        rows = [points.dense(row, self.width) for row in range(len(points))]
        curvatures = (self.expansion(theta)[1] for theta in rows)
        return np.array([gram(self.Z, points.support, each) for each in curvatures])

    def maximise(self, columns: Indices, start: Floats | None = None) -> Maximum:
        """Newton's method with step halving, on some columns."""
        theta = self.null if start is None else start
        eta = self.predictor(theta)
        deviance = self.deviance(eta)
        if not len(columns):
            return Maximum(theta, deviance, converged=True, diverges=False)
        for _ in range(MOST_NEWTON_STEPS):
            mean = self.family.mean(eta)
            gradient = Columns(self.Z).gradients(columns, self.residual(mean))
            hessian = gram(self.Z, columns, self.curvature(mean))
            step = np.zeros(self.width)
            step[columns] = solve_semidefinite(hessian, gradient)
            change = self.change(step)
            reach = np.abs(change).max()
            # Under separation the gain vanishes while the steps stay long.
            finished = reach < 1e-7 or step[columns] @ gradient < 1e-11 * (1 + deviance)
            length = min(1.0, (20 + np.abs(eta).max()) / max(reach, 1))
            while (trial := self.deviance(eta + length * change)) > deviance:
                if length * reach < 1e-4:  # so short that only rounding can object
                    break
                length /= 2
            theta, eta, deviance = theta + length * step, eta + length * change, trial
            if finished:
                return Maximum(theta, deviance, converged=True, diverges=reach > 0.3)
        return Maximum(theta, deviance, converged=False, diverges=True)

    def diverges(self, fit: Points) -> bool:
        """Whether the likelihood of a fit's columns has no finite maximum."""
        return self.maximise(fit.support, fit.dense(0, self.width)).diverges

    def solver(self) -> Solver:
        return Reweighting(self)

    def unpenalised(self, columns: Indices) -> Points:
        fit = self.maximise(columns)
        theta, deviance = fit.theta[None, columns], np.array([fit.deviance])
        return Points(columns, theta, deviance, np.array([fit.converged]))

    def coefficients(self, points: Points) -> Floats:
        return points.theta * self.unit
