"""Wavelet smoothing of Poisson counts. Arrays have the channels first."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.denoising.plan import ADAPTIVE, Level, Plan, Reported, Smoothed, assemble
from sparsefit.solvers.poisson_l1 import Problem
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
        at = kept.positions
        energy = scores.energy()[at]
        shrinkage = kept.lam**2 / energy
        excess = -variance
        excess[:, at] *= shrinkage * (1 - 2 * scores.values[:, at] ** 2 / energy)
        covariance = band.inside(excess).sum() / band.redundancy
        scales = np.sqrt(band.inside(variance).mean(axis=1))
        report = Level(
            band.level, band.mask(at), kept.df, scales, kept.parameters, ADAPTIVE
        )
        return Reported(
            at, band.values[:, at] * (1 - shrinkage), kept.df, report, covariance
        )

    estimate, bands = shrink_undecimated(counts, lowpass, plan.depth, rule)
    return assemble(counts, estimate, bands, wavelet, plan)


def _penalised(counts: Floats, plan: Plan) -> Smoothed:
    """Section 4.3 of the Subbotin paper: the l1-penalised likelihood, with Haar."""
    assert plan.method is not None
    analyse, synthesise = (
        partial(transform, wavelet="haar", depth=plan.depth)
        for transform in (decimated.decompose, decimated.recompose)
    )
    problem = Problem(counts, analyse, synthesise)
    solution = problem.start()
    bands = list(decimated.bands(solution.coefficients, plan.depth))
    # Sigma-rescaling, with at least one count's worth of variance under each wavelet.
    scales = [
        np.sqrt(
            np.maximum(
                haar_variances(counts, band), 0.5 ** (band.level * len(band.grid))
            )
        )
        for _, band in bands
    ]
    slic = plan.method.select == "slic"
    sizes = [max(scale.size, 2) if slic else counts.size for scale in scales]
    universal = np.sqrt(2 * np.log(sizes))
    lams = (
        universal
        if plan.method.lams is None
        else np.full(len(bands), plan.method.lams[0])
    )

    weights = np.zeros(counts.shape)
    for _ in range(MOST_ROUNDS):
        for (corner, _band), lam, scale in zip(bands, lams, scales, strict=True):
            weights[corner] = lam / scale
        solution = problem.solve(weights, solution)
        details = [solution.coefficients[corner] for corner, _ in bands]
        if not slic:
            break
        loads = [
            np.mean(np.abs(d) / scale) for d, scale in zip(details, scales, strict=True)
        ]
        balanced = universal / (1 + universal * loads)
        if np.allclose(balanced, lams, rtol=1e-3):
            break
        lams = balanced
    else:
        solution = replace(solution, converged=False)

    rule = {"slic": "SLIC", "universal": "universal threshold"}.get(
        plan.method.select, ""
    )
    levels = [
        Level(
            band.level,
            d.ravel() != 0,
            float(np.count_nonzero(d)),
            np.sqrt([np.mean(scale**2)]),
            {"lam": lam},
            rule,
        )
        for (_, band), d, scale, lam in zip(bands, details, scales, lams, strict=True)
    ]
    df = plan.unshrunk(counts.shape) + sum(level.df for level in levels)
    estimate = synthesise(solution.coefficients)
    return Smoothed(estimate, "haar", levels, df, math.nan, solution.converged)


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
