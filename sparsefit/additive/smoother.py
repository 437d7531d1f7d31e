"""The curve of one covariate, beyond its line: none, a spline or shrunken wavelets."""

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.additive.dictionary import Dictionary, standardise, unsigned
from sparsefit.wavelets.adaptive import shrink_signal
from sparsefit.wavelets.filters import get_filters

KNOTS = 20
LEAST_CELLS = 16
RIDGES = np.geomspace(1e-9, 10, 51)  # relative to the smoothest atom's energy
# Mallows' Cp picks the curve. Its price of 2 for a degree of freedom is raised for the
# wavelets, whose noise is rough, and by a flat fee for being no line.
SPLINE_PRICE, WAVELET_PRICE, FEE = 2, 3, 2


class Smoother:
    """Smooths along a covariate. Its curves are orthogonal to the covariate's line.

    It works on the distinct values, each the coefficient of its rows' indicator.
    """

    def __init__(self, dictionary: Dictionary, term: int) -> None:
        order = dictionary.orders[term]
        rows, roots = unsigned(order), dictionary.roots
        self.places = np.empty(rows.size, np.intp)
        self.places[rows] = np.cumsum(order >= 0) - 1
        line = dictionary.columns(term)[0] / (1 if roots is None else roots)
        self.values = line[rows[order >= 0]]
        standardise(self.values[None])
        self.filters = [get_filters(name).low for name in dictionary.wavelets]
        smooth = any(low.size > 2 for low in self.filters)
        self.cubics = (
            _cubics(self.values) if smooth else np.empty((0, self.values.size))
        )
        self.weigh(np.ones(rows.size) if roots is None else roots, rows.size)

    def weigh(self, roots: Floats, cells: int) -> None:
        """Set the roots of the rows' weights, and the length of the wavelets' signal.

        Its cells have equal shares of the weight, so their noise has one variance.
        """
        masses = np.bincount(self.places, roots**2)
        self.loadings = roots / np.sqrt(masses)[self.places]
        masses *= cells / masses.sum()
        self.roots, self.cells = np.sqrt(masses), cells
        centred = self.values - self.values @ masses / cells
        self.lines = np.array([self.roots, self.roots * centred])
        standardise(self.lines, centre=False)
        self.atoms, energies = _rotate(self._bend(self.cubics * self.roots))
        self.left = RIDGES[:, None] / (RIDGES[:, None] + energies)
        self.occam = -np.log(self.left).sum(axis=1)
        self.edges, self.grid = np.r_[0, np.cumsum(masses)], np.arange(cells + 1.0)
        # A value reads the cells that it covers, or one cell's width around it.
        self.widths = np.maximum(masses, 1)
        starts = self.edges[:-1] + (masses - self.widths) / 2
        self.reads = np.clip(starts, 0, cells - self.widths) + [[0], [1]] * self.widths

    def __call__(self, partial: Floats, sigma: float) -> tuple[Floats, float]:
        """The best curve through a partial residual, and its degrees of freedom."""
        sums = np.bincount(self.places, partial * self.loadings)
        signal = self._bend(np.asarray(sums, float))
        options = []
        if self.cells >= min(LEAST_CELLS, partial.size):
            options.append((*self._shrink(signal, sigma), WAVELET_PRICE))
        if len(self.atoms):
            options.append((*self._spline(signal, sigma), SPLINE_PRICE))
        best, best_df, least = np.zeros(signal.size), 0.0, float(signal @ signal)
        for values, df, price in options:
            left = signal - values
            risk = float(left @ left) + (price * df + FEE) * sigma**2
            if risk < least:
                best, best_df, least = values, df, risk
        return best[self.places] * self.loadings, best_df

    def _bend(self, signals: Floats) -> Floats:
        return signals - (signals @ self.lines.T) @ self.lines

    def _spline(self, signal: Floats, sigma: float) -> tuple[Floats, float]:
        """The smoothing spline whose penalty has the largest marginal likelihood."""
        coef = self.atoms @ signal
        kept = 1 - self.left[np.argmin(self.left @ (coef / sigma) ** 2 + self.occam)]
        return (kept * coef) @ self.atoms, float(kept.sum())

    def _shrink(self, signal: Floats, sigma: float) -> tuple[Floats, float]:
        """The mean of the wavelets' translation-invariant estimates on the cells."""
        sums = np.interp(self.grid, self.edges, _integral(signal * self.roots))
        cells = sums[1:] - sums[:-1]
        curves, dfs = zip(
            *(shrink_signal(cells, sigma, low) for low in self.filters), strict=True
        )
        ends = np.interp(self.reads, self.grid, _integral(np.add.reduce(curves)))
        curve = (ends[1] - ends[0]) * self.roots / (len(curves) * self.widths)
        return self._bend(curve), min(max(sum(dfs) / len(dfs) - 2, 1), signal.size - 2)


def _integral(values: Floats) -> Floats:
    sums = np.zeros(values.size + 1)
    values.cumsum(out=sums[1:])
    return sums


def _cubics(values: Floats) -> Floats:
    """With the lines, a basis of natural cubic splines whose roughness is the identity.

    The knots are quantiles. With cubics |x - knot|^3 whose weights w are orthogonal to
    the lines, the integrated squared second derivative is 12 w' |knot - knot|^3 w.
    """
    ranks = np.linspace(0, values.size - 1, min(KNOTS, values.size))
    knots = values[ranks.round().astype(int)]
    allowed = np.linalg.svd(np.vander(knots, 2))[0][:, 2:]
    roughness, axes = np.linalg.eigh(
        allowed.T @ np.abs(knots[:, None] - knots) ** 3 @ allowed
    )
    sound = roughness > 1e-13 * np.ptp(knots) ** 3
    weights = allowed @ axes[:, sound] / np.sqrt(roughness[sound])
    distances = np.abs(knots[:, None] - values)
    return weights.T @ (distances * distances * distances)


def _rotate(cubics: Floats) -> tuple[Floats, Floats]:
    """Orthonormal atoms with the same span, and the inverse of their roughness."""
    energies, axes = np.linalg.eigh(cubics @ cubics.T)
    largest = energies.max(initial=0)
    sound = energies > 1e-11 * largest
    energies, axes = energies[sound], axes[:, sound]
    return (axes / np.sqrt(energies)).T @ cubics, energies / largest
