"""Wavelet smoothing of signals or images in Gaussian noise, level by level.

Arrays have the channels first.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.denoising import shrink
from sparsefit.denoising.method import Method
from sparsefit.denoising.plan import (
    ADAPTIVE,
    BandFit,
    Plan,
    Reported,
    Smoothed,
    assemble,
)
from sparsefit.sequences.blocks import mad, trimmed_mad
from sparsefit.wavelets import decimated
from sparsefit.wavelets.adaptive import shrink_band
from sparsefit.wavelets.bands import Band
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import finest_details, shrink_undecimated

NOISE_WAVELET = "db4"
# The filters hold about twelve digits, so less than this share of a signal is no noise.
RESOLUTION = 1e-10


def estimate_sigma(signals: Floats, plan: Plan) -> Floats:
    """Each channel's noise level, from its finest details; 0 if it has no noise."""
    flat = signals.reshape(len(signals), -1)
    if flat.shape[1] == 1:
        return np.zeros(len(signals))
    centred = signals - _means(signals)
    if plan.spin:
        details = finest_details(centred, get_filters(NOISE_WAVELET).low)
    else:
        wavelet = plan.wavelets[0] if len(plan.wavelets) == 1 else NOISE_WAVELET
        *_, (_, band) = decimated.bands(decimated.decompose(centred, wavelet, 1), 1)
        details = band.values
    sigma = mad(details)
    clean = sigma <= RESOLUTION * np.ptp(flat, axis=1)
    if signals.ndim == 2:
        # In a short signal most wavelets can touch a step.
        changes = np.count_nonzero(flat[:, 1:] != flat[:, :-1], axis=1)
        clean |= changes <= max(flat.shape[1] // 4, 1)
    return np.where(clean, 0.0, sigma)


def smooth(signals: Floats, sigma: Floats, plan: Plan) -> Smoothed:
    """The estimate with the least SURE among the plan's wavelets."""
    means = _means(signals)
    scales = sigma.reshape(means.shape)
    task = partial(_smooth_with, (signals - means) / scales, plan)
    best = plan.best(task)
    levels = [replace(each, scales=each.scales * sigma) for each in best.levels]
    return replace(best, estimate=best.estimate * scales + means, levels=levels)


def _means(signals: Floats) -> Floats:
    return signals.mean(axis=tuple(range(1, signals.ndim)), keepdims=True)


def _smooth_with(signals: Floats, plan: Plan, wavelet: str) -> Smoothed:
    shape = signals.shape[1:]
    method, pooled = plan.method, None
    if method is not None and method.name == "sqrt" and plan.depth:
        method, pooled = _pool(signals, plan, method, wavelet)
    rule = partial(_shrink, method=method, colored=plan.colored, total=math.prod(shape))
    if plan.spin:
        lowpass = get_filters(wavelet).low
        estimate, bands = shrink_undecimated(signals, lowpass, plan.depth, rule)
    else:
        estimate, bands = decimated.shrink_decimated(signals, wavelet, plan.depth, rule)
    fit = assemble(signals, estimate, bands, wavelet, plan)
    if pooled is None:
        return fit
    lam, name = pooled
    levels = [replace(each, parameters={"lam": lam}, rule=name) for each in fit.levels]
    return replace(fit, levels=levels)


def _pool(
    signals: Floats, plan: Plan, method: Method, wavelet: str
) -> tuple[Method, tuple[float, str]]:
    """The soft rule that square-root thresholding of all details at once amounts to,
    with its own lam and selector. On one dense level it would find only noise."""
    pyramid = decimated.decompose(signals, wavelet, plan.depth)
    bands = (band for _, band in decimated.bands(pyramid, plan.depth))
    details = np.hstack([band.values / _scales(band, plan.colored) for band in bands])
    sample = shrink.collect(*shrink.measure(details, "l2"), 1, "l2")
    choice = shrink.tune(sample, method, details.size)
    soft = Method("soft", "sure", np.array([choice["cutoff"]]), np.ones(1), 1.0)
    return soft, (choice["lam"], choice.rule)


def _scales(band: Band, colored: bool) -> Floats:
    """The noise level of each channel in this band, as a column."""
    if not colored:
        return np.ones((len(band.values), 1))
    details = band.inside(band.values)
    scales = mad(details) if band.redundancy == 1 else list(map(trimmed_mad, details))
    return np.maximum(scales, RESOLUTION)[:, None]


def _shrink(band: Band, method: Method | None, colored: bool, total: int) -> Reported:
    scales = _scales(band, colored)
    if colored:
        band = replace(band, values=band.values / scales)
    if method is None:
        adapted = shrink_band(band, 1.0)
        positions, values, df = adapted.positions, adapted.values, adapted.df
        parameters, rule, converged = adapted.parameters, ADAPTIVE, True
    else:
        norms, energy = shrink.measure(band.values, method.norm)
        inside = band.inside(norms), band.inside(energy)
        sample = shrink.collect(*inside, len(scales), method.norm, band.redundancy)
        choice = shrink.tune(sample, method, total)
        positions, factors = shrink.survivors(norms, choice, method.name)
        values, df = band.values[:, positions] * factors, choice["df"]
        parameters = {k: choice[k] for k in ("lam", "nu", "s") if k in choice.path}
        rule, converged = choice.rule, choice.converged
    selected = band.mask(positions)
    report = BandFit(
        band.level, selected, df, scales[:, 0], parameters, rule, converged
    )
    size = len(scales) * selected.size / band.redundancy
    covariance = float(np.mean(scales**2)) * (df - size)
    return Reported(positions, values * scales, df, report, covariance)
