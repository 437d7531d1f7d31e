"""The Gaussian problem, held as columns or as a Gram matrix."""

import numpy as np
import scipy.linalg

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import (
    EPSILON,
    SINGULAR,
    SOUND,
    gram,
    scan,
    sound_cholesky,
)
from sparsefit.columns._layout import Columns, Gram
from sparsefit.descent._descent import Descent
from sparsefit.engine.problem import Batch, Points, Problem, Solver
from sparsefit.penalties.rules import Rule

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

    def products(self, left: Indices, right: Indices | None = None) -> Floats:
        """The products of some columns with others, or else with themselves."""
        if not self.screens:
            return self.gram[left[:, None], left if right is None else right]
        if right is None:
            return gram(self.Z, left)
        return self.Z.T[left] @ self.Z[:, right]

    def products_with(self, columns: Indices, theta: Floats) -> Floats:
        """``theta @ products(columns)``, without forming that matrix from the rows."""
        if not self.screens:
            return theta @ self.products(columns)
        chosen = self.Z.T[columns]
        return (theta @ chosen) @ chosen.T

    def correlate(self, support: Indices, theta: Floats) -> Floats:
        """The products of every column with the fits in the rows of `theta`."""
        if self.screens:
            return scan(theta @ self.Z.T[support], self.Z)
        return theta @ self.gram.T[support]

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.y - Columns(self.Z).combine(theta), np.ones(self.nobs)

    def hessians(self, points: Points) -> Floats:
        return self.products(points.support)[None]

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
            rss[row] = self._exact_rss(thetas[row])
        return rss

    def _exact_rss(self, theta: Floats) -> float:
        residual = self.y - Columns(self.Z).combine(theta)
        return float(residual @ residual)

    def unpenalised(self, columns: Indices) -> Points:
        theta = np.zeros((1, self.width))
        factor = None
        if len(columns) <= self.nobs:
            factor = sound_cholesky(self.products(columns), SOUND)
        if factor is not None:
            right = self.null_gradient[columns]
            theta[0, columns] = scipy.linalg.cho_solve((factor, True), right)
        elif len(columns):
            theta[0, columns] = scipy.linalg.lstsq(
                self.Z[:, columns],
                self.y,
                SINGULAR,
                overwrite_a=True,
                check_finite=False,
            )[0]
        if self.screens or factor is None:
            rss = np.array([self._exact_rss(theta[0])])
        else:
            rss = self._rss(theta, self.null_gradient - theta @ self.gram)
        return Points(columns, theta[:, columns], rss, np.array([True]))

    def coefficients(self, points: Points) -> Floats:
        theta = points.theta.copy()
        theta[:, : self.free_width] += self.shift
        return theta
