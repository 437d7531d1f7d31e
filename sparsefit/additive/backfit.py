"""Backfitting: the fit of the selected terms, free of the lasso's bias."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.additive._blocks import FLOOR
from sparsefit.additive.dictionary import LINEAR, RANK_TOLERANCE, Dictionary
from sparsefit.additive.relaxation import (
    Fit,
    Objective,
    Relaxation,
    null_fit,
    null_residual,
)
from sparsefit.additive.smoother import Smoother
from sparsefit.additive.tails import Law, TermTests

SWEEPS = 15
# Sweeps end once the curves' norms and sigma move by less than this share of sigma.
SETTLED = 0.01
# Smoothing takes sigma to be at least this share of the curves' size. On the ranks a
# line is that rough, so exact data would otherwise be interpolated by every term.
RESOLUTION = 0.005
# A robust fit clips residuals in the early sweeps, so that it can still climb a narrow
# peak, and then rejects those that stay far out. Both bounds are in sigmas.
CLIPPING_SWEEPS, CLIP, REJECT = 7, 2.5, 4.0


class Target:
    """A response to fit by least squares: `y` is `roots` times it, over `scale`.

    The roots are those of the weights, and the scale makes the norm about 1. A fit's
    parts have the same units as y, and are added to the linear predictor `start`.
    """

    norm: float | None = None
    """As in `Objective`."""

    def __init__(
        self,
        dictionary: Dictionary,
        y: Floats,
        scale: float,
        roots: Floats,
        start: Floats | float,
    ) -> None:
        self.dictionary, self.y, self.scale = dictionary, y, scale
        self.roots, self.start = roots, start
        self.smoother = cache(partial(Smoother, dictionary))

    def effect(self, part: Floats) -> Floats:
        """What a part of a fit adds to the linear predictor."""
        return part * self.scale / self.roots

    def solver(self) -> Relaxation:
        return Relaxation(self.dictionary, self.y)

    def backfit(self, terms: list[int], robust: bool) -> Fit:
        return backfit(self.dictionary, self.y, terms, self.smoother, robust)

    def tests(self, test: Objective, fit: Fit | None = None) -> TermTests:
        """What the residual of a fit, or of the fixed part, says for further terms."""
        if fit is None:
            return self._read(self.dictionary.project_out(self.y), test)
        return self._read(fit.residual + fit.outliers, _floored(test, fit))

    def survivors(self, test: Objective, fit: Fit, terms: list[int]) -> list[int]:
        """Those of `terms`, strongest first, that their partial residuals support."""

        def stays(term: int) -> bool:
            own = fit.residual + fit.outliers + fit.part(term)
            own = null_residual(self.dictionary, own, test.robust)
            return self._read(own, _floored(test, fit)).supports(term)

        return list(filter(stays, terms))

    def _read(self, residual: Floats, test: Objective) -> TermTests:
        return TermTests(self.dictionary, Law(residual), test, winsorise=True)


class Lines:
    """An orthonormal `span` of the fixed part and the columns of some terms."""

    def __init__(self, dictionary: Dictionary, terms: list[int]) -> None:
        self.fixed, self.terms = dictionary.fixed, terms
        free = [term for term in terms if dictionary.sizes[term, LINEAR]]
        self.free = {term: dictionary.columns(term) for term in free}
        columns = np.vstack([self.fixed, *self.free.values()])
        axes, singular, span = np.linalg.svd(columns, full_matrices=False)
        self.rank = np.count_nonzero(singular > RANK_TOLERANCE)
        self.span = span[: self.rank]
        self.inverse = axes[:, : self.rank] / singular[: self.rank]

    def fit(
        self,
        linear: Floats,
        curves: dict[int, Floats],
        bends: dict[int, float],
        outliers: Floats,
        residual: Floats,
    ) -> Fit:
        """The fit with this part in the span, and these curves with df `bends`."""
        ends = np.cumsum([len(self.fixed), *map(len, self.free.values())])
        fixed, *slopes = np.split(self.inverse @ (self.span @ linear), ends[:-1])
        lines = {j: b @ self.free[j] for j, b in zip(self.free, slopes, strict=True)}
        curves = {j: curve for j, curve in curves.items() if bends[j]}
        dfs = {j: len(self.free.get(j, ())) + bends.get(j, 0.0) for j in self.terms}
        df = self.rank + sum(bends.values())
        return Fit(fixed @ self.fixed, lines, curves, outliers, residual, dfs, df)


def backfit(
    dictionary: Dictionary,
    y: Floats,
    terms: list[int],
    smoother: Callable[[int], Smoother],
    robust: bool,
) -> Fit:
    """Least squares on all the terms' lines at once, in turn with each one's curve.

    Sigma starts from the null fit's and follows the residual down, so each curve takes
    its strongest features before the others can absorb them.
    """
    lines = Lines(dictionary, terms)
    span = lines.span
    curves = {j: np.zeros(y.size) for j in terms if dictionary.sizes[j, 1:].any()}
    bends = dict.fromkeys(curves, 0.0)
    start = null_fit(dictionary, y, robust)
    residual, outliers, sigma = start.residual, start.outliers, start.sigma
    residual -= (span @ residual) @ span
    for sweep in range(SWEEPS):
        least = max(RESOLUTION * _size(curves), FLOOR)
        sigma = max(sigma, least / math.sqrt(y.size))
        moved, assumed = 0.0, sigma
        for term, old in curves.items():
            residual += old
            curves[term], bends[term] = smoother(term)(residual, sigma)
            residual -= curves[term]
            moved += float(np.linalg.norm(curves[term] - old))
        residual -= (span @ residual) @ span
        df = lines.rank + sum(bends.values())
        if robust:
            whole = residual + outliers
            residual, sigma = _tame(whole, sigma, df, sweep < CLIPPING_SWEEPS)
            outliers = whole - residual
        else:
            sigma = _sigma(residual, df)
            if max(moved, assumed - sigma) < SETTLED * assumed:
                break

    linear = y - residual - outliers - sum(curves.values())
    return lines.fit(linear, curves, bends, outliers, residual)


def _sigma(residual: Floats, df: float) -> float:
    return math.sqrt(residual @ residual / max(residual.size - df, residual.size / 10))


def _tame(whole: Floats, sigma: float, df: float, clip: bool) -> tuple[Floats, float]:
    """The residual that the next sweep may see, and the sigma of the rows in bounds."""
    for _ in range(2):
        inside = np.abs(whole) <= max(REJECT * sigma, np.median(np.abs(whole)))
        sigma = _sigma(whole[inside], df)
    return np.clip(
        whole, -CLIP * sigma, CLIP * sigma
    ) if clip else whole * inside, sigma


def least_residual(fit: Fit) -> float:
    """A norm that holds a test's threshold above the curves' own error.

    That error is a few spikes, which any covariate's wavelets would claim.
    """
    return 2 * RESOLUTION * _size(fit.curves)


def _floored(test: Objective, fit: Fit) -> Objective:
    least = least_residual(fit)
    if fit.rss >= least**2:
        return test
    return replace(test, lam=test.lam * least, root=False)


def _size(curves: dict[int, Floats]) -> float:
    return math.sqrt(sum(curve @ curve for curve in curves.values()))
