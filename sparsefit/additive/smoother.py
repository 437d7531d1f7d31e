"""The curve of one covariate, beyond its line: none, a spline or shrunken wavelets."""

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.additive.dictionary import Dictionary, standardise, unsigned
from sparsefit.wavelets.adaptive import shrink_signal
from sparsefit.wavelets.filters import get_filters

KNOTS = 20
RIDGES = np.geomspace(1e-9, 10, 51)  # relative to the smoothest atom's energy
# Mallows' Cp picks the curve. Its price of 2 for a degree of freedom is raised for the
# wavelets, whose noise is rough, and by a flat fee for being no line.
SPLINE_PRICE, WAVELET_PRICE, FEE = 2, 3, 2


class Smoother:
    """Smooths along a covariate. Its curves are orthogonal to the covariate's line."""

    def __init__(self, dictionary: Dictionary, term: int) -> None:
        order = dictionary.orders[term]
        self.order = unsigned(order)
        self.firsts = np.flatnonzero(order >= 0)
        self.counts = np.diff(self.firsts, append=order.size)
        self.line = dictionary.columns(term)[0, self.order]
        standardise(self.line[None])  # Without an intercept it is not centred yet.
        self.filters = [get_filters(name).low for name in dictionary.wavelets]
        self.spline = None
        if any(low.size > 2 for low in self.filters):
            self.spline = _spline_atoms(self.line, self.line[self.firsts])

    def __call__(self, partial: Floats, sigma: float) -> tuple[Floats, float]:
        """The best curve through a partial residual, and its degrees of freedom."""
        signal = self._bend(partial[self.order])
        options = [(*self._shrink(signal, sigma), WAVELET_PRICE)]
        if self.spline and self.spline[1].size:
            options.append((*_ridge(*self.spline, signal, sigma), SPLINE_PRICE))
        best, best_df, least = np.zeros(signal.size), 0.0, float(signal @ signal)
        for values, df, price in options:
            risk = float(np.sum((signal - values) ** 2)) + (price * df + FEE) * sigma**2
            if risk < least:
                best, best_df, least = values, df, risk
        curve = np.empty(best.size)
        curve[self.order] = best
        return curve, best_df

    def _bend(self, values: Floats) -> Floats:
        """The means within ties, less their line."""
        if self.firsts.size < values.size:
            means = np.add.reduceat(values, self.firsts) / self.counts
            values = np.repeat(means, self.counts)
        return values - values.mean() - (values @ self.line) * self.line

    def _shrink(self, signal: Floats, sigma: float) -> tuple[Floats, float]:
        """The mean of the wavelets' translation-invariant estimates on the ranks."""
        curves, dfs = zip(
            *(shrink_signal(signal, sigma, low) for low in self.filters), strict=True
        )
        df = np.clip(np.mean(dfs) - 2, 1, self.firsts.size - 2)
        return self._bend(np.mean(curves, axis=0)), float(df)


def _spline_atoms(line: Floats, distinct: Floats) -> tuple[Floats, Floats]:
    """A natural cubic spline's orthonormal atoms, and the inverse of their roughness.

    The knots are quantiles. With cubics |x - knot|^3 whose weights w are orthogonal to
    the lines, the integrated squared second derivative is 12 w' |knot - knot|^3 w.
    """
    ranks = np.linspace(0, distinct.size - 1, min(KNOTS, distinct.size))
    knots = distinct[ranks.round().astype(int)]
    allowed = np.linalg.svd(np.vander(knots, 2))[0][:, 2:]
    roughness, axes = np.linalg.eigh(
        allowed.T @ np.abs(knots[:, None] - knots) ** 3 @ allowed
    )
    sound = roughness > 1e-13 * np.ptp(knots) ** 3
    weights = allowed @ axes[:, sound] / np.sqrt(roughness[sound])
    distances = np.abs(knots[:, None] - line)
    atoms = weights.T @ (distances * distances * distances)
    atoms -= atoms.mean(axis=1, keepdims=True) + np.outer(atoms @ line, line)
    energies, axes = np.linalg.eigh(atoms @ atoms.T)
    largest = energies.max(initial=0)
    sound = energies > 1e-11 * largest
    energies, axes = energies[sound], axes[:, sound]
    return (axes / np.sqrt(energies)).T @ atoms, energies / largest


def _ridge(
    atoms: Floats, energies: Floats, signal: Floats, sigma: float
) -> tuple[Floats, float]:
    """The smoothing spline whose penalty has the largest marginal likelihood."""
    coef = atoms @ signal
    left = RIDGES[:, None] / (RIDGES[:, None] + energies)
    deviance = left @ (coef / sigma) ** 2 - np.log(left).sum(axis=1)
    kept = 1 - left[np.argmin(deviance)]
    return (kept * coef) @ atoms, float(kept.sum())
