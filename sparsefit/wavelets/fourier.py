"""The windowed Fourier transform, which is sparse where wavelets are not: on sustained
oscillations. Coefficients are scaled so that white noise gives them its own variance.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Mask
from sparsefit._indices import slices
from sparsefit.wavelets.bands import Band, Shrunk

# Squared Hann windows that overlap this many times add up to a constant.
OVERLAP = 4
# The samples that `frame_powers` reads at most, unless one frame has more.
MOST_READ = 2**15
CACHED = 2**15  # samples of frames that are transformed at once

Spectra = NDArray[np.complex128]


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
    (channels, size), hop = signals.shape, width // OVERLAP
    extended = np.pad(signals, [(0, 0), (width, width + -size % hop)], "symmetric")
    frames = sliding_window_view(extended, width, axis=1)[:, ::hop]
    grid, window = (frames.shape[1], width // 2), _hann(width) * math.sqrt(2)
    parts = slices(grid[0], CACHED // (channels * width))
    values = np.empty((2, channels, *grid))
    for part in parts:
        spectra = _shifted_fft(frames[:, part] * window)
        values[0, :, part], values[1, :, part] = spectra.real, spectra.imag
    centred = slice(OVERLAP // 2, OVERLAP // 2 + -(-size // hop)), slice(None)
    level = width.bit_length() - 1
    kept = rule(Band(level, values.reshape(2 * channels, -1), grid, centred, OVERLAP))

    real, imaginary = kept.dense(math.prod(grid)).reshape(values.shape)
    estimate = np.zeros((channels, grid[0] + OVERLAP - 1, hop))
    for part in parts:
        pieces = _shifted_ifft(real[:, part] + 1j * imaginary[:, part])
        pieces *= window * hop / 2
        for first, piece in enumerate(np.split(pieces, OVERLAP, axis=2), part.start):
            estimate[:, first : first + piece.shape[1]] += piece
    return estimate.reshape(channels, -1)[:, width : width + size], kept


def _shifted_fft(frames: Floats) -> Spectra:
    """The transform half a bin further on, where no coefficient is real.

    Its even bins take a transform of half the length, and the odd ones mirror them.
    """
    half = frames.shape[-1] // 2
    even = np.fft.fft((frames[..., :half] - 1j * frames[..., half:]) * _turn(half))
    spectra = np.empty_like(even)
    spectra[..., ::2] = even[..., : half // 2]
    spectra[..., ::-2] = even[..., half // 2 :].conj()
    return spectra


def _shifted_ifft(spectra: Spectra) -> Floats:
    even = np.concatenate([spectra[..., ::2], spectra[..., ::-2].conj()], axis=-1)
    folded = np.fft.ifft(even) * _turn(spectra.shape[-1]).conj()
    return np.concatenate([folded.real, -folded.imag], axis=-1)


def _turn(half: int) -> Spectra:
    return np.exp(-0.5j * np.pi * np.arange(half) / half)


def _hann(width: int) -> Floats:
    """Hann's window, with unit norm."""
    window = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
    return window / np.linalg.norm(window)
