"""Measuring the noise of signals or images. Arrays have the channels first."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit.denoising import flaws
from sparsefit.denoising.plan import Plan
from sparsefit.sequences.blocks import TRIM_ROUNDS, mad
from sparsefit.wavelets import decimated, fourier
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import filter_pair, finest_details

NOISE_WAVELET = "db4"
# The filters hold about twelve digits, so less than this share of a signal is no noise.
RESOLUTION = 1e-10
# The fewest details clear of flaws that can stand for the noise, and their least share.
LEAST_CLEAR, LEAST_SHARE = 16, 0.02
DETAILS = "median absolute deviation of the finest details"
ROUNDED = "root mean square of the finest details, as the data is coarsely rounded"
SPECTRUM = "floor of the spectrum, as the finest details hold signal"


@dataclass(frozen=True)
class NoiseLevel:
    """Each channel's `sigma`, 0 if it has no noise, and where that came from.

    `gaps` marks the samples without noise. `details` are the finest ones, channels by
    positions, and `clear` marks those that touch no gap and no clipped sample.
    """

    sigma: Floats
    sources: tuple[str, ...]
    gaps: Mask
    details: Floats
    clear: Mask

    def of(self, channels: Mask) -> "NoiseLevel":
        """The same for some of the channels."""
        names = ("sigma", "gaps", "details", "clear")
        return replace(self, **{name: getattr(self, name)[channels] for name in names})


def measure_noise(signals: Floats, plan: Plan, given: Floats | None) -> NoiseLevel:
    """Find the flaws of each channel, and its noise level unless that is `given`."""
    sigma, sources, gaps, details, clear = zip(
        *(_measure(signal, plan, given is None) for signal in signals), strict=True
    )
    return NoiseLevel(
        np.array(sigma) if given is None else given,
        tuple(dict.fromkeys(sources)),
        np.array(gaps),
        np.array(details),
        np.array(clear),
    )


def _measure(
    signal: Floats, plan: Plan, wanted: bool
) -> tuple[float, str, Mask, Floats, Mask]:
    step = flaws.rounding_step(signal)
    gaps = flaws.find_gaps(signal, step)
    flawed = gaps if step else gaps | flaws.find_clipped(signal)
    usual = NOISE_WAVELET if plan.spin or len(plan.wavelets) > 1 else plan.wavelets[0]
    # Where flaws are close together, clipping is put up with, and then Haar's wavelet,
    # if it fits in more places than the edges of a clean drawing would leave it.
    tries = (
        (flawed, usual, LEAST_SHARE),
        (gaps, usual, LEAST_SHARE),
        (gaps, "haar", 0.2),
    )
    for flawed, wavelet, share in tries:
        clear = _clear_of(flawed, wavelet, plan.spin)
        enough = np.count_nonzero(clear) >= max(LEAST_CLEAR, share * clear.size)
        if found := bool(enough or not flawed.any()):
            break
    details = _finest(signal, wavelet, plan.spin)
    if not found:
        # Without noise anywhere, there is nothing for a gap to differ from.
        gaps = np.zeros_like(gaps)
    if not (wanted and found) or _is_stair(signal, gaps, step):
        return 0.0, DETAILS if wanted else "given", gaps, details, clear
    level, source = _from_details(details[clear], step)
    least = RESOLUTION * np.ptp(signal)
    if level > least and source == DETAILS:
        level, source = _check_spectrum(signal, flawed, level)
    return level * (level > least), source, gaps, details, clear


def _finest(signal: Floats, wavelet: str, spin: bool) -> Floats:
    centred = signal[None] - signal.mean()
    if spin or signal.size == 1:
        return finest_details(centred, get_filters(wavelet).low)[0]
    *_, (_, band) = decimated.bands(decimated.decompose(centred, wavelet, 1), 1)
    return band.values[0]


def _clear_of(flawed: Mask, wavelet: str, spin: bool) -> Mask:
    """Which of `_finest`'s details read no flawed sample."""
    _, high = filter_pair(get_filters(wavelet).low)
    before = high.lag(1) if spin else high.taps.size // 2 - 1
    for axis in range(flawed.ndim):
        flawed = flaws.touching(flawed, before, high.taps.size - 1 - before, axis)
    if not spin and flawed.size > 1:
        flawed = flawed[(slice(None, None, 2),) * flawed.ndim]
    return ~flawed.ravel()


def _is_stair(signal: Floats, gaps: Mask, step: float) -> bool:
    """Whether a signal changes so seldom that its details are all signal.

    Flicker counts as noise, unless it is between two values, as clean pulses are.
    """
    if signal.ndim > 1 or (step and np.ptp(signal) > 1.5 * step):
        return False
    changes = np.count_nonzero((signal[1:] != signal[:-1]) & ~gaps[1:])
    return bool(changes <= max(int(np.count_nonzero(~gaps)) // 4, 1))


def _from_details(details: Floats, step: float) -> tuple[float, str]:
    level = float(mad(details))
    if level >= 0.7 * step:
        return level, DETAILS
    # So many details are zero that their median says little. Rounding alone has a
    # variance of 1/12 where the signal moves.
    steps = details[np.abs(details) < 2.5 * step] / step
    variance = float(steps @ steps) / max(steps.size, 1)
    return step * math.sqrt(max(variance, 1 / 12)), ROUNDED


def _check_spectrum(signal: Floats, flawed: Mask, level: float) -> tuple[float, str]:
    """Prefer the floor of the spectrum where it is clearly lower, as signal can only
    raise either estimate."""
    widths = fourier.widths(min(signal.shape), signal.ndim)
    scaled = signal / level
    frames = (fourier.frame_powers(scaled, width, flawed) for width in widths)
    floor = min((_floor(each) for each in frames if each.size), default=1.0)
    clearly = floor * (1.25 + 6 / math.sqrt(np.count_nonzero(~flawed))) < 1
    return (level * floor, SPECTRUM) if clearly else (level, DETAILS)


def _floor(powers: Floats) -> float:
    """The noise level in the median frame. In each, it comes from the exponential
    values within three times their mean, found from below."""
    powers, rows = np.sort(powers), np.arange(len(powers))
    mean = powers[:, powers.shape[1] // 4] / math.log(4 / 3)
    for _ in range(TRIM_ROUNDS):
        inside = np.count_nonzero(powers <= 3 * mean[:, None], axis=1)
        mean = powers[rows, inside // 2] / math.log(2 / (1 + math.exp(-3)))
    return math.sqrt(np.median(mean))
