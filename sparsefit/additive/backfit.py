"""The second stage: fit the selected terms without the lasso's bias, and test again."""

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
from sparsefit.additive.tails import Evidence

SWEEPS = 15
# Sweeps end once the curves' norms and sigma move by less than this share of sigma.
SETTLED = 0.01
MOST_ROUNDS = 6
# Smoothing takes sigma to be at least this share of the curves' size. On the ranks a
# line is that rough, so exact data would otherwise be interpolated by every term.
RESOLUTION = 0.005
# A robust fit clips residuals in the early sweeps, so that it can still climb a narrow
# peak, and then rejects those that stay far out. Both bounds are in sigmas.
CLIPPING_SWEEPS, CLIP, REJECT = 7, 2.5, 4.0


def second_stage(dictionary: Dictionary, y: Floats, first: Fit, test: Objective) -> Fit:
    """Backfit the terms of `first`, until the penalty `test` drops and adds none.

    A term stays if `test` would select it from its partial residual. The others compete
    for the residual in a penalised fit, so that one speaks for those that are alike.
    """
    if not first.dfs:
        return first
    smoother = cache(partial(Smoother, dictionary))
    terms, tried, converged = _by_strength(first), set(), first.converged
    for _ in range(MOST_ROUNDS):
        tried.add(frozenset(terms))
        terms = terms[: y.size // 2]
        fit = backfit(dictionary, y, terms, smoother, test.robust)
        judge = _floored(test, fit)
        others = test.weights.copy()
        others[terms] = np.inf
        terms = [term for term in terms if _stays(dictionary, fit, term, judge)]
        residual = fit.residual + fit.outliers
        for more in _proposals(dictionary, residual, replace(judge, weights=others)):
            converged &= more.converged
            terms += [term for term in _by_strength(more) if term not in terms]
        if frozenset(terms) in tried:
            break
    return replace(fit, converged=converged)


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
    free = {j: dictionary.columns(j) for j in terms if dictionary.sizes[j, LINEAR]}
    columns = np.vstack([dictionary.fixed, *free.values()])
    axes, singular, span = np.linalg.svd(columns, full_matrices=False)
    rank = np.count_nonzero(singular > RANK_TOLERANCE)
    span = span[:rank]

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
        df = rank + sum(bends.values())
        if robust:
            whole = residual + outliers
            residual, sigma = _tame(whole, sigma, df, sweep < CLIPPING_SWEEPS)
            outliers = whole - residual
        else:
            sigma = _sigma(residual, df)
            if max(moved, assumed - sigma) < SETTLED * assumed:
                break

    linear = y - residual - outliers - sum(curves.values())
    coef = axes[:, :rank] @ (span @ linear / singular[:rank])
    ends = np.cumsum([len(dictionary.fixed), *map(len, free.values())])
    fixed, *slopes = np.split(coef, ends[:-1])
    lines = {j: slope @ free[j] for j, slope in zip(free, slopes, strict=True)}
    curves = {j: curve for j, curve in curves.items() if bends[j]}
    dfs = {j: len(free.get(j, ())) + bends.get(j, 0.0) for j in terms}
    return Fit(fixed @ dictionary.fixed, lines, curves, outliers, residual, dfs, df)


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


def _floored(test: Objective, fit: Fit) -> Objective:
    """The test, held at a threshold above the curves' own error.

    That error is a few spikes, which any covariate's wavelets would claim.
    """
    least = 2 * RESOLUTION * _size(fit.curves)
    if fit.rss >= least**2:
        return test
    return replace(test, lam=test.lam * least, root=False)


def _size(curves: dict[int, Floats]) -> float:
    return math.sqrt(sum(curve @ curve for curve in curves.values()))


def _by_strength(fit: Fit) -> list[int]:
    """The terms, in an order that does not depend on the formula's."""
    return sorted(fit.dfs, key=lambda term: -np.linalg.norm(fit.part(term)))


def _stays(dictionary: Dictionary, fit: Fit, term: int, test: Objective) -> bool:
    own = fit.residual + fit.outliers + fit.part(term)
    own = null_residual(dictionary, own, test.robust)
    return Evidence(dictionary, own, test, True).supports(term)


def _proposals(dictionary: Dictionary, residual: Floats, test: Objective) -> list[Fit]:
    evidence = Evidence(dictionary, residual, test, True)
    openings = evidence.openings() if evidence.heavy else [(residual, test)]
    return [Relaxation(dictionary, y).propose(penalty) for y, penalty in openings]
