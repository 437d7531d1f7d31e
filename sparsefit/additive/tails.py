"""The test of a term against a residual, whatever the residual's tails.

QUT supposes that an atom's product with the noise is Gaussian. A fine wavelet covers a
few rows, so under heavy tails its product is not, and one wild row selects any term.
Then a product over the threshold counts only if it is as rare for rows drawn at random
from the residual as the threshold is for Gaussian ones.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.additive._bases import Basis
from sparsefit.additive.dictionary import Dictionary
from sparsefit.additive.relaxation import Fit, Objective, Relaxation

HEAVY = 0.05  # the level at which each of a few order statistics is called too large
WINSORISED = 0.05  # the share of the rows, at either end
# The exact test is made on this many of the best blocks, and of the best atoms in each.
MOST_BLOCKS, MOST_ATOMS = 10, 2
# Set by simulation: at 0, pairs of wild rows triple the rate of false wavelets.
LUMPY = 1 / 3
BINS = 32  # to a unit of asinh


class Law:
    """The empirical distribution of a residual's `values`."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.spread = math.sqrt(values @ values / values.size) or 1.0

    @cached_property
    def heavy(self) -> bool:
        """Whether the largest value, the 2nd, the 4th... is too large to be normal."""
        from scipy import special

        rows = self.values.size
        places = 2 ** np.arange(max(rows // 8, 1).bit_length())
        shares = np.sort((self.values / self.spread) ** 2)[-places] / rows
        each = special.betaincc(0.5, (rows - 1) / 2, np.minimum(shares, 1))
        return bool(special.betainc(places, rows - places + 1, each).min() < HEAVY)

    def is_rare(self, atom: Floats, bound: float) -> bool:
        """Whether the atom's product is rarer than `bound` is for Gaussian values.

        With K the cumulant generating function of the product under resampling, a value
        t has the chance of a normal deviate sqrt(2 max over s of (s t - K(s))). This is
        the saddlepoint approximation. It moves towards Chernoff's bound, which lacks
        Mills' ratio, by the largest row's share of t, up to `LUMPY`.
        """
        product, deviate = atom @ self.values / self.spread, bound / self.spread
        root = math.sqrt(atom.size)
        entries, counts = _binned(atom * root)
        tilts = np.geomspace(deviate**2 / (2 * product), 8 * deviate, 32)
        arguments = np.outer(tilts, entries / root)
        grid, cumulants = self._cumulants
        # K is convex, so chords err on the safe side, as does the largest slope beyond.
        beyond = np.maximum(np.abs(arguments) - grid[-1], 0)
        steepest = np.abs(self.values).max() / self.spread
        total = (np.interp(arguments, grid, cumulants) + steepest * beyond) @ counts
        share = (atom * self.values).max() / (product * self.spread)
        mills = math.log1p(math.sqrt(2 * math.pi) * deviate) * min(share, LUMPY)
        return bool((tilts * product - total).max() > deviate**2 / 2 + mills)

    @cached_property
    def _cumulants(self) -> tuple[Floats, Floats]:
        """A grid of u, and log mean exp(u x) over the standardised values x."""
        values, counts = _binned((self.values - self.values.mean()) / self.spread)
        half = np.geomspace(0.1 / math.sqrt(self.values.size), 50, 100)
        grid = np.r_[-half[::-1], 0, half]
        exponents = np.outer(grid, values)
        tops = exponents.max(axis=1)
        means = np.exp(exponents - tops[:, None]) @ counts / counts.sum()
        return grid, tops + np.log(means)


class TermTests:
    """What a residual, orthogonal to the fixed part, says for terms at a `test`.

    Under heavy tails it is also read winsorised, if `winsorise`, so that a few wild
    rows hide no term. That suits only noise whose shape does not follow its mean.
    """

    def __init__(
        self, dictionary: Dictionary, law: Law, test: Objective, winsorise: bool
    ) -> None:
        self.dictionary, self.test = dictionary, test
        self.readings, self.heavy = [law], not test.robust and law.heavy
        self.guide = residual = law.values
        if self.heavy:
            bounds = np.quantile(residual, [WINSORISED, 1 - WINSORISED])
            self.guide = dictionary.project_out(np.clip(residual, *bounds))
            if winsorise and bounds[0] < bounds[1]:
                self.readings.append(Law(self.guide))

    def supports(self, term: int) -> bool:
        kinds = np.flatnonzero(np.isfinite(self.test.weights[term])).tolist()
        return any(
            self._passes(law, term, kind) for law in self.readings for kind in kinds
        )

    def proposals(self) -> list[Fit]:
        """Penalised fits of the residual, in which one term speaks for those alike."""
        openings = self.openings() if self.heavy else [(self.guide, self.test)]
        return [Relaxation(self.dictionary, y).propose(test) for y, test in openings]

    def openings(self) -> Iterator[tuple[Floats, Objective]]:
        """Each reading that supports some blocks, with the test of those alone."""
        weights = self.test.weights
        signals = np.array([self.readings[0].values, self.guide])
        peaks = self.dictionary.peaks(signals, np.isfinite(weights))
        scores = (peaks / weights[..., None]).reshape(-1, 2).T
        for law, own in zip(self.readings, scores, strict=False):
            over = np.flatnonzero(own > self.test.threshold(law.values))
            passed: Mask = np.zeros(weights.shape, bool)
            for index in _leaders(over, scores, MOST_BLOCKS):
                key = divmod(index, weights.shape[1])
                passed[key] = self._passes(law, *key)
            if passed.any():
                only = np.where(passed, weights, np.inf)
                yield law.values, replace(self.test, weights=only)

    def _passes(self, law: Law, term: int, kind: int) -> bool:
        basis = self.dictionary.basis(term, kind)
        bound = self.test.weights[term, kind] * self.test.threshold(law.values)
        coef = basis.coefficients(law.values)
        if np.linalg.norm(coef, 2 if basis.grouped else np.inf) <= bound:
            return False
        if not (self.heavy and law.heavy):
            return True
        return any(law.is_rare(atom, bound) for atom in self._atoms(basis, coef, bound))

    def _atoms(self, basis: Basis, coef: Floats, bound: float) -> Iterator[Floats]:
        """The directions in a block that are likeliest to pass."""
        if basis.grouped:
            yield basis.combine(coef / np.linalg.norm(coef))
            return
        scores = np.abs([coef, basis.coefficients(self.guide)])
        for index in _leaders(np.flatnonzero(scores[0] > bound), scores, MOST_ATOMS):
            unit = np.zeros(basis.size)
            unit[index] = np.sign(coef[index])
            yield basis.combine(unit)


def _binned(values: Floats) -> tuple[Floats, Floats]:
    """The means and counts in narrow bins, for values whose mean square is about 1."""
    bins = np.rint(BINS * np.arcsinh(values)).astype(np.intp)
    bins -= bins.min()
    counts = np.bincount(bins)
    used = counts > 0
    return np.bincount(bins, values)[used] / counts[used], counts[used].astype(float)


def _leaders(among: Indices, scores: Floats, most: int) -> list[int]:
    """The best of `among` by each row of `scores`, those of the last row first."""
    # Rounding lets the first of equals win, whatever the order of the rows.
    ranked = np.argsort(-scores[::-1, among].astype(np.float32), kind="stable")
    return list(dict.fromkeys(among[ranked[:, :most]].ravel().tolist()))
