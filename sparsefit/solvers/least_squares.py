"""The Gaussian problem, held as columns or as a Gram matrix."""

from functools import cached_property

import numpy as np
import scipy.linalg

from sparsefit._arrays import Floats, Indices
from sparsefit.solvers._descent import Descent
from sparsefit.solvers._layout import Columns, Gram
from sparsefit.solvers.linalg import EPSILON, gram, sound_cholesky
from sparsefit.solvers.problem import Batch, Points, Problem, Solver
from sparsefit.solvers.rules import Rule

# A Gram matrix is always cheap up to the first width, and pays up to the second if
# the design is no wider than long.
NARROW, MOST_GRAM = 256, 2000
# Below this share of the null deviance, the Gram matrix has too few digits for an RSS.
CANCELLATION = 1e-6


class LeastSquares(Problem):
    """Half the residual sum of squares.

    The free blocks' fit is taken out of the response at the start, and is added back
    by `coefficients`, so that a large mean costs no digits.
    """

    def __init__(self, Z: Floats, starts: Indices, n_free: int, y: Floats) -> None:
        super().__init__(Z, starts, n_free)
        free = Z[:, : self.free_width]
        self.shift, self.y = np.zeros(self.free_width), y
        for _ in range(2):
            part = free.T @ self.y
            self.shift, self.y = self.shift + part, self.y - free @ part
        self.rounding = 4 * EPSILON * float(np.linalg.norm(y))
        if np.linalg.norm(self.y) <= self.rounding:
            self.y = np.zeros_like(y)
        self.null = np.zeros(self.width)
        self.null_gradient = Z.T @ self.y
        self.null_deviance = float(self.y @ self.y)
        self.exact = (self.rounding + 1e-12 * self.null_deviance**0.5) ** 2
        """An RSS this small means that the response is fitted exactly."""
        self.rounding = 50 * EPSILON * self.null_deviance**0.5
        self.screens = self.width > max(NARROW, min(self.nobs, MOST_GRAM))

    @cached_property
    def gram(self) -> Floats:
        return gram(self.Z)

    def products(self, columns: Indices) -> Floats:
        """The Gram matrix of some columns."""
        if self.screens:
            return gram(self.Z, columns)
        return self.gram[np.ix_(columns, columns)]

    def residuals(self, points: Points) -> Floats:
        """A row of residuals per solution."""
        if 2 * len(points.support) < self.width:
            return self.y - points.theta @ self.Z[:, points.support].T
        theta = np.zeros((len(points), self.width))
        theta[:, points.support] = points.theta
        return self.y - theta @ self.Z.T

    def gradients(self, states: Floats) -> Floats:
        return super().gradients(states) if self.screens else states

    def solver(self) -> Solver:
        layout = Columns(self.Z) if self.screens else Gram(self.gram)
        at_zero = self.y if self.screens else self.null_gradient
        descent = Descent(layout, self.starts, np.ones(len(self.sizes)))

        def solve(
            rule: Rule,
            working: Indices,
            weights: Floats,
            levels: Floats,
            tolerances: Floats,
            theta: Floats,
        ) -> Batch:
            state = at_zero - layout.combine(theta)
            thetas, states, converged = descent.run(
                rule, working, weights, levels, tolerances, theta.copy(), state
            )
            if self.screens:
                return Batch(thetas, states, np.vecdot(states, states), converged)
            return Batch(thetas, states, self._rss(thetas, states), converged)

        return solve

    def _rss(self, thetas: Floats, gradients: Floats) -> Floats:
        """Residual sums of squares without a pass over the rows, where that is safe."""
        rss = self.null_deviance - np.vecdot(thetas, self.null_gradient + gradients)
        scale = self.null_deviance + np.vecdot(thetas, thetas)
        for row in np.flatnonzero(rss < CANCELLATION * scale):
            residual = self.y - Columns(self.Z).combine(thetas[row])
            rss[row] = residual @ residual
        return rss

    def unpenalised(self, columns: Indices) -> Points:
        theta = np.zeros((1, self.width))
        factor = None
        if len(columns) <= self.nobs:
            factor = sound_cholesky(self.products(columns), 1e-6)
        if factor is not None:
            right = self.null_gradient[columns]
            theta[0, columns] = scipy.linalg.cho_solve((factor, True), right)
        elif len(columns):
            theta[0, columns] = scipy.linalg.lstsq(
                self.Z[:, columns], self.y, 1e-11, overwrite_a=True, check_finite=False
            )[0]
        if self.screens or factor is None:
            residual = self.y - Columns(self.Z).combine(theta[0])
            rss = np.array([residual @ residual])
        else:
            rss = self._rss(theta, self.null_gradient - theta @ self.gram)
        return Points(columns, theta[:, columns], rss, np.array([True]))

    def restrict(self, blocks: Indices) -> "LeastSquares":
        if len(blocks) == len(self.sizes):
            return self
        Z = np.asfortranarray(self.Z[:, self.columns(blocks)])
        part = LeastSquares(Z, self.sub_starts(blocks), self.n_free, self.y)
        part.shift = self.shift
        return part

    def coefficients(self, points: Points) -> Floats:
        theta = points.theta.copy()
        theta[:, : self.free_width] += self.shift
        return theta
