"""The Gaussian problem, held as columns or as a Gram matrix."""

import numpy as np
import scipy.linalg

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import EPSILON, SINGULAR, SOUND, sound_cholesky
from sparsefit.columns._store import Columns
from sparsefit.descent._deferred import Deferred
from sparsefit.descent._layout import Gram, Layout, Residuals
from sparsefit.engine._solvers import Solver, Squares
from sparsefit.engine.inverse import Inverse, invert, least_solution
from sparsefit.engine.problem import Points, Problem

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

    quadratic = True

    def __init__(self, store: Columns, starts: Indices, n_free: int, y: Floats) -> None:
        super().__init__(store, starts, n_free)
        free = np.arange(self.free_width)
        self.shift, self.y = np.zeros(self.free_width), y
        for _ in range(2):
            part = store.dot(free, self.y)
            self.shift, self.y = self.shift + part, self.y - store.mix(free, part)
        self.rounding = 4 * EPSILON * store.magnification * float(np.linalg.norm(y))
        if np.linalg.norm(self.y) <= self.rounding:
            self.y = np.zeros_like(y)
        self.null = np.zeros(self.width)
        self.null_gradient = store.correlate(self.y)
        self.null_deviance = float(self.y @ self.y)
        self.exact = (self.rounding + 1e-12 * self.null_deviance**0.5) ** 2
        self.rounding = 50 * EPSILON * store.magnification * self.null_deviance**0.5
        self.screens = self.width > max(NARROW, min(store.cost, MOST_GRAM))

    def products(self, left: Indices, right: Indices | None = None) -> Floats:
        """The products of some columns with others, or else with themselves."""
        if not self.screens:
            if right is None:
                return self.gram_on(left)
            return self.gram[left[:, None], right]
        return (
            self.store.gram(left) if right is None else self.store.products(left, right)
        )

    def products_with(self, columns: Indices, theta: Floats) -> Floats:
        """``theta @ products(columns)``, without forming that matrix from the rows."""
        if not self.screens:
            return theta @ self.products(columns)
        if self.store.sparse:
            return np.array(
                [self.store.dot(columns, self.store.mix(columns, row)) for row in theta]
            )
        chosen = self.store.take(columns)
        return (theta @ chosen) @ chosen.T

    def correlate(self, support: Indices, theta: Floats) -> Floats:
        """The products of every column with the fits in the rows of `theta`."""
        if self.screens:
            if not self.is_large(len(theta)):
                return self.store.correlate(self.store.mix(support, theta))
            return np.array(
                [self.store.correlate(self.store.mix(support, row)) for row in theta]
            )
        return theta @ self.gram.T[support]

    def gradients(self, points: Points) -> Floats:
        return self.null_gradient - self.correlate(points.support, points.theta)

    def deviance(self, fit: Floats) -> float:
        return float((self.y - fit) @ (self.y - fit))

    def residual(self, fit: Floats) -> Floats:
        return self.y - fit

    def curvature(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.y - self.store.combine(theta), np.ones((1, 1, len(self.y)))

    def hessian(self, theta: Floats, columns: Indices) -> Floats:
        return self.products(columns)

    def hessians(self, points: Points) -> Floats:
        return self.products(points.support)[None]

    def bordered(self, points: Points, columns: Indices) -> tuple[Floats, Floats]:
        return np.ones((1, len(columns))), self.products(points.support, columns)[None]

    def squares(self, fit: Floats) -> float:
        return self.deviance(fit)

    def layout(self) -> Layout:
        if not self.screens:
            return Gram(self.width, self.gram)
        return (Deferred if self.store.sparse else Residuals)(self.store)

    def solver(self) -> Solver:
        if self.screens:
            return Squares(self.layout(), self.starts, self.y)
        return Squares(
            self.layout(), self.starts, self.null_gradient, self.null_deviance
        )

    def mend_deviances(self, points: Points) -> None:
        if self.screens:
            return
        rss, scale = points.deviance, np.vecdot(points.theta, points.theta)
        for row in (rss < CANCELLATION * (self.null_deviance + scale)).nonzero()[0]:
            rss[row] = self.deviance(self.store.combine(points.dense(row, self.width)))

    def unpenalised(self, columns: Indices) -> Points:
        theta = np.zeros((1, self.width))
        factor = None
        if len(columns) <= self.nobs and not self.is_large(len(columns)):
            factor = sound_cholesky(self.products(columns), SOUND)
        if self.is_large(len(columns)):
            theta[0, columns] = least_solution(
                self, columns, self.null_gradient[columns]
            )
        elif factor is not None:
            right = self.null_gradient[columns]
            theta[0, columns] = scipy.linalg.lapack.dpotrs(factor, right, lower=True)[0]
        elif len(columns):
            theta[0, columns] = scipy.linalg.lstsq(
                self.store.take(columns).T,
                self.y,
                SINGULAR,
                overwrite_a=True,
                check_finite=False,
            )[0]
        if self.screens or factor is None:
            rss = np.array([self.deviance(self.store.combine(theta[0]))])
        else:
            pulls = 2 * self.null_gradient - theta @ self.gram
            rss = self.null_deviance - np.vecdot(theta, pulls)
        fit = Points(columns, theta[:, columns], rss, np.array([True]))
        self.mend_deviances(fit)
        return fit

    @property
    def gram_inverse(self) -> Inverse:
        return invert(self, self.null, np.arange(self.width))

    def coefficients(self, points: Points) -> Floats:
        theta = points.theta.copy()
        theta[:, : self.free_width] += self.shift
        return theta
