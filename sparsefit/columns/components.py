"""The principal components of a wide store's penalised columns.

Their loadings would be as large as the store, so coefficients pass through the rows.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.columns._store import Columns

PART_CELLS = 2**19  # copied from the store at a time
NEGLIGIBLE = 1e-13  # a component's square, as a share of the first one's


@dataclass(frozen=True)
class Components:
    """The orthonormal `vectors` of the last columns, each over the root of its ridge.

    A ridge of ``1 / squares`` on them gives the fit that `ridges` give on the columns.
    Both kinds of coefficients start with those of the store's other, free columns, and
    have a column's outputs side by side.
    """

    store: Columns
    ridges: Floats
    vectors: Floats
    squares: Floats

    @classmethod
    def of(cls, store: Columns, ridges: Floats) -> Self:
        columns = store.take()[store.width - len(ridges) :]
        kernel = np.zeros((store.height, store.height))
        step = max(PART_CELLS // store.height, store.height)
        for j in range(0, len(columns), step):
            part = columns[j : j + step] * ridges[j : j + step, None] ** -0.5
            kernel += part.T @ part
        squares, vectors = np.linalg.eigh(kernel)
        sound = squares > NEGLIGIBLE * squares[-1]
        return cls(store, ridges, vectors[:, sound], squares[sound])

    @property
    def first(self) -> int:
        return self.store.width - len(self.ridges)

    def to_columns(self, theta: Floats) -> Floats:
        """The columns' coefficients, from rows of the components'."""
        first, count = self.first, len(theta)
        theta = theta.reshape(count, first + len(self.squares), -1).swapaxes(1, 2)
        duals = (theta[..., first:] / self.squares) @ self.vectors.T
        turned = self.store.correlate(duals.reshape(-1, self.store.height))
        turned = turned.reshape(count, -1, self.store.width)
        turned[..., first:] /= self.ridges
        turned[..., :first] = theta[..., :first]
        return turned.swapaxes(1, 2).reshape(count, -1)

    def from_columns(self, theta: Floats) -> Floats:
        """The components' coefficients, from one vector of the columns'."""
        theta, first = theta.reshape(self.store.width, -1), self.first
        penalised = theta.T.copy()
        penalised[:, :first] = 0
        fits = np.array([self.store.combine(output) for output in penalised])
        return np.vstack([theta[:first], (fits @ self.vectors).T]).ravel()
