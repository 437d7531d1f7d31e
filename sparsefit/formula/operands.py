"""The values that pass through a term's code: their rows, gaps and arithmetic."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Mask
from sparsefit.formula.transforms import Marked
from sparsefit.tables.levels import Coded
from sparsefit.tables.table import kind_of

ARRAYS = (
    np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray
)
CAN_OVERFLOW: set[Any] = {operator.add, operator.sub, operator.mul, operator.pow}
CAN_OVERFLOW |= {np.add, np.subtract, np.multiply, np.power, np.square}


def unwrap(value: Any) -> Any:
    """A value without the wrapper of ``C()`` or of formulaic."""
    value = value.values if isinstance(value, Marked) else value
    return getattr(value, "__wrapped__", value)


def _kind(value: Any) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", ""))


def is_per_row(value: Any, index: pd.Index) -> bool:
    """Whether a value has an entry for each row, or is columns that have."""
    value = unwrap(value)
    if isinstance(value, dict):
        return bool(value) and all(is_per_row(each, index) for each in value.values())
    if isinstance(value, pd.Series | pd.DataFrame) and value.index.names != index.names:
        return len(value) == len(index) and isinstance(value.index, pd.RangeIndex)
    if isinstance(value, list):
        return len(value) == len(index)
    return isinstance(value, ARRAYS) and value.shape[:1] == (len(index),)


def gaps_in(value: Any) -> Mask:
    """The rows in which such a value is missing, or is blank text."""
    value = unwrap(value)
    if isinstance(value, dict):
        return np.any([gaps_in(each) for each in value.values()], axis=0)
    if isinstance(value, list):
        value = pd.Series(value)
    if isinstance(value, pd.Series) and _kind(value) in "OU":
        try:
            return Coded.of(value).codes < 0
        except TypeError:  # Lists and the like have no levels.
            pass
    if isinstance(value, pd.Series) and _kind(value) == "f":
        return np.isnan(value.to_numpy(np.float64, na_value=np.nan))
    if isinstance(value, pd.MultiIndex):
        value = value.to_frame()
    gaps = np.asarray(pd.isna(value))
    return np.asarray(gaps.any(axis=tuple(range(1, gaps.ndim))))


def width_of(value: Any) -> int:
    """The number of columns in such a value."""
    value = unwrap(value)
    return len(value) if isinstance(value, dict) else math.prod(np.shape(value)[1:])


def map_columns(value: Any, change: Callable[[Any], Any]) -> Any:
    """A value with each array in it changed, in the same wrappers."""
    if isinstance(value, Marked):
        return replace(value, values=map_columns(value.values, change))
    if hasattr(value, "__formulaic_metadata__"):
        inner = map_columns(value.__wrapped__, change)
        return type(value)(inner, metadata=value.__formulaic_metadata__)
    if isinstance(value, dict):
        return {name: map_columns(each, change) for name, each in value.items()}
    return change(np.asarray(value) if isinstance(value, list) else value)


def on_rows(value: Any, rows: Mask | None) -> Any:
    """The marked rows of a value; None marks all."""
    if rows is None or value is None:
        return value
    return map_columns(value, lambda array: array[rows])


def spread(value: Any, rows: Mask, index: pd.Index) -> Any:
    """The inverse of `on_rows`, with gaps in the other rows."""
    places = np.where(rows, np.cumsum(rows) - 1, -1)

    def fill(array: Any) -> Any:
        if isinstance(array, pd.DataFrame):
            numbers = array.astype(np.float64).reset_index(drop=True)
            return numbers.reindex(places).set_axis(index)
        if not isinstance(array, pd.Series):
            return pd.api.extensions.take(np.asarray(array), places, allow_fill=True)
        # Whole numbers and truth values may be levels, so they must not become floats.
        is_plain = isinstance(array.dtype, np.dtype) and _kind(array) in "biu"
        entries = pd.array(array.to_numpy()) if is_plain else array.array
        return pd.Series(entries.take(places, allow_fill=True), index)

    return map_columns(value, fill)


def compute_exactly(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Arithmetic in which truth values count and whole numbers do not wrap round."""
    if function in (operator.add, operator.sub) and _kind(args[0]) == "b":
        args = _doubles(args[0]), args[1]
    kinds = {"i" if type(each) is int else _kind(each) or "?" for each in args}
    if function not in CAN_OVERFLOW or not kinds <= set("biu") or kinds == {"b"}:
        return function(*args)
    if not any(map(_kind, args)):
        return function(*args)
    wide = function(*map(_doubles, args))
    sizes = np.asarray(wide)
    unfit = (np.abs(sizes) >= 2.0**62) | (sizes % 1 > 0) | (sizes < 0) & ("u" in kinds)
    return wide if unfit.any() else function(*args)


def _doubles(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return pd.Series(value.to_numpy(np.float64, na_value=np.nan), value.index)
    return value.astype(np.float64) if _kind(value) else float(value)


def in_days(value: Any) -> Any:
    """Dates as the days since 1970 in UTC, and durations as days; all else as it is."""
    if not (isinstance(value, ARRAYS) and value.ndim == 1):
        return value
    if kind_of(times := pd.Series(value)) != "date":
        return value
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.to_timestamp()
    if times.dtype.kind == "m":
        return pd.to_timedelta(times) / pd.Timedelta(days=1)
    if times.dtype.kind != "M" or isinstance(times.dtype, pd.ArrowDtype):
        times = times.astype(object)
    since = pd.to_datetime(times, utc=True) - pd.Timestamp("1970", tz="UTC")
    return since / pd.Timedelta(days=1)


def call_stateful(
    function: Callable[..., Any],
    args: tuple[Any, ...],
    named: dict[str, Any],
    state: dict[str, Any],
    index: pd.Index,
    kept: Mask | None,
) -> Any:
    """A transform of the rows that have a value, learnt from the `kept` among them."""
    if not (args and is_per_row(args[0], index)):
        return function(*args, _state=state, **named)
    x, usable = args[0], ~gaps_in(args[0])
    if _kind(x) in tuple("biuf"):
        x = _doubles(x)
        usable &= np.isfinite(np.asarray(x)).reshape(len(index), -1).all(axis=1)

    def transform(rows: Mask) -> Any:
        part = x if rows.all() else on_rows(x, rows)
        return function(part, *args[1:], _state=state, **named)

    if kept is not None and (usable & ~kept).any():
        transform(usable & kept)
    value = transform(usable)
    return value if usable.all() else spread(value, usable, index)
