"""The engine's problems on stand-in rows: least squares, and any other likelihood."""

from functools import cached_property

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import EPSILON, SINGULAR
from sparsefit.engine._solvers import Solver
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.path import FINAL_TOLERANCE, PathSolver
from sparsefit.engine.problem import Points, Problem
from sparsefit.partitions.anchors import Anchor, Anchors
from sparsefit.partitions.maxima import Maxima
from sparsefit.partitions.stepping import Stepper
from sparsefit.penalties._rules import Rule
from sparsefit.penalties.base import Penalty


class CondensedSquares(LeastSquares):
    """Least squares on `nobs` rows, whose response has lost a mean of norm `level`."""

    holds_rows = False

    def __init__(self, problem: LeastSquares, nobs: int, level: float) -> None:
        vars(self).update(vars(problem))
        self.nobs, self.observations, self.capacity = nobs, float(nobs), float(nobs)
        self.shift = problem.shift + level * (np.arange(self.free_width) == 0)
        self.exact = (problem.exact**0.5 + 4 * EPSILON * abs(level)) ** 2

    def knows(self, theta: Floats) -> bool:
        return True


class CondensedLikelihood(Problem):
    """A likelihood as its `anchors` know it, once they have found the null fit.

    A fit that they do not know well enough counts as not converged, and leaves a
    question. As in `Likelihood`, theta is in standard errors at the null fit.
    """

    holds_rows = False

    def __init__(self, blocks: Problem, anchors: Anchors, maxima: Maxima) -> None:
        super().__init__(blocks.store, blocks.starts, blocks.n_free)
        self.anchors, self.maxima, self.nobs = anchors, maxima, maxima.nobs
        weight = anchors.recipe.total * anchors.family.known_dispersion
        self.observations = self.capacity = float(max(weight, self.nobs))
        fit = maxima.on(np.arange(self.free_width))
        anchor = anchors.nearest(fit.theta)[0]
        self.unit = (anchor.information / anchors.recipe.total) ** -0.5
        self.null, self.null_deviance = fit.theta / self.unit, fit.deviance
        self.null_gradient = self.unit * anchor.gradient_at(fit.theta)
        if fit.diverges and fit.deviance < 1e-8:  # nothing is left to explain
            self.null_gradient[:] = 0
        sizes = anchor.curvature.pearson**0.5 + 2 * anchor.information**0.5
        self.rounding = 200 * EPSILON * sizes

    def knows(self, theta: Floats, tight: bool = False) -> bool:
        return self.anchors.knows(self.unit * theta, tight)

    def anchor(self, theta: Floats) -> Anchor:
        return self.anchors.nearest(self.unit * theta)[0]

    def deviance_at(self, theta: Floats) -> float:
        return self.anchor(theta).deviance_at(self.unit * theta)

    def distance(self, first: Floats, second: Floats) -> float:
        """The root mean square difference of two linear predictors."""
        return self.unit * float(np.linalg.norm(self.anchors.place(first - second)))

    def objective(self, theta: Floats, rule: Rule, thresholds: Floats) -> float:
        norms = self.norms(theta)
        used = (norms > 0) & (thresholds > 0)
        costs = map(rule.total, thresholds[used].tolist(), norms[used].tolist())
        return self.deviance_at(theta) / 2 + sum(costs)

    @cached_property
    def _inverse(self) -> Floats:
        """From Z theta to theta, and from a gradient to a residual that has it."""
        return np.asarray(np.linalg.pinv(self.store.take(), SINGULAR), float)

    def deviance(self, fit: Floats) -> float:
        return self.deviance_at(fit @ self._inverse)

    def residual(self, fit: Floats) -> Floats:
        return self._inverse @ self.tangent(fit @ self._inverse, np.arange(0))[0]

    def curvature(self, theta: Floats) -> tuple[Floats, Floats]:
        """A residual of unit weight, with the real one's gradient and squares."""
        residual = self._inverse @ self.tangent(theta, np.arange(0))[0]
        spare = np.random.default_rng(0).normal(size=len(residual))
        spare -= self._inverse @ self.store.correlate(spare)
        rest = np.maximum(self.anchor(theta).curvature.squares - residual @ residual, 0)
        residual += spare * (rest / (spare @ spare)) ** 0.5
        return residual, np.ones((1, 1, len(residual)))

    def tangent(self, theta: Floats, columns: Indices) -> tuple[Floats, Floats]:
        anchor = self.anchor(theta)
        gradient = self.unit * anchor.gradient_at(self.unit * theta)
        return gradient, self.unit**2 * anchor.curvature.hessian[columns]

    def hessian(self, theta: Floats, columns: Indices) -> Floats:
        return self.tangent(theta, columns)[1][:, columns]

    def hessians(self, points: Points) -> Floats:
        thetas = (points.dense(row, self.width) for row in range(len(points)))
        return np.array([self.hessian(theta, points.support) for theta in thetas])

    def root(self, theta: Floats, columns: Indices) -> Floats:
        values, vectors = np.linalg.eigh(self.hessian(theta, columns))
        return (vectors * np.sqrt(values * (values > 1e-14 * values.max(initial=0)))).T

    def diagonal(self, theta: Floats) -> Floats:
        return self.unit**2 * self.anchor(theta).curvature.hessian.diagonal()

    def squares(self, fit: Floats) -> float:
        return self.anchor(fit @ self._inverse).curvature.pearson

    def information(self, fit: Points) -> float:
        return self.anchor(fit.dense(0, self.width)).information

    def coefficients(self, points: Points) -> Floats:
        return points.theta * self.unit

    def unpenalised(self, columns: Indices) -> Points:
        fit = self.maxima.on(columns)
        theta, deviance = fit.theta[None, columns] / self.unit, np.array([fit.deviance])
        return Points(columns, theta, deviance, np.array([fit.converged]))

    def diverges(self, fit: Points) -> bool:
        # Fewer columns cannot separate what all of them do not.
        every, free = np.arange(self.width), np.arange(self.free_width)
        if not self.maxima.on(every).diverges:
            return False
        return self.maxima.on(free).diverges or self.maxima.on(fit.support).diverges

    def solver(self) -> Solver:
        raise NotImplementedError("Its paths are solved by `follow`.")

    def follow(
        self, solver: PathSolver, penalty: Penalty, weights: Floats, levels: Floats
    ) -> Points:
        """The solutions at some levels, each from the one before."""
        thetas, converged = np.empty((len(levels), self.width)), []
        for theta, level in zip(thetas, levels.tolist(), strict=True):
            done = Stepper(solver, penalty, weights, level).run()
            theta[:] = solver.theta
            converged.append(
                self.knows(theta.copy(), solver.tolerance == FINAL_TOLERANCE) and done
            )
        solver.gradient[:] = self.tangent(solver.theta, np.arange(0))[0]
        deviances = np.array([self.deviance_at(theta) for theta in thetas])
        return self.points(thetas, deviances, np.array(converged))
