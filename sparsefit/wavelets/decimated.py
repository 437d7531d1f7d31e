"""Shrinking the details of the orthonormal transform, of signals or images."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.wavelets.bands import Band, Shrunk
from sparsefit.wavelets.orthonormal import analyse, synthesise

Corner = tuple[slice, ...]


def shrink_decimated(
    signals: Floats, wavelet: str, depth: int, rule: Callable[[Band], Shrunk]
) -> tuple[Floats, list[Shrunk]]:
    """`shrink_undecimated` for the periodic orthonormal transform."""
    coefficients = decompose(signals, wavelet, depth)
    results = []
    for corner, band in bands(coefficients, depth):
        results.append(rule(band))
        dense = results[-1].dense(band.values.shape[1])
        coefficients[corner] = dense.reshape(-1, *band.grid)
    return recompose(coefficients, wavelet, depth), results


def decompose(signals: Floats, wavelet: str, depth: int) -> Floats:
    """Mallat's pyramid along every axis but the first, smooth parts first."""
    if signals.ndim == 2:
        return analyse(signals, wavelet, depth)
    coefficients = np.array(signals, order="C")
    for level in range(1, depth + 1):
        _step(analyse, coefficients, wavelet, level)
    return coefficients


def recompose(coefficients: Floats, wavelet: str, depth: int) -> Floats:
    """The inverse of `decompose`."""
    if coefficients.ndim == 2:
        return synthesise(coefficients, wavelet, depth)
    signals = np.array(coefficients, order="C")
    for level in range(depth, 0, -1):
        _step(synthesise, signals, wavelet, level)
    return signals


def bands(coefficients: Floats, depth: int) -> Iterator[tuple[Corner, Band]]:
    """Each band of a pyramid and its place there, finest first."""
    for level in range(1, depth + 1):
        halves = [
            (slice(size >> level), slice(size >> level, size >> level - 1))
            for size in coefficients.shape[1:]
        ]
        _, *corners = itertools.product([slice(None)], *halves)
        for corner in corners:
            channels, *grid = coefficients[corner].shape
            values = coefficients[corner].reshape(channels, -1)
            window = tuple(slice(0, size) for size in grid)
            yield corner, Band(level, values, tuple(grid), window)


def _step(
    transform: Callable[..., Floats], coefficients: Floats, wavelet: str, level: int
) -> None:
    """One level, in place, on the smooth part of the level before."""
    sizes = coefficients.shape[1:]
    part = coefficients[:, *(slice(size >> level - 1) for size in sizes)]
    for axis in range(1, part.ndim):
        part[...] = transform(part, wavelet, 1, axis)
