"""The undecimated wavelet transform of reflected signals and images.

Shrinking its details equals averaging an orthonormal estimate over every shift of the
data (Coifman and Donoho's cycle spinning). Arrays have the channels first.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.wavelets._dilated import filter_in_place, filter_rows
from sparsefit.wavelets.bands import Band, Kept, Shrunk

# With fewer than one in this many kept, a signal's details are undone one by one.
SPARSE = 64


@dataclass(frozen=True)
class Filter:
    """Taps, and the centre of their energy, which aligns output with input."""

    taps: Floats
    centre: float

    @classmethod
    def centred(cls, taps: Floats) -> "Filter":
        return cls(np.array(taps), float(np.arange(taps.size) @ taps**2))

    def lag(self, step: int) -> int:
        """How far before an output the first tap reads, with taps `step` apart."""
        return round(self.centre * step)

    def apply(
        self, array: Floats, level: int, axis: int, overwrite: bool = False
    ) -> Floats:
        """Filter circularly along an axis, with the holes of a level."""
        out = array if overwrite else None
        return self._run(array, self.taps, 2 ** (level - 1), axis, out)

    def undo(self, array: Floats, level: int, axis: int, onto: Floats | None) -> Floats:
        """Half the adjoint of `apply`, added `onto` its mirror filter's if given.

        If that is the array itself, it is overwritten.
        """
        return self._run(array, self.taps / 2, -(2 ** (level - 1)), axis, onto)

    def scatter(self, kept: Kept, level: int, onto: Floats) -> None:
        """`undo` along the last axis, for an array that is zero but for `kept`."""
        step = 2 ** (level - 1)
        for k, tap in enumerate(self.taps / 2):
            places = (kept.support + k * step - self.lag(step)) % onto.shape[1]
            onto[:, places] += tap * kept.values

    def _run(
        self, array: Floats, taps: Floats, step: int, axis: int, onto: Floats | None
    ) -> Floats:
        out = np.empty(array.shape) if onto is None else onto
        stride = math.prod(array.shape[axis + 1 :])
        source, rows = (
            each.reshape(-1, array.shape[axis] * stride) for each in (array, out)
        )
        first = -self.lag(step) * stride
        if out is array:
            filter_in_place(rows, taps, first, step * stride)
        else:
            filter_rows(source, taps, first, step * stride, rows, out is onto)
        return out


def filter_pair(lowpass: Floats) -> tuple[Filter, Filter]:
    """An orthonormal scaling filter and its quadrature mirror."""
    return _filter_pair(tuple(lowpass.tolist()))


@cache  # backfitting asks for the same pair thousands of times
def _filter_pair(taps: tuple[float, ...]) -> tuple[Filter, Filter]:
    lowpass = np.array(taps)
    highpass = lowpass[::-1] * (-1.0) ** np.arange(lowpass.size)
    return Filter.centred(lowpass), Filter.centred(highpass)


def reach(lowpass: Floats, depth: int) -> int:
    """How far apart the samples under one wavelet of level `depth` can be."""
    return (lowpass.size - 1) * (2**depth - 1)


def shrink_undecimated(
    signals: Floats,
    lowpass: Floats,
    depth: int,
    rule: Callable[[Band], Shrunk],
    spare: int = 0,
) -> tuple[Floats, list[Shrunk]]:
    """Pass every band through `rule`, finest first, and invert the transform.

    Only what the rule keeps is stored, so memory does not grow with the depth. A band
    covers the details that reach the data, and `spare` more orthonormal ones on either
    side.
    """
    pair = filter_pair(lowpass)
    margins = [reach(lowpass, level) + spare * 2**level for level in range(depth + 1)]
    smooth, window = reflect(signals, margins[depth])
    levels = []
    for level in range(1, depth + 1):
        near, inner = crop(smooth, window, margins[level])
        grid, redundancy = near.shape[1:], 2 ** (level * len(window))
        bands = (
            Band(level, part.reshape(len(part), -1), grid, inner, redundancy)
            for part in _details(near, pair, level)
        )
        levels.append([rule(band) for band in bands])
        for axis in range(1, smooth.ndim):
            smooth = pair[0].apply(smooth, level, axis, overwrite=True)
    for level in range(depth, 0, -1):
        smooth, window = crop(smooth, window, margins[level])
        smooth = _merge(smooth, levels[level - 1], pair, level)
    return smooth[:, *window].copy(), [kept for level in levels for kept in level]


def finest_details(signals: Floats, lowpass: Floats) -> Floats:
    """Level 1 along every axis, where there is least signal: channels by positions."""
    details, window = reflect(signals, reach(lowpass, 1))
    for axis in range(1, details.ndim):
        details = filter_pair(lowpass)[1].apply(details, 1, axis)
    return details[:, *window].reshape(len(signals), -1)


def interior_details(
    signals: Floats, lowpass: Floats, depth: int
) -> Iterator[tuple[int, int, Floats]]:
    """Each level, its first position and its details, of the wavelets that lie wholly
    within the signals. Nothing is assumed about what is beyond their ends."""
    low, high = filter_pair(lowpass)
    smooth, lag = np.ascontiguousarray(signals), 0
    for level in range(1, depth + 1):
        first = lag + high.lag(2 ** (level - 1))
        count = max(signals.shape[1] - reach(lowpass, level), 0)
        yield level, first, high.apply(smooth, level, 1)[:, first : first + count]
        smooth, lag = low.apply(smooth, level, 1), lag + low.lag(2 ** (level - 1))


def reflect(signals: Floats, margin: int) -> tuple[Floats, tuple[slice, ...]]:
    """Extend by `margin`, or to twice the length, where the reflection is periodic."""
    window = []
    for axis, size in enumerate(signals.shape[1:], start=1):
        before, after = min(margin, size // 2), min(margin, size - size // 2)
        lead = (slice(None),) * axis
        mirror = signals[*lead, ::-1]
        pieces = mirror[*lead, size - before :], signals, mirror[*lead, :after]
        signals = np.concatenate(pieces, axis)
        window.append(slice(before, before + size))
    return np.ascontiguousarray(signals), tuple(window)


def crop(
    extended: Floats, window: tuple[slice, ...], margin: int
) -> tuple[Floats, tuple[slice, ...]]:
    """Narrow a reflection to `margin`, along the axes where it has so much."""
    part, inner = [], []
    for size, data in zip(extended.shape[1:], window, strict=True):
        fits = margin <= min(data.start, size - data.stop)
        first = data.start - margin if fits else 0
        part.append(slice(first, data.stop + margin if fits else size))
        inner.append(slice(data.start - first, data.stop - first))
    return np.ascontiguousarray(extended[:, *part]), tuple(inner)


def _details(
    array: Floats,
    pair: tuple[Filter, Filter],
    level: int,
    axis: int = 1,
    smooth: bool = True,
) -> Iterator[Floats]:
    """Each choice of filters from `axis` on, but the one that leaves it `smooth`."""
    for each in pair:
        still = smooth and each is pair[0]
        if axis < array.ndim - 1:
            part = each.apply(array, level, axis)
            yield from _details(part, pair, level, axis + 1, still)
        elif not still:
            yield each.apply(array, level, axis)


def _merge(
    smooth: Floats, bands: Sequence[Kept], pair: tuple[Filter, Filter], level: int
) -> Floats:
    """The smooth part of the level before, from this one's and its `_details`."""
    if smooth.ndim == 2 and bands[0].values.shape[1] * SPARSE < smooth.shape[1]:
        smooth = pair[0].undo(smooth, level, 1, smooth)
        pair[1].scatter(bands[0], level, smooth)
        return smooth
    parts: list[Floats | None] = [smooth]  # None stands for zeros
    for kept in bands:
        dense = kept.dense(smooth[0].size) if kept.values.size else None
        parts.append(None if dense is None else dense.reshape(smooth.shape))
    for axis in range(smooth.ndim - 1, 0, -1):
        merged: list[Floats | None] = []
        for halves in zip(parts[::2], parts[1::2], strict=True):
            out = smooth if halves[0] is smooth else None
            for each, half in zip(pair, halves, strict=True):
                if half is not None:
                    out = each.undo(half, level, axis, out)
            merged.append(out)
        parts = merged
    assert parts[0] is not None
    return parts[0]
