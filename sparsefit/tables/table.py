"""The caller's data as named columns of numbers, text, categories or dates."""

import datetime
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from itertools import compress
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._runtime import warn
from sparsefit._wording import shown
from sparsefit.tables import _columns, sparse
from sparsefit.tables.bundles import Bundle, split
from sparsefit.tables.levels import Coded
from sparsefit.tables.matrix import RawMatrix

Kind = Literal["number", "text", "category", "date", "other"]
BLANK_ROWS = 101
IN_PASSES = (
    "sbite, subbotin_glm, group_lasso_cp, elastic_net and lasso_path fit a Dask "
    "DataFrame without collecting it."
)


def is_dask(value: Any) -> bool:
    """Whether a value is one of Dask's collections. This does not import Dask."""
    return hasattr(type(value), "__dask_graph__")


def warn_of_collecting(*values: Any) -> None:
    if any(map(is_dask, values)):
        warn(f"This collects Dask's rows in memory. {IN_PASSES}")


def as_frame(data: Any) -> pd.DataFrame:
    """Any table as a DataFrame. A Series or a dict of scalars is one row."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_dask(data):
        raise TypeError(
            f"This needs its rows in memory, and data is Dask's. {IN_PASSES} If the "
            "table is small, pass data.compute()."
        )
    if isinstance(data, pd.Series):
        return data.to_frame().T
    if isinstance(data, Mapping):
        warn_of_collecting(*data.values())
        if data and not any(map(types.is_list_like, data.values())):
            return pd.DataFrame([dict(data)])
        columns = {name: _readable(each) for name, each in data.items()}
        try:
            return pd.DataFrame(columns)
        except ValueError as error:
            raise ValueError(
                f"The values of data must be columns of one length: {error}."
            ) from None
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data, copy=True)
    if hasattr(data, "to_pandas"):
        try:
            return as_frame(data.to_pandas())
        except Exception:  # One column may be to blame, or polars may lack pyarrow.
            names = getattr(data, "column_names", None) or data.columns
            return pd.DataFrame({name: _readable(data[name]) for name in names})
    remedy = "Make one with pandas.DataFrame or pandas.read_csv."
    if getattr(data, "ndim", None) == 2:
        remedy += " A matrix can go in a dict, such as {'y': y, 'X': X}."
    raise TypeError(
        "data must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}. {remedy}"
    )


def _readable(column: Any) -> Any:
    """A column of polars or Arrow as one of pandas; anything else as it is."""
    if not hasattr(column, "to_pandas"):
        return column
    # Each library has errors of its own for the types that it cannot convert.
    for way in ("to_pandas", "to_pylist", "to_list"):
        with suppress(Exception):
            return pd.Series(getattr(column, way)()).array
    return [Unreadable()] * len(column)


class Unreadable:
    """Stands for a value that its library cannot hand over."""

    def __repr__(self) -> str:
        return "<unreadable>"


def _supported(values: pd.Series) -> pd.Series:
    """A column as Python objects, if pandas cannot work on its Arrow type."""
    if not isinstance(values.dtype, pd.ArrowDtype) or values.dtype.kind in "biufmM":
        return values
    try:
        values.iloc[:1].dropna().factorize()
        np.asarray(values.iloc[:1], dtype=object)
    except NotImplementedError:
        import pyarrow

        return pd.Series(pyarrow.array(values.array).to_pylist(), values.index, object)
    return values


def kind_of(values: pd.Series) -> Kind:
    """What a column holds, whatever dtype it is stored in."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind in "biuf":
        return "number"
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return "date"
    if isinstance(dtype, pd.StringDtype):
        return "text"
    array = np.asarray(values, dtype=object)
    classes = set(map(type, array[~pd.isna(array)]))
    numbers = (Real, Decimal, np.bool_)
    dates = (datetime.date, datetime.time, datetime.timedelta, np.datetime64)
    if all(issubclass(each, numbers) for each in classes):
        return "number"
    if any(issubclass(each, dates) for each in classes):
        return "date"
    if all(issubclass(each, (str, *numbers)) for each in classes):
        return "text"
    return "other"


def as_floats(values: pd.Series) -> Floats:
    """A fresh array from a column of numbers, with NaN for every kind of missing."""
    if values.dtype.kind in "biuf":
        return values.to_numpy(np.float64, copy=True, na_value=np.nan)
    return np.where(values.isna(), np.nan, values.to_numpy(object)).astype(np.float64)


class Table:
    """A DataFrame, followed by any vectors that came from outside it.

    Columns go by position. Those of a NumPy numeric dtype are read in bulk from the
    frame's blocks, since a call of pandas for each would cost more than a wide fit.
    The columns of a dict's matrices are not in the `frame`; `bundles` has their
    positions, and `places` has each column's place in the frame, or -1.
    """

    def __init__(self, data: Any) -> None:
        plain, bundles = split(data)
        self.frame = frame = as_frame(plain)
        if isinstance(frame.columns, pd.MultiIndex):
            raise ValueError(
                "The columns of data have several levels of labels. Give each one "
                "name, as in data.columns = data.columns.map('_'.join)."
            )
        self.height, self.width = frame.shape
        self.names: list[str] = np.asarray(frame.columns, dtype=object).tolist()
        if not isinstance(frame.columns.dtype, pd.StringDtype) or frame.columns.hasnans:
            self.names = list(map(str, self.names))
        self._views, self.places = self._view_blocks(), np.arange(self.width)
        self.bundles: dict[str, range] = {}
        if bundles:
            self._insert(list(data), bundles)
        self.positions = dict(zip(self.names, range(self.width), strict=True))
        self.repeated: set[str] = set()
        if len(self.positions) < self.width:
            counts = Counter(self.names)
            self.repeated = {name for name in counts if counts[name] > 1}
        self._series: dict[int, pd.Series] = {}
        self._kinds: dict[int, Kind] = {}
        self._coded: dict[int, Coded] = {}

    @classmethod
    def blank(cls, labels: Any, index: Any = None, truths: Any = ()) -> "Table":
        """Zeros under some labels, to parse a formula against; False at `truths`.

        No list of knots has its height, and no Series the labels of its rows, so none
        of the caller's variables passes for a column.
        """
        frame = pd.DataFrame(np.zeros((BLANK_ROWS, len(labels))))
        for place in truths:
            frame[place] = False
        rows = pd.Index([object() for _ in frame.index], name=index)
        return cls(frame.set_axis(labels, axis=1).set_axis(rows))

    def _view_blocks(self) -> RawMatrix:
        # read_csv leaves a block per column. On 10,000 of them pandas' public routes
        # take 10 to 30 times as long as this, which adds up to 70% to a fit. If it
        # goes away, each column is converted.
        try:
            manager = self.frame._mgr
            blocks = [block.values for block in manager.blocks]
            layout = _columns.locate(blocks, manager.blknos, manager.blklocs)
        except AttributeError:
            blocks, layout = [], np.full((self.width, 3), -1)
        views = RawMatrix((), layout, self.height, None, blocks, layout[:, 2] >= 0)
        others = np.flatnonzero(layout[:, 2] < 0) if blocks else np.arange(0)
        arrays = [blocks[each] for each in manager.blknos[others]] if blocks else []
        self._unstored = {
            self.names[place]: values
            for place, values in zip(others.tolist(), arrays, strict=True)
            if isinstance(values, pd.arrays.SparseArray) and pd.isna(values.fill_value)
        }
        if not any(found := list(map(sparse.is_sparse_column, arrays))):
            return views
        stored = sparse.from_columns(list(compress(arrays, found)), self.height)
        order = np.arange(self.width)
        order[others[found]] = self.width + np.arange(stored.shape[1])
        return RawMatrix.join([views, RawMatrix.of(stored)]).select(order)

    def _insert(self, keys: list[Any], bundles: dict[Any, Bundle]) -> None:
        """Put the matrices' columns among the others, in the order of the dict."""
        if not self.width:
            self.height = next(iter(bundles.values())).matrix.shape[0]
            self.frame = pd.DataFrame(index=pd.RangeIndex(self.height))
        own = iter(enumerate(self.names))
        parts, places, self.names = [], [], []
        for key in keys:
            if key not in bundles:
                place, name = next(own)
                parts.append(self._views.select(slice(place, place + 1)))
                places.append(np.array([place]))
                self.names.append(name)
                continue
            parts.append(bundles[key].columns(key))
            height, count = parts[-1].shape
            if height != self.height:
                raise ValueError(
                    f"The matrix {shown(key)} has {height:,} rows, and the rest of "
                    f"data has {self.height:,}. It needs one for each observation."
                )
            self.bundles[str(key)] = range(len(self.names), len(self.names) + count)
            places.append(np.full(count, -1))
            self.names += bundles[key].names
        self._views, self.places = RawMatrix.join(parts), np.concatenate(places)
        self.width = len(self.names)

    @cached_property
    def stored_height(self) -> int:
        """The mean number of entries that a column stores."""
        if not self._views.sparse.any():
            return self.height
        return int(self._views.entries().mean()) + 1

    def add(self, name: str, values: Any, *, findable: bool = True) -> int:
        """Append a vector with an entry per row, and return its position."""
        position = len(self.names)
        self._series[position] = self.align(name, values)
        self.names.append(name)
        if findable:
            self.positions[name] = position
        return position

    def align(self, name: str, values: Any) -> pd.Series:
        """A copy of a vector, in the order of the rows."""
        index = self.frame.index
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if isinstance(values, pd.Series) and not values.index.equals(index):
            if values.index.is_unique and index.isin(values.index).all():
                values = values.reindex(index)
            elif not values.index.equals(pd.RangeIndex(len(values))):
                raise ValueError(
                    f"The index of {name} does not match that of data. Align them, or "
                    "pass its .to_numpy() to match the rows by position."
                )
        if not isinstance(values, pd.Series | pd.api.extensions.ExtensionArray):
            values = np.asanyarray(values, object if isinstance(values, list) else None)
            values = values[:, 0] if values.shape[1:] == (1,) else values
        if values.shape != (self.height,):
            raise ValueError(
                f"{name} must have one value for each of the {self.height:,} rows of "
                f"data, but its shape is {values.shape}."
            )
        return pd.Series(values, copy=True).reset_index(drop=True)

    def check_unique(self, positions: Indices) -> None:
        """Refuse to use a column whose name does not tell it from another."""
        if not self.repeated:
            return
        for position in positions[positions < self.width]:
            if self.names[position] in self.repeated:
                raise ValueError(
                    f"data has more than one column named {shown(self.names[position])}"
                    ". Rename or drop the duplicates."
                )

    def series(self, position: int) -> pd.Series:
        """One column, to be read by position and never changed."""
        if position not in self._series:
            if (place := self.places[position]) < 0:
                values = pd.Series(self._views.column(position), self.frame.index)
            else:
                values = _supported(self.frame.iloc[:, place])
            self._series[position] = values
        return self._series[position]

    def kind(self, position: int) -> Kind:
        if position < self.width and self._views.layout[position, 2] >= 0:
            return "number"
        if position not in self._kinds:
            self._kinds[position] = kind_of(self.series(position))
        return self._kinds[position]

    def row(self, position: Any) -> str:
        """The label of a row, for a message."""
        return shown(self.frame.index[position])

    def _in_blocks(self, positions: Indices) -> Mask:
        found = positions < self.width
        found[found] = self._views.layout[positions[found], 2] >= 0
        return found

    def are_numbers(self, positions: Indices) -> Mask:
        """Which of these columns hold numbers or truth values."""
        found = self._in_blocks(positions)
        others = np.flatnonzero(~found)
        found[others] = [self.kind(each) == "number" for each in positions[others]]
        return found

    def numbers(self, positions: Indices) -> RawMatrix:
        """Columns of numbers or of nothing, as views where their dtype allows it."""
        direct = self._in_blocks(positions)
        if direct.all():
            return self._views.select(positions)
        others = positions[~direct].tolist()
        names = [self.names[j] for j in others if self.names[j] in self._unstored]
        sparse.check_unstored(names, [self._unstored[name] for name in names])
        converted = np.empty((self.height, len(others)), order="F")
        for place, position in enumerate(others):
            is_number = self.kind(position) == "number"
            converted[:, place] = (
                as_floats(self.series(position)) if is_number else np.nan
            )
        order = np.where(direct, positions, self.width + np.cumsum(~direct) - 1)
        return RawMatrix.join([self._views, RawMatrix.of(converted)]).select(order)

    def floats(self, position: int) -> Floats:
        """A fresh copy of one column of numbers."""
        return self.numbers(np.array([position])).column(0)

    def coded(self, position: int) -> Coded:
        """A column as numbered levels."""
        if position not in self._coded:
            self._coded[position] = Coded.of(self.series(position))
        return self._coded[position]

    def missing(self, position: int) -> Mask:
        """The missing entries of a column, blank text included."""
        kind = self.kind(position)
        if kind == "number":
            return np.isnan(self.floats(position))
        if kind in ("text", "category"):
            return self.coded(position).codes < 0
        return self.series(position).isna().to_numpy()
