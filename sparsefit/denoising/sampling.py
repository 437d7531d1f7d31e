"""Between the caller's layout and the smoothers': channels first, samples in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_count
from sparsefit.denoising.inputs import check_aligned, read_numbers

# A 2-D array with fewer rows or columns is more likely a few channels than an image.
LEAST_SIDE = 8


@dataclass(frozen=True)
class Sampling:
    """The caller's `shape` and `channel_axis`, and the sampling `points` if given.

    `order` sorts the points, and `ties` numbers the distinct ones in that order.
    """

    shape: tuple[int, ...]
    channel_axis: int | None
    points: NDArray[Any] | None = None
    order: Indices | None = None
    ties: Indices | None = None

    def arrange(self, values: Floats) -> Floats:
        signals = _channels_first(values, self.channel_axis)
        return np.ascontiguousarray(
            signals if self.order is None else signals[:, self.order]
        )

    def restore(self, signals: Floats) -> Floats:
        """The inverse of `arrange`, with one value at each sampling point."""
        if self.order is not None and self.ties is not None:
            sums = np.array([np.bincount(self.ties, each) for each in signals])
            signals = np.empty_like(signals)
            signals[:, self.order] = (sums / np.bincount(self.ties))[:, self.ties]
        if self.channel_axis is None:
            return signals.reshape(self.shape)
        sides = np.delete(self.shape, self.channel_axis)
        return np.moveaxis(signals.reshape(-1, *sides), 0, self.channel_axis)


def read_layout(y: Any, values: Floats, channel_axis: Any, x: Any) -> Sampling:
    """A DataFrame's columns are channels, and axes of length 1 do not count."""
    if channel_axis is None and hasattr(y, "columns"):
        channel_axis = 1
    if channel_axis is not None:
        channel_axis = check_count("channel_axis", channel_axis, -values.ndim)
        if channel_axis >= values.ndim or values.ndim == 1:
            raise ValueError(
                f"channel_axis={channel_axis} does not fit y, whose shape is "
                f"{values.shape}. It names the axis that is not time or space."
            )
        channel_axis %= values.ndim
    signals = _channels_first(values, channel_axis)
    _check_sides(signals.shape[1:], values.shape, channel_axis)
    if x is None:
        return Sampling(values.shape, channel_axis)
    if signals.ndim > 2:
        raise ValueError(
            "x is for signals, but y is an image. Leave x out, or pass channel_axis."
        )

    check_aligned("x", x, y, signals.shape[1])
    points, labels = _read_points(x)
    # Tied values go in an order that is as good as random, whatever order they came in.
    order = np.lexsort((*signals, points))[
        np.random.default_rng(0).permutation(points.size)
    ]
    order = order[np.argsort(points[order], kind="stable")]
    ties = np.append(0, np.cumsum(np.diff(points[order]) > 0))
    return Sampling(values.shape, channel_axis, labels, order, ties)


def _channels_first(values: Floats, channel_axis: int | None) -> Floats:
    signals = (
        values[None] if channel_axis is None else np.moveaxis(values, channel_axis, 0)
    )
    sides = [size for size in signals.shape[1:] if size > 1]
    return signals.reshape(len(signals), *sides or [1])


def _check_sides(
    sides: tuple[int, ...], shape: tuple[int, ...], channel_axis: int | None
) -> None:
    if len(sides) > 2:
        raise ValueError(
            f"y has shape {shape}, but must be a signal or an image, with channels "
            "along at most one more axis. Name that axis with channel_axis."
        )
    if len(sides) == 2 and channel_axis is None and min(sides) < LEAST_SIDE:
        raise ValueError(
            f"y has shape {shape}, which is too narrow for an image. For signals in "
            f"several channels, pass channel_axis={shape.index(min(sides))}."
        )


def _read_points(x: Any) -> tuple[Floats, NDArray[Any]]:
    """The points as numbers, in seconds for times; and as a plot should label them."""
    series = pd.Series(x)
    if series.dtype.kind in "mM":
        x = (series - series.min()).dt.total_seconds()
    points = read_numbers(x, "x")
    if series.dtype.kind == "M":
        return points, pd.DatetimeIndex(series).tz_localize(None).to_numpy()
    return points, points
