"""A matrix whose columns stay where they are, in the blocks of a table or in ours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.tables import _columns

# Work that needs a copy of columns takes about this many cells at a time.
CHUNK_CELLS = 1 << 19
# The kind of a layout's double-precision columns, as in columns.h.
DOUBLE = 0


def check_positions(name: str, positions: Any, count: int) -> Indices:
    """Positions from 0 to ``count - 1``, given as whole numbers or as a mask."""
    array = np.asarray(positions)
    if array.dtype == bool and array.shape == (count,):
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a sequence of whole numbers.")
    if array.size and not 0 <= array.min() <= array.max() < count:
        raise IndexError(f"{name} must lie between 0 and {count - 1}.")
    return array.astype(np.intp)


def spans(starts: Indices, widths: Indices) -> Indices:
    """The ranges ``start : start + width``, one after another."""
    ends = np.cumsum(widths)
    return np.repeat(starts - ends + widths, widths) + np.arange(widths.sum())


def starts_of(widths: Any) -> Indices:
    """Where consecutive ranges of these widths start, and where the last one ends."""
    starts = np.zeros(len(widths) + 1, dtype=np.intp)
    np.cumsum(widths, out=starts[1:])
    return starts


def chunks(count: int, height: int) -> list[slice]:
    """Slices of `count` columns, each small enough to copy."""
    step = max(1, CHUNK_CELLS // max(height, 1))
    return [slice(first, first + step) for first in range(0, count, step)]


def _copy(layout: Indices, height: int) -> Floats:
    """A copy of columns, in row order if they lie so, which takes half the time."""
    address, stride, kind = layout[0]
    side_by_side = (np.diff(layout, axis=0) == (8, 0, 0)).all()
    if not (side_by_side and kind == DOUBLE and len(layout) >= 8):
        return RawMatrix((), layout, height).to_array()
    rows = np.tile([address, 8, DOUBLE], (height, 1))
    rows[:, 0] += stride * np.arange(height)
    return RawMatrix((), rows, len(layout)).to_array().T


@dataclass(frozen=True, eq=False)
class RawMatrix:
    """Read-only columns of numbers, each with `height` entries.

    `layout` has a row per column with its address, stride and kind of number, and
    `owners` keeps that memory alive. `rows` picks from the entries; None picks all.
    The `borrowed` columns lie in the caller's `blocks`, and change if those do.
    """

    owners: tuple[Any, ...]
    layout: Indices
    height: int
    rows: Indices | None = None
    blocks: Sequence[Any] = ()
    borrowed: Mask | None = None

    @classmethod
    def of(cls, array: Floats | Mask) -> "RawMatrix":
        """The columns of a two-dimensional array that nobody will change."""
        array = np.require(
            array, bool if array.dtype == bool else np.float64, ["A", "E"]
        )
        places = np.arange(array.shape[1])
        layout = _columns.locate([array.T], np.zeros_like(places), places)
        return cls((array,), layout, len(array))

    @classmethod
    def join(cls, parts: Sequence["RawMatrix"]) -> "RawMatrix":
        """Matrices of one height, with all their rows, side by side."""
        assert all(p.rows is None and p.height == parts[0].height for p in parts)
        owners = tuple(owner for part in parts for owner in part.owners)
        layout = np.concatenate([part.layout for part in parts])
        blocks = [part.blocks for part in parts]
        borrowed = np.concatenate([part._borrowed() for part in parts])
        return cls(owners, layout, parts[0].height, None, blocks, borrowed)

    def _borrowed(self) -> Mask:
        if self.borrowed is None:
            return np.zeros(len(self.layout), dtype=bool)
        return self.borrowed

    @property
    def shape(self) -> tuple[int, int]:
        return self.height if self.rows is None else len(self.rows), len(self.layout)

    def select(self, columns: Any) -> "RawMatrix":
        """Some of the columns, without a copy."""
        if isinstance(columns, slice):
            layout = np.ascontiguousarray(self.layout[columns])
        else:
            columns = check_positions("columns", columns, len(self.layout))
            layout = self.layout.take(columns, axis=0)
        borrowed = None if self.borrowed is None else self.borrowed[columns]
        return replace(self, layout=layout, borrowed=borrowed)

    def take(self, rows: Indices | None) -> "RawMatrix":
        """Some of the rows, without a copy."""
        if rows is None:
            return self
        rows = check_positions("rows", rows, self.shape[0])
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def to_array(self) -> Floats:
        """A fresh copy in column order."""
        out = np.empty(self.shape, order="F")
        _columns.gather(self.layout, self.rows, out)
        return out

    def detached(self) -> "RawMatrix":
        """The same, with copies of the borrowed columns."""
        places = np.flatnonzero(self._borrowed())
        if not places.size:
            return RawMatrix(self.owners, self.layout, self.height, self.rows)
        copy = RawMatrix.of(_copy(self.layout[places], self.height))
        layout = self.layout.copy()
        layout[places] = copy.layout
        return RawMatrix(self.owners + copy.owners, layout, self.height, self.rows)

    def column(self, position: int | np.integer) -> Floats:
        """A fresh copy of one column."""
        return self.select(slice(position, position + 1)).to_array()[:, 0]

    def scan(self) -> Floats:
        """Three rows: each column's minimum, maximum and number of NaN."""
        return _columns.scan(self.layout, self.rows, self.shape[0])

    def incomplete_rows(self) -> Mask:
        """The rows that hold a NaN."""
        height, count = self.shape
        found = np.zeros(height, dtype=bool)
        for chunk in chunks(count, height):
            found |= np.isnan(self.select(chunk).to_array()).any(axis=1)
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in a copy or in another process.
        return RawMatrix.of, (self.to_array(),)
