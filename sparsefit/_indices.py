"""Arithmetic on positions. It runs often, so it keeps to NumPy's cheapest calls."""

from typing import Any

import numpy as np

from sparsefit._arrays import Indices


def spans(starts: Indices, widths: Indices) -> Indices:
    """The ranges ``start : start + width``, one after another."""
    shifts = (starts - widths.cumsum() + widths).repeat(widths)
    return shifts + np.arange(len(shifts))


def slices(count: int, most: int) -> list[slice]:
    """`count` positions in consecutive parts of `most`, or of one if that is 0."""
    step = max(most, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def run_starts(values: Indices) -> Indices:
    """Where each run of equal values starts."""
    changes = np.ones(len(values), dtype=bool)
    changes[1:] = values[1:] != values[:-1]
    return changes.nonzero()[0]


def distinct(values: Indices) -> Indices:
    """`numpy.unique`, which takes several times as long on few or sorted values."""
    values = np.sort(values, kind="stable")
    return values[run_starts(values)]


def starts_of(widths: Any) -> Indices:
    """Where consecutive ranges of these widths start, and where the last one ends."""
    starts = np.zeros(len(widths) + 1, dtype=np.intp)
    np.cumsum(widths, out=starts[1:])
    return starts
