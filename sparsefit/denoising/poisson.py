"""Wavelet smoothing of Poisson counts. Arrays have the channels first."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.denoising.plan import (
    ADAPTIVE,
    BandFit,
    Plan,
    Reported,
    Smoothed,
    assemble,
)
from sparsefit.denoising.poisson_l1 import CountProblem
from sparsefit.penalties.subbotin_prior import Prior
from sparsefit.wavelets import decimated
from sparsefit.wavelets.adaptive import shrink_band
from sparsefit.wavelets.bands import Band
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import shrink_undecimated
from sparsefit.wavelets.variance import haar_variances, undecimated_variances

SHIFTS = 8
MOST_ROUNDS = 100


def smooth(counts: Floats, plan: Plan) -> Smoothed:
    """A non-negative estimate of the intensity."""
    if plan.method is None:
        fit = plan.best(partial(_standardised, counts, plan))
    elif plan.spin:
        fit = _penalised_over_shifts(counts, plan)
    else:
        fit = _penalised(counts, plan)
    return replace(fit, estimate=np.maximum(fit.estimate, 0))


def _standardised(counts: Floats, plan: Plan, wavelet: str) -> Smoothed:
    """The Gaussian default, with each coefficient over its own standard deviation.

    The squared wavelet applied to the counts estimates that variance without bias.
    """
    lowpass = get_filters(wavelet).low
    variances = undecimated_variances(counts, lowpass, plan.depth)
    # The Fourier transform leaves rounding errors where there are no counts.
    floor = 1e-14 * max(counts.max(), 1)

    def rule(band: Band) -> Reported:
        variance = np.maximum(next(variances), floor)
        scores = replace(band, values=band.values / np.sqrt(variance))
        kept = shrink_band(scores, 1.0)
        at = kept.support
        energy = scores.energy()[at]
        shrinkage = kept.lam**2 / energy
        excess = -variance
        excess[:, at] *= shrinkage * (1 - 2 * scores.values[:, at] ** 2 / energy)
        covariance = band.inside(excess).sum() / band.redundancy
        scales = np.sqrt(band.inside(variance).mean(axis=1))
        report = BandFit(
            band.level,
            band.mask(kept),
            kept.df,
            scales,
            kept.parameters,
            ADAPTIVE,
            covariance,
        )
        return Reported(at, band.values[:, at] * (1 - shrinkage), kept.df, report)

    estimate, bands = shrink_undecimated(counts, lowpass, plan.depth, rule)
    return assemble(counts, estimate, [band.report for band in bands], wavelet, plan)


def _penalised(counts: Floats, plan: Plan) -> Smoothed:
    """Section 4.3 of the Subbotin paper: the l1-penalised likelihood, with Haar."""
    assert plan.method is not None
    problem = CountProblem(
        counts,
        partial(decimated.decompose, wavelet="haar", depth=plan.depth),
        partial(decimated.recompose, wavelet="haar", depth=plan.depth),
    )
    solution = problem.start()
    places = list(decimated.bands(solution.coefficients, plan.depth))
    corners, bands = [corner for corner, _ in places], [band for _, band in places]
    scales = [_deviations(counts, band) for band in bands]
    slic = plan.method.select == "slic"
    sizes = [max(scale.size, 2) if slic else counts.size for scale in scales]
    priors = [Prior(size, math.sqrt(2 * math.log(size))) for size in sizes]
    given = plan.method.lams
    lams = [prior.cutoff if given is None else given[0] for prior in priors]

    weights = np.zeros(counts.shape)
    for _ in range(MOST_ROUNDS):
        for corner, lam, scale in zip(corners, lams, scales, strict=True):
            weights[corner] = lam / scale
        solution = problem.solve(weights, solution)
        details = [solution.coefficients[corner] for corner in corners]
        balanced = [
            prior.balance(1, np.abs(each / scale).sum())
            for prior, each, scale in zip(priors, details, scales, strict=True)
        ]
        if settled := not slic or np.allclose(balanced, lams, rtol=1e-3):
            break
        lams = balanced

    rule = "SLIC" if slic else "universal threshold"
    levels = [
        _level(*each, rule) for each in zip(bands, details, scales, lams, strict=True)
    ]
    df = plan.unshrunk(counts.shape) + sum(level.df for level in levels)
    estimate = problem.synthesise(solution.coefficients)
    return Smoothed(
        estimate, "haar", levels, df, math.nan, settled and solution.converged
    )


def _deviations(counts: Floats, band: Band) -> Floats:
    """Sigma-rescaling, with at least one count's worth of variance under a wavelet."""
    one_count = 0.5 ** (band.level * len(band.grid))
    return np.sqrt(np.maximum(haar_variances(counts, band), one_count))


def _level(
    band: Band, details: Floats, scales: Floats, lam: float, rule: str
) -> BandFit:
    selected, sigma = details.ravel() != 0, np.sqrt([np.mean(scales**2)])
    return BandFit(
        band.level, selected, float(selected.sum()), sigma, {"lam": lam}, rule
    )


def _penalised_over_shifts(counts: Floats, plan: Plan) -> Smoothed:
    """The mean of a few fits with the Haar grid moved over the reflected counts.

    The levels are those of the unmoved fit.
    """
    # An odd stride puts the grids in different places at the fine levels too.
    stride = 2**plan.depth // SHIFTS | 1
    shifts = sorted({step * stride % 2**plan.depth for step in range(SHIFTS)})

    def fit_at(shift: int) -> Smoothed:
        sizes = counts.shape[1:]
        margins = [
            (shift, -(size + shift) % 2**plan.depth if shift else 0) for size in sizes
        ]
        moved = np.pad(counts, [(0, 0), *margins], "symmetric")
        fit = _penalised(moved, plan)
        window = (slice(shift, shift + size) for size in sizes)
        return replace(fit, estimate=fit.estimate[:, *window])

    fits = plan.workers.map(fit_at, shifts, "Shifts")
    return replace(
        fits[0],
        estimate=np.mean([fit.estimate for fit in fits], axis=0),
        converged=all(fit.converged for fit in fits),
    )
