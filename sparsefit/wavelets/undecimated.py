"""The undecimated wavelet transform of reflected signals and images.

Shrinking its details equals averaging an orthonormal estimate over every shift of the
data (Coifman and Donoho's cycle spinning). Arrays have the channels first.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.wavelets._dilated import add_filtered
from sparsefit.wavelets.bands import Band, Kept

Shrunk = TypeVar("Shrunk", bound=Kept)


@dataclass(frozen=True)
class Filter:
    """Taps, and the centre of their energy, which aligns output with input."""

    taps: Floats
    centre: float

    @classmethod
    def centred(cls, taps: Floats) -> "Filter":
        return cls(np.array(taps), float(np.arange(taps.size) @ taps**2))

    def apply(self, array: Floats, level: int, axis: int) -> Floats:
        """Filter circularly along an axis, with the holes of a level."""
        out = np.zeros(array.shape)
        self._add(array, self.taps, 2 ** (level - 1), axis, out)
        return out

    def add_inverse(self, array: Floats, level: int, axis: int, out: Floats) -> None:
        """Add half the adjoint of `apply`: with its mirror filter's, the inverse."""
        self._add(array, self.taps / 2, -(2 ** (level - 1)), axis, out)

    def _add(
        self, array: Floats, taps: Floats, step: int, axis: int, out: Floats
    ) -> None:
        stride = math.prod(array.shape[axis + 1 :])
        rows = (-1, array.shape[axis] * stride)
        first = -round(self.centre * step) * stride
        add_filtered(array.reshape(rows), taps, first, step * stride, out.reshape(rows))


def filter_pair(lowpass: Floats) -> tuple[Filter, Filter]:
    """An orthonormal scaling filter and its quadrature mirror."""
    highpass = lowpass[::-1] * (-1.0) ** np.arange(lowpass.size)
    return Filter.centred(lowpass), Filter.centred(highpass)


def reach(lowpass: Floats, depth: int) -> int:
    """How far apart the samples under one wavelet of level `depth` can be."""
    return (lowpass.size - 1) * (2**depth - 1)


def shrink_undecimated(
    signals: Floats, lowpass: Floats, depth: int, rule: Callable[[Band], Shrunk]
) -> tuple[Floats, list[Shrunk]]:
    """Pass every band through `rule`, finest first, and invert the transform.

    Only what the rule keeps is stored, so memory does not grow with the depth.
    """
    pair = filter_pair(lowpass)
    smooth, window = reflect(signals, reach(lowpass, depth))
    shape = smooth.shape
    levels = []
    for level in range(1, depth + 1):
        parts = _split(smooth, pair, level)
        smooth = next(parts)
        redundancy = 2 ** (level * len(window))
        bands = (
            Band(level, part.reshape(shape[0], -1), shape[1:], window, redundancy)
            for part in parts
        )
        levels.append([rule(band) for band in bands])
    for level in range(depth, 0, -1):
        details = [
            kept.dense(smooth[0].size).reshape(shape) if kept.positions.size else None
            for kept in levels[level - 1]
        ]
        smooth = _merge([smooth, *details], pair, level)
    return smooth[:, *window].copy(), [kept for level in levels for kept in level]


def reflect(signals: Floats, margin: int) -> tuple[Floats, tuple[slice, ...]]:
    """Extend by `margin`, or to twice the length, where the reflection is periodic."""
    window = []
    for axis, size in enumerate(signals.shape[1:], start=1):
        before, after = min(margin, size // 2), min(margin, size - size // 2)
        mirror, lead = np.flip(signals, axis), (slice(None),) * axis
        pieces = mirror[*lead, size - before :], signals, mirror[*lead, :after]
        signals = np.concatenate(pieces, axis)
        window.append(slice(before, before + size))
    return np.ascontiguousarray(signals), tuple(window)


def _split(
    array: Floats, pair: tuple[Filter, Filter], level: int, axis: int = 1
) -> Iterator[Floats]:
    """The smooth part and then the details, from `axis` on."""
    if axis == array.ndim:
        yield array
        return
    for each in pair:
        yield from _split(each.apply(array, level, axis), pair, level, axis + 1)


def _merge(
    parts: list[Floats | None], pair: tuple[Filter, Filter], level: int
) -> Floats:
    """The inverse of `_split`. None stands for zeros; the smooth part is never None."""
    assert parts[0] is not None
    shape = parts[0].shape
    for axis in range(len(shape) - 1, 0, -1):
        merged: list[Floats | None] = []
        for halves in zip(parts[::2], parts[1::2], strict=True):
            out = None
            for each, half in zip(pair, halves, strict=True):
                if half is not None:
                    out = np.zeros(shape) if out is None else out
                    each.add_inverse(half, level, axis, out)
            merged.append(out)
        parts = merged
    assert parts[0] is not None
    return parts[0]
