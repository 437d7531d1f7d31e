"""What a transform hands to a thresholding rule, and what it gets back."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Indices, Mask

EVERY = slice(None)


@dataclass(frozen=True)
class Band:
    """The details of one level and direction, on the scale of orthonormal ones.

    `values` is channels by positions. The positions are those of a flattened `grid`,
    whose `window` lies over the data; the rest covers their reflection. There are
    `redundancy` positions in the window for each coefficient of an orthonormal basis.
    Level 1 is the finest.
    """

    level: int
    values: Floats
    grid: tuple[int, ...]
    window: tuple[slice, ...]
    redundancy: int = 1

    def energy(self) -> Floats:
        """The squared norm over the channels, at each position."""
        if len(self.values) == 1:
            return np.square(self.values[0])
        return np.einsum("ij,ij->j", self.values, self.values)

    def inside(self, array: NDArray[Any]) -> NDArray[Any]:
        """The part over the data of an array whose last axis is the positions."""
        lead = array.shape[:-1]
        index = (slice(None),) * len(lead) + self.window
        return array.reshape(*lead, *self.grid)[index].reshape(*lead, -1)

    def mask(self, kept: "Kept") -> Mask:
        """Over the data, true where a detail is kept."""
        if isinstance(kept.positions, slice):
            return self.inside(reduce(np.logical_or, kept.values != 0))
        mask = np.zeros(self.values.shape[1], dtype=bool)
        mask[kept.positions] = True
        return self.inside(mask)


@dataclass(frozen=True)
class Kept:
    """A shrunken band, and the divergence of the shrinkage.

    It has `values` at the `positions` that are kept, or else at `EVERY` one.
    """

    positions: Indices | slice
    values: Floats
    df: float

    @property
    def support(self) -> Indices:
        """The positions that are kept."""
        if isinstance(self.positions, slice):
            return np.flatnonzero(self.values.any(axis=0))
        return self.positions

    def dense(self, size: int) -> Floats:
        """The whole band, channels by positions."""
        if isinstance(self.positions, slice):
            return self.values
        values = np.zeros((len(self.values), size))
        for row, kept in zip(values, self.values, strict=True):
            row[self.positions] = kept
        return values


Shrunk = TypeVar("Shrunk", bound=Kept)
