"""The means and centred products of columns, and a few rows that have the same."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit._linalg import EPSILON, sound_cholesky

# Products of a smaller reciprocal condition number have lost too many digits.
CONDITION = 1e-7
NULL = (
    1e-14  # an eigenvalue of the correlations that is rounding error, over the largest
)


@dataclass(frozen=True)
class Moments:
    """Of `count` rows of total `weight`, whose mean is the `origin` plus the `drift`.

    The origin is a row of the table, so that a mean of 1e9 costs no digits. Two add up
    by their products about their own means, and the square of the gap between those.
    """

    count: int
    weight: float
    origin: Floats
    drift: Floats
    products: Floats

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, matrix: Floats, weights: Floats) -> Self:
        """Those of a matrix, which is overwritten."""
        origin, total = matrix[0].copy(), float(weights.sum())
        matrix -= origin
        drift = weights @ matrix / total
        matrix -= drift
        if (weights != 1).any():
            matrix *= np.sqrt(weights)[:, None]
        return cls(len(matrix), total, origin, drift, matrix.T @ matrix)

    @np.errstate(over="ignore", invalid="ignore")
    def __add__(self, other: Self) -> Self:
        total = self.weight + other.weight
        gap = (other.origin - self.origin) + (other.drift - self.drift)
        share = other.weight / total
        products = np.outer(gap, self.weight * share * gap)
        products += self.products
        products += other.products
        drift = self.drift + share * gap
        return type(self)(self.count + other.count, total, self.origin, drift, products)

    @property
    def mean(self) -> Floats:
        return self.origin + self.drift

    @property
    def norms(self) -> Floats:
        return np.sqrt(self.products.diagonal())

    def varies(self) -> Mask:
        return self.norms > 2 * EPSILON * np.abs(self.mean) * self.weight**0.5

    def correlations(self, columns: Mask) -> Floats:
        norms = self.norms[columns]
        return self.products[np.ix_(columns, columns)] / norms / norms[:, None]

    def sound_root(self) -> Floats | None:
        """R such that R'R is the products, unless they have too few digits for it."""
        varies = self.varies()
        root = np.zeros((np.count_nonzero(varies), len(varies)))
        if varies.any():
            if (factor := sound_cholesky(self.correlations(varies), CONDITION)) is None:
                return None
            root[:, varies] = factor.T * self.norms[varies]
        return root


@dataclass(frozen=True)
class Axes:
    """The principal `directions` of the columns that vary, at unit norm.

    Along them the products of nearly dependent columns keep their digits, which makes a
    second pass as accurate as a QR decomposition.
    """

    centre: Floats
    varies: Mask
    norms: Floats
    directions: Floats

    @classmethod
    def of(cls, moments: Moments) -> Self:
        varies = moments.varies()
        directions = np.linalg.eigh(moments.correlations(varies))[1]
        return cls(moments.mean, varies, moments.norms[varies], directions)

    def turn(self, matrix: Floats) -> Floats:
        centred = matrix[:, self.varies] - self.centre[self.varies]
        centred /= self.norms
        return centred @ self.directions

    def back(self, turned: Moments) -> tuple[Floats, Floats]:
        """The columns' means and the root of their products, from the turned ones."""
        inverse = np.zeros((len(self.norms), len(self.varies)))
        inverse[:, self.varies] = self.directions.T * self.norms
        used = turned.norms > 0
        values, vectors = np.linalg.eigh(turned.correlations(used))
        sound = values > NULL * values.max(initial=0)
        own = (vectors[:, sound] * np.sqrt(values[sound])).T * turned.norms[used]
        root = own @ inverse[used]
        # Some of the rows may hold one value in a column, as where they lack a level.
        flat = np.linalg.norm(root[:, self.varies], axis=0) < 1e-9 * self.norms
        root[:, np.flatnonzero(self.varies)[flat]] = 0
        return self.centre + turned.mean @ inverse, root


def stand_ins(root: Floats, weight: float, height: int) -> Floats:
    """Centred rows with the products R'R, if they share the weight equally.

    A reflection takes the first row, which is left empty, to the constant.
    """
    rows = np.zeros((height, root.shape[1]), order="F")
    rows[1 : len(root) + 1] = root
    normal = np.full(height, height**-0.5)
    normal[0] += 1
    rows -= np.outer(normal, normal @ rows / normal[0])
    return rows * np.sqrt(height / weight)
