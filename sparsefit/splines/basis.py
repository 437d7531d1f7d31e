"""The curves that a numeric term may follow, with roughness as a sum of squares."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats

MOST_KNOTS, FEWEST_VALUES = 10, 5
PIECES = 12  # straight pieces that stand for the cubic between two knots


@dataclass(frozen=True)
class SplineBasis:
    """Functions that interpolate the rows of `values` at the `grid`.

    They live on a scale midway between x and its ranks, so that a long tail neither
    takes all the flexibility nor decides the slope. The first is the line on that
    scale, and the others are a natural cubic spline's departures from a line in x.
    """

    grid: Floats
    values: Floats

    @classmethod
    def of(cls, x: Floats) -> Self | None:
        """The basis for these values, centred on them; None if too few are distinct."""
        distinct = np.unique(x)
        if len(distinct) < FEWEST_VALUES:
            return None
        count = min(MOST_KNOTS, len(distinct))
        knots = _stretch(distinct, count)
        scale = (knots - knots[0]) / np.ptp(knots) + np.linspace(0, 1, count)
        points = (count - 1) * PIECES + 1
        grid = _stretch(knots, points)
        values = np.vstack([_stretch(scale, points), _natural_spline(scale)])
        at_rows, line = cls(grid, values)(x), (x - x.mean()) / np.ptp(knots)
        slopes = at_rows @ line / (line @ line)
        slopes[0] = 0
        values -= at_rows.mean(axis=1, keepdims=True)
        values -= np.outer(slopes, (grid - x.mean()) / np.ptp(knots))
        return cls(grid, values)

    def __call__(self, x: Floats) -> Floats:
        """A row for each function."""
        position = np.interp(x, self.grid, np.arange(len(self.grid)))
        left = np.minimum(position.astype(np.intp), len(self.grid) - 2)
        return self.values[:, left] + np.diff(self.values)[:, left] * (position - left)


def _stretch(values: Floats, count: int) -> Floats:
    """`count` values, evenly spaced by position among these."""
    places = np.arange(len(values))
    return np.interp(np.linspace(0, places[-1], count), places, values)


def _natural_spline(knots: Floats) -> Floats:
    """Splines whose second derivatives are orthonormal, at each piece's ends.

    Green and Silverman, "Nonparametric regression and generalized linear models", tie
    the values g at the knots to the second derivatives s by ``jumps @ g = band @ s``.
    The roughness is s' band s.
    """
    gaps = np.diff(knots)
    jumps = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, -1)
    root = np.linalg.cholesky(band)
    values = jumps.T @ np.linalg.solve(jumps @ jumps.T, root)
    seconds = np.pad(np.linalg.inv(root).T, ((1, 1), (0, 0)))
    t = np.arange(PIECES)[:, None] / PIECES
    lines = (1 - t) * values[:-1, None] + t * values[1:, None]
    bows = ((1 - t) ** 3 - (1 - t)) * seconds[:-1, None] + (t**3 - t) * seconds[
        1:, None
    ]
    return np.vstack([*(lines + gaps[:, None, None] ** 2 / 6 * bows), values[-1]]).T
