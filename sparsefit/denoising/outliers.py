"""Telling outliers from sharp features, and smoothing in spite of them.

A spike stands clear of its neighbours. A peak of the signal has flanks that rise
towards it, or lies where the signal is rough. Arrays have the channels first.
"""

from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.denoising import gaussian
from sparsefit.denoising.noise_level import NoiseLevel, measure_noise
from sparsefit.denoising.plan import Plan, Smoothed
from sparsefit.sequences.blocks import mad

# In units of sigma: spikes that are set aside at first, that draw a warning, and that
# are removed before the noise is measured.
SPIKE, SUSPECT, GROSS = 3.0, 4.5, 1e4
# A warning needs this many suspects, and this share of the samples.
LEAST_SUSPECTS, LEAST_SHARE = 3, 0.001
# Four samples of noise span less than this 19 times in 20.
AGREEMENT = 3.6
# A peak may stand this many times higher than its flanks move beyond the noise.
STEEPEST, FLANK_NOISE = 4.0, 3.0
# Hampel's influence function, in units of sigma: linear, flat, and falling to zero.
KNOTS, INFLUENCE = (0, 2.5, 3.5, 6), (0, 2.5, 2.5, 0)
SCREENINGS, ROUNDS = 2, 3
REACH = 4
DIRECTIONS: dict[int, list[tuple[int, ...]]] = {
    1: [(1,)],
    2: [(0, 1), (1, 0), (1, 1), (1, -1)],
}


def smooth(
    signals: Floats, noise: NoiseLevel, plan: Plan, given: bool
) -> tuple[Smoothed, NoiseLevel]:
    """A robust fit, and the noise that is left to it.

    It smooths pseudo-data, the fit plus its bounded residuals, as Oh, Nychka and Lee
    do. The first pseudo-data has a local median in place of each spike.
    """
    pseudo = signals.copy()

    def measured() -> NoiseLevel:
        again = measure_noise(pseudo, plan, noise.sigma if given else None)
        sigma = np.where(again.sigma > 0, again.sigma, noise.sigma)
        return replace(again, sigma=sigma, gaps=noise.gaps)

    for _ in range(SCREENINGS):
        # Where the finest details hold signal, neighbours say less than sigma suggests.
        limits = SPIKE * np.maximum(mad(noise.details) / noise.sigma, 1)
        for signal, sigma, limit in zip(pseudo, noise.sigma, limits, strict=True):
            places, medians = find_spikes(signal, sigma, limit)
            signal.flat[places] = medians
        noise = measured()
    scales = noise.sigma.reshape(-1, *[1] * (signals.ndim - 1))
    fit = gaussian.smooth(pseudo, noise, plan)
    for _ in range(ROUNDS):
        scores = (signals - fit.estimate) / scales
        bounded = np.sign(scores) * np.interp(np.abs(scores), KNOTS, INFLUENCE)
        pseudo = fit.estimate + scales * bounded
        noise = measured()
        fit = gaussian.smooth(pseudo, noise, plan)
    return fit, noise


def without_gross(signals: Floats) -> Floats:
    """A copy without the spikes that are so large that noise would vanish beside them
    in rounding, such as the codes that stand for missing values."""
    signals = signals.copy()
    for signal in signals:
        if signal.shape[-1] > 1 and (scale := float(mad(np.diff(signal).ravel()))):
            places, medians = find_spikes(signal, scale, GROSS)
            signal.flat[places] = medians
    return signals


def count_suspects(signals: Floats, noise: NoiseLevel) -> int:
    """The spikes of the channels that have too many for Gaussian noise."""
    least = max(LEAST_SUSPECTS, LEAST_SHARE * signals[0].size)
    pairs = zip(signals, noise.sigma, strict=True)
    counts = (find_spikes(*pair, SUSPECT, alone=True)[0].size for pair in pairs)
    return sum(count for count in counts if count >= least)


def find_spikes(
    signal: Floats, sigma: float, limit: float, alone: bool = False
) -> tuple[Indices, Floats]:
    """The flat positions of the samples that are `limit` sigma from the median of five
    in every direction, and are no peaks; and the nearest of those medians.

    With `alone`, the two samples on either side must agree within the noise.
    """
    padded = np.pad(signal, REACH, "reflect")
    rows = padded[(slice(REACH, -REACH),) * (signal.ndim - 1)]
    bends = np.diff(rows[..., REACH - 1 : 1 - REACH], 2)
    places = np.flatnonzero(np.abs(bends, out=bends) > 1.5 * limit * sigma)
    medians = np.full(places.size, np.inf)
    for direction in DIRECTIONS[signal.ndim]:
        centres = np.add(np.unravel_index(places, signal.shape), REACH)
        moves = np.outer(direction, np.arange(-REACH, REACH + 1))
        lines: Floats = padded[tuple(centres[:, None] + moves[..., None])]
        own, median = lines[REACH], np.median(lines[REACH - 2 : REACH + 3], axis=0)
        medians = np.where(
            np.abs(own - median) <= np.abs(own - medians), median, medians
        )
        lines = (lines - median) / sigma
        heights = lines[REACH]
        spiked = np.abs(heights) > _tolerance(
            np.sign(heights) * lines, limit, signal.ndim
        )
        if alone:
            near = lines[[REACH - 2, REACH - 1, REACH + 1, REACH + 2]]
            spiked &= np.ptp(near, axis=0) < AGREEMENT
        places, medians, lines = places[spiked], medians[spiked], lines[:, spiked]
    # Beside a step, a spike makes its neighbour look like one. The true one is that
    # whose removal leaves the fewer jumps.
    heights, beside = lines[REACH], lines[[REACH - 1, REACH + 1]]
    gains = np.sum(np.log(np.hypot(beside - heights, 1) / np.hypot(beside, 1)), axis=0)
    opposed = np.sign(heights[1:]) != np.sign(heights[:-1])
    rivals = np.flatnonzero((np.diff(places) == 1) & opposed)
    beaten = rivals + (gains[rivals + 1] < gains[rivals])
    return np.delete(places, beaten), np.delete(medians, beaten)


def _tolerance(lines: Floats, limit: float, axes: int) -> Floats:
    """How high the signal could stand in the middle of each column."""
    sides = np.array([lines[REACH - 1 :: -1], lines[REACH + 1 :]])
    # Each end of a flank has two samples, as one of them may be an outlier.
    rises = sides[:, :2].max(axis=1) - sides[:, 2:].min(axis=1)
    steps = np.sort(np.abs(np.vstack(list(np.diff(sides, axis=1)))), axis=0)
    roughness = np.maximum(steps[2] / 2, 1)
    # A peak rises, and an oscillation swings, on both sides; a step does on one.
    # An image's many directions often meet other outliers, so it needs two swings.
    swings = np.sort(np.abs(sides), axis=1)[:, -axes]
    support = np.maximum(rises.min(axis=0), swings.min(axis=0))
    return np.maximum(limit * roughness, STEEPEST * (support - FLANK_NOISE))
