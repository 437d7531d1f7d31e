"""The windowed Fourier transform, which is sparse where wavelets are not: on sustained
oscillations. Coefficients are scaled so that white noise gives them its own variance.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparsefit._arrays import Floats, Mask
from sparsefit.wavelets.bands import Band, Shrunk

# Squared Hann windows that overlap this many times add up to a constant.
OVERLAP = 4
# The samples that `frame_powers` reads at most, unless one frame has more.
MOST_READ = 2**15


def widths(side: int, axes: int = 1) -> list[int]:
    """The windows worth trying on data whose shortest side is `side`."""
    return [each for each in ((32, 64, 256, 1024), (16, 64))[axes - 1] if each <= side]


def frame_powers(signal: Floats, width: int, skipped: Mask) -> Floats:
    """The periodograms, a row each, of frames that hold no `skipped` sample.

    The frequencies whose coefficients are real are left out, so that white noise gives
    exponential values.
    """
    shape, axes = (width,) * signal.ndim, tuple(range(-signal.ndim, 0))
    hops = (slice(None, None, width // OVERLAP),) * signal.ndim
    frames, flawed = (sliding_window_view(a, shape)[hops] for a in (signal, skipped))
    clear = np.ones(flawed.shape[: signal.ndim], bool)
    whole = np.argwhere(~flawed.any(axis=axes) if skipped.any() else clear)
    frames = frames[*whole[:: len(whole) * math.prod(shape) // MOST_READ + 1].T]
    frames = frames - frames.mean(axis=axes, keepdims=True)
    window = reduce(np.multiply.outer, [_hann(width)] * signal.ndim)
    spectra = np.fft.rfftn(frames * window, axes=axes)[..., 1:-1]
    return np.abs(spectra.reshape(len(frames), math.prod(spectra.shape[1:]))) ** 2


def shrink_windowed(
    signals: Floats, width: int, rule: Callable[[Band], Shrunk]
) -> tuple[Floats, Shrunk]:
    """Pass the coefficients of the reflected signals through `rule`, and invert.

    They form one band, whose channels are the real parts and then the imaginary ones.
    """
    (channels, size), hop, window = signals.shape, width // OVERLAP, _hann(width)
    extended = np.pad(signals, [(0, 0), (width, width + -size % hop)], "symmetric")
    frames = sliding_window_view(extended, width, axis=1)[:, ::hop]
    # Half a bin's shift leaves no frequency whose coefficient is real.
    wave = window * np.exp(-1j * np.pi * np.arange(width) / width)
    spectra = np.fft.fft(frames * wave)[..., : width // 2] * math.sqrt(2)
    values = np.vstack([spectra.real, spectra.imag]).reshape(2 * channels, -1)
    centred = slice(OVERLAP // 2, OVERLAP // 2 + -(-size // hop)), slice(None)
    level = width.bit_length() - 1
    kept = rule(Band(level, values, spectra.shape[1:], centred, OVERLAP))

    real, imaginary = kept.dense(values.shape[1]).reshape(2, *spectra.shape)
    pieces = (np.fft.ifft(real + 1j * imaginary, width) * wave.conj()).real
    estimate = np.zeros(extended.shape)
    for start in range(OVERLAP):
        abutting = pieces[:, start::OVERLAP].reshape(channels, -1)
        estimate[:, start * hop : start * hop + abutting.shape[1]] += abutting
    return estimate[:, width : width + size] * hop * math.sqrt(2), kept


def _hann(width: int) -> Floats:
    """Hann's window, with unit norm."""
    window = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
    return window / np.linalg.norm(window)
