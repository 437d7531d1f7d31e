"""Tallies of one vector: its moments, and in a few passes its exact quantiles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats, Indices

MOST_BINS = 1 << 15
DISTINCT = 1e-10  # below this share of their range, nodes are not told apart


@dataclass(frozen=True)
class Quadrature:
    """Gauss's quadrature of some values: few `nodes`, counted from the `origin`.

    With their `weights` they have the values' moments up to order ``2 * size - 1``.
    """

    size: int
    origin: float
    nodes: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, size: int) -> Self:
        return cls(size, values[0], values - values[0], np.ones(len(values)))._reduced()

    def __add__(self, other: Self) -> Self:
        nodes = np.r_[self.nodes, other.nodes + (other.origin - self.origin)]
        weights = np.r_[self.weights, other.weights]
        return type(self)(self.size, self.origin, nodes, weights)._reduced()

    def _reduced(self) -> Self:
        diagonal, sides = self.recurrence()
        jacobi = np.diag(diagonal) + np.diag(sides, -1)
        nodes, vectors = np.linalg.eigh(jacobi)
        weights = self.weights.sum() * vectors[0] ** 2
        return type(self)(self.size, self.origin, nodes, weights)

    def recurrence(self) -> tuple[Floats, Floats]:
        """The coefficients of the orthonormal polynomials, by Lanczos' method."""
        unit = np.abs(self.nodes).max() or 1.0
        nodes, basis = self.nodes / unit, [np.sqrt(self.weights / self.weights.sum())]
        diagonal, sides = [], list[float]()
        while True:
            vector = nodes * basis[-1]
            diagonal.append(vector @ basis[-1])
            for each in basis * 2:
                vector -= (vector @ each) * each
            if len(basis) == self.size or (side := np.linalg.norm(vector)) <= DISTINCT:
                return unit * np.array(diagonal), unit * np.array(sides)
            sides.append(float(side))
            basis.append(vector / side)

    @property
    def mean(self) -> float:
        return float(self.origin + np.average(self.nodes, weights=self.weights))

    def squares(self, centre: float | None = None) -> float:
        """The sum of squares about a centre, which by default is the mean."""
        own = np.average(self.nodes, weights=self.weights)
        about = own if centre is None else centre - self.origin
        return float(self.weights @ (self.nodes - about) ** 2)


@dataclass(frozen=True)
class Bins:
    """The `counts` of values that differ only in their last `shift` bits, in order.

    Each bin runs from one of `lows` to one of `highs`, which are values that occur.
    """

    shift: int
    lows: Floats
    highs: Floats
    counts: Indices

    @classmethod
    def of(cls, values: Floats) -> Self:
        values = values + 0.0  # -0 becomes 0
        return cls(0, values, values, np.ones(len(values), np.intp))._reduced()

    def __add__(self, other: Self) -> Self:
        both = (np.r_[a, b] for a, b in zip(self._parts, other._parts, strict=True))
        return type(self)(max(self.shift, other.shift), *both)._reduced()

    @property
    def _parts(self) -> tuple[Floats, Floats, Indices]:
        return self.lows, self.highs, self.counts

    def _reduced(self) -> Self:
        order = np.argsort(self.lows)
        lows, highs, counts = self.lows[order], self.highs[order], self.counts[order]
        # Neighbours share a bin if they agree in all the bits that are left.
        bits, shift = lows.view(np.uint64), self.shift
        differences = bits[1:] ^ bits[:-1]
        while np.count_nonzero(differences >> np.uint64(shift)) >= MOST_BINS:
            shift += 1
        firsts = np.r_[0, 1 + np.flatnonzero(differences >> np.uint64(shift))]
        highs = np.maximum.reduceat(highs, firsts)
        return type(self)(shift, lows[firsts], highs, np.add.reduceat(counts, firsts))


class Quantiles:
    """NumPy's quantiles of `count` values, closed in on by one set of bins per pass.

    A pass needs only the values `within` the bins that hold the wanted ranks, and
    narrows them by a factor of thousands.
    """

    def __init__(self, shares: Floats, count: int) -> None:
        places = np.asarray(shares, float) * (count - 1)
        self._fractions = places % 1
        self._ranks = np.r_[np.floor(places), np.ceil(places)].astype(np.intp)
        self.within: Floats = np.array([[-np.inf], [np.inf]])
        self.values: Floats | None = None

    def narrow(self, bins: Bins) -> None:
        ends = np.cumsum(bins.counts)
        found = np.searchsorted(ends, self._ranks, side="right")
        if (bins.lows[found] == bins.highs[found]).all():
            below, above = np.split(bins.lows[found], 2)
            self.values = below + self._fractions * (above - below)
            return
        chosen, places = np.unique(found, return_inverse=True)
        self._ranks += np.cumsum(bins.counts[chosen])[places] - ends[found]
        self.within = np.array([bins.lows[chosen], bins.highs[chosen]])


def between(values: Floats, limits: Floats) -> Floats:
    """The values that lie in one of some ordered ranges, given as two rows."""
    places = np.searchsorted(limits[0], values, side="right") - 1
    return values[(places >= 0) & (values <= limits[1, places])]
