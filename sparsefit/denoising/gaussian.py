"""Wavelet smoothing of signals or images in Gaussian noise, level by level.

Arrays have the channels first.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit.denoising import images, neighbours, shrink
from sparsefit.denoising.channels import Mixing, find_mixing, shrink_channels
from sparsefit.denoising.method import Method
from sparsefit.denoising.noise_level import RESOLUTION, NoiseLevel
from sparsefit.denoising.plan import (
    ADAPTIVE,
    BandFit,
    Plan,
    Reported,
    Smoothed,
    assemble,
)
from sparsefit.sequences.blocks import Comparison, mad, trimmed_mad
from sparsefit.wavelets import decimated, fourier
from sparsefit.wavelets.adaptive import as_sbite, shrink_band, shrink_levels
from sparsefit.wavelets.bands import EVERY, Band, Kept
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import shrink_undecimated

FOURIER = "windowed Fourier"
# Where wavelets leave this share of the noise's error, the signal may be oscillating.
POOR_SHARE, LEAST_OSCILLATING = 1 / 3, 128


@dataclass(frozen=True)
class _Scaled:
    """Centred signals over their sigma, with what is known of their noise."""

    signals: Floats
    gaps: Mask
    mixing: Mixing | None
    plan: Plan


def smooth(signals: Floats, noise: NoiseLevel, plan: Plan) -> Smoothed:
    """The estimate with the least SURE among the plan's wavelets."""
    means = signals.mean(axis=tuple(range(1, signals.ndim)), keepdims=True)
    scales = noise.sigma.reshape(means.shape)
    scaled, mixing = signals - means, None
    scaled /= scales
    default = plan.method is None and not plan.colored
    if default and len(signals) > 1:
        mixing = find_mixing(scaled, noise, 2 ** (signals.ndim - 1) if plan.spin else 1)
    data = _Scaled(scaled, noise.gaps, mixing, plan)
    best = plan.best(partial(_smooth_with, data))
    if default and plan.spin:
        best = _refine(data, best) if signals.ndim > 2 else _try_fourier(data, best)
    estimate = best.estimate * scales
    estimate += means
    np.copyto(estimate, signals, where=noise.gaps)
    levels = [replace(each, scales=each.scales * noise.sigma) for each in best.levels]
    return replace(best, estimate=estimate, levels=levels)


def error_share(fit: Smoothed, gaps: Mask) -> float:
    """SURE over the squared error of the input, for white noise."""
    count = np.count_nonzero(gaps)
    return float(fit.risk + gaps.size + count) / max(gaps.size - int(count), 1)


def _refine(data: _Scaled, pilot: Smoothed) -> Smoothed:
    axes = None if data.mixing is None else data.mixing.axes
    axes = np.eye(len(data.signals)) if axes is None else axes
    noisy, guide = (np.tensordot(axes, a, 1) for a in (data.signals, pilot.estimate))
    refined = images.refine(noisy, guide, data.plan.depth, data.plan.workers)
    estimate = np.tensordot(np.linalg.inv(axes), refined, 1)
    return replace(pilot, estimate=estimate, refined=True)


def _try_fourier(data: _Scaled, best: Smoothed) -> Smoothed:
    signals = data.signals
    poor = error_share(best, data.gaps) > POOR_SHARE
    if not (poor and data.plan.free and signals.shape[1] >= LEAST_OSCILLATING):
        return best
    # SURE is noisy, so wavelets keep a head start.
    size = np.count_nonzero(~data.gaps)
    lead, fits = 0.1 * size + 2 * math.sqrt(size), []
    for width in fourier.widths(signals.shape[1]):
        estimate, band = fourier.shrink_windowed(signals, width, _shrink_spectra)
        fit = assemble(signals, estimate, [band.report], FOURIER, data.plan)
        fits.append(replace(fit, df=band.df))
    rival = min(fits, key=lambda fit: fit.risk)
    return rival if rival.risk < best.risk - lead else best


def _shrink_spectra(band: Band) -> Reported:
    """The default rule on each channel, with a real and imaginary part as a block."""
    values, df, lams = np.zeros_like(band.values), 0.0, []
    channels = len(values) // 2
    for rows in np.arange(2 * channels).reshape(2, -1).T:
        kept = shrink_band(replace(band, values=band.values[rows]), 1.0)
        values[rows], df = kept.dense(values.shape[1]), df + kept.df
        lams.append(kept.lam)
    selected = band.mask(Kept(EVERY, values, df))
    parameters = {"lam": float(np.mean(lams))}
    size, scales = len(values) * selected.size / band.redundancy, np.ones(channels)
    report = BandFit(band.level, selected, df, scales, parameters, ADAPTIVE, df - size)
    return Reported(EVERY, values, df, report)


def _smooth_with(data: _Scaled, wavelet: str) -> Smoothed:
    signals, plan = data.signals, data.plan
    method, pooled = plan.method, None
    if plan.spin and not (method or plan.colored) and signals.shape[:-1] == (1,):
        return _smooth_one(signals, wavelet, plan)
    if method and plan.depth and (method.name == "sqrt" or method.select == "gsure"):
        method, pooled = _pool(data, method, wavelet)
    rule = partial(_shrink, data=data, method=method)
    if plan.spin:
        # Blocks read details beyond the data, which the reflection must cover.
        spare = neighbours.block_side(signals.shape[1:]) if plan.neighbours else 0
        estimate, bands = shrink_undecimated(
            signals, get_filters(wavelet).low, plan.depth, rule, spare
        )
    else:
        estimate, bands = decimated.shrink_decimated(signals, wavelet, plan.depth, rule)
    fit = assemble(signals, estimate, [band.report for band in bands], wavelet, plan)
    if pooled is None:
        return fit
    chosen, name = pooled
    levels = [replace(each, parameters=chosen, rule=name) for each in fit.levels]
    return replace(fit, levels=levels)


def _smooth_one(signals: Floats, wavelet: str, plan: Plan) -> Smoothed:
    """The default rule on one channel of a signal in white noise, which is compiled."""
    selected = np.zeros((plan.depth, signals.size), bool)
    lowpass = get_filters(wavelet).low
    estimate, tuned = shrink_levels(signals[0], 1.0, lowpass, plan.depth, selected)
    bands = []
    for level, (lam, df) in enumerate(tuned.T.tolist(), start=1):
        marks, covariance = selected[level - 1], df - signals.size / 2**level
        bands.append(
            BandFit(level, marks, df, np.ones(1), as_sbite(lam), ADAPTIVE, covariance)
        )
    return assemble(signals, estimate[None], bands, wavelet, plan)


def _pool(
    data: _Scaled, method: Method, wavelet: str
) -> tuple[Method, tuple[dict[str, float], str]]:
    """Tune on all details at once, as a rule that does without sigma would find only
    noise on one dense level. Returns the fixed rule, and what to report of it."""
    pyramid = decimated.decompose(data.signals, wavelet, data.plan.depth)
    bands = (band for _, band in decimated.bands(pyramid, data.plan.depth))
    details = np.hstack(
        [(b.values / _scales(b, data))[:, _noisy(b, data.gaps).any(0)] for b in bands]
    )
    sizes = shrink.measure(details, method.norm)
    sample = shrink.collect(*sizes, len(details), method.norm)
    choice = shrink.tune(sample, method, details.shape[1])
    nu, s = (1.0, 1.0) if method.name == "sqrt" else (choice["nu"], choice["s"])
    lams = np.array([shrink.cutoff(choice, method.name)])
    fixed = Method("sbite", "sure", lams, np.array([nu]), s, method.norm)
    return fixed, (_parameters(choice), choice.rule)


def _parameters(choice: Comparison) -> dict[str, float]:
    return {k: choice[k] for k in ("lam", "nu", "s") if k in choice.path}


def _noisy(band: Band, gaps: Mask) -> Mask:
    """Over the data, which details are centred outside the gaps; all if none is."""
    if band.redundancy == 1:
        for axis, count in enumerate(band.grid, start=1):
            gaps = gaps.take(
                (2 * np.arange(count) + 1) << band.level - 1, axis, mode="clip"
            )
    noisy = ~gaps.reshape(len(gaps), -1)
    return noisy | ~noisy.any(axis=1, keepdims=True)


def _scales(band: Band, data: _Scaled) -> Floats:
    """The noise level of each channel in this band, as a column."""
    if not data.plan.colored:
        return np.ones((len(band.values), 1))
    pairs = zip(band.inside(band.values), _noisy(band, data.gaps), strict=True)
    scale = mad if band.redundancy == 1 else trimmed_mad
    scales = np.array([scale(row[noisy]) for row, noisy in pairs])
    return np.maximum(scales, RESOLUTION)[:, None]


def _shrink(band: Band, data: _Scaled, method: Method | None) -> Reported:
    scales, shape = _scales(band, data), data.signals.shape[1:]
    if data.plan.colored:
        band = replace(band, values=band.values / scales)
    if method is None:
        mixed = None if data.mixing is None else shrink_channels(band, data.mixing)
        kept: Kept = (adapted := mixed or shrink_band(band, 1.0))
        trace = mixed.covariance if mixed else kept.df
        parameters, rule, converged = adapted.parameters, ADAPTIVE, True
    else:
        by = neighbours.shrink_blocks if data.plan.neighbours else shrink.shrink_details
        positions, factors, choice = by(band, method, shape)
        trace = choice["df"]
        kept = Kept(positions, band.values[:, positions] * factors, trace)
        parameters, rule, converged = _parameters(choice), choice.rule, choice.converged
    selected = band.mask(kept)
    size = len(scales) * selected.size / band.redundancy
    covariance = float(np.mean(scales**2)) * (trace - size)
    report = BandFit(
        band.level,
        selected,
        kept.df,
        scales[:, 0],
        parameters,
        rule,
        covariance,
        converged,
    )
    values = kept.values * scales if data.plan.colored else kept.values
    return Reported(kept.positions, values, kept.df, report)
