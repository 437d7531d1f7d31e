"""The stored form of results: built-in values and NumPy arrays under a version stamp.

A result's ``__getstate__`` returns ``stamp(fields)`` and its ``__setstate__`` reads
``unstamp(state)``. To change a field, raise `FORMAT` and convert the older states in
`unstamp`. The result classes' import paths are part of the format.
"""

from datetime import date, time, timedelta, timezone
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

FORMAT = 2

State = dict[str, Any]
SCALARS = int | float | str | np.generic | Decimal | date | time | timedelta


def stamp(fields: State) -> State:
    """Mark plain fields with the current format."""
    return {"format": FORMAT, **fields}


def unstamp(state: State) -> State:
    """The fields of a stored result, in the current format."""
    # Format 2 only added fields, and their defaults mean what format 1 did.
    if state.get("format") not in range(1, FORMAT + 1):
        raise ValueError(
            f"This result was stored in format {state.get('format')}, and this release "
            f"reads formats up to {FORMAT}. Upgrade sparsefit to open it."
        )
    return {key: value for key, value in state.items() if key != "format"}


def pack_values(values: pd.Index | pd.Series) -> State:
    """A column or a flat index without pandas, whose pickles vary by version."""
    dtype = values.dtype
    if isinstance(values, pd.RangeIndex):
        return {"range": (values.start, values.stop, values.step)}
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "codes": np.asarray(pd.Categorical(values).codes),
            "levels": pack_values(dtype.categories),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = pd.DatetimeIndex(values).tz_convert(None)
        return {"array": utc.to_numpy(), "zone": _pack_zone(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"ordinals": pd.PeriodIndex(values).asi8, "dtype": str(dtype)}
    if isinstance(dtype, pd.IntervalDtype):
        bins = pd.IntervalIndex(values)
        ends = [pack_values(bins.left), pack_values(bins.right)]
        return {"ends": ends, "closed": bins.closed}
    if isinstance(dtype, np.dtype):
        return {"array": values.to_numpy()}
    array = np.where(pd.isna(values), None, values.to_numpy(object))
    if dtype.kind in "mM":  # Arrow's times come out as pandas' own objects.
        return pack_values(pd.Index(array))
    return {"array": array, "dtype": str(dtype)}


def _pack_zone(zone: Any) -> Any:
    """A time zone without pytz, which pandas 2 uses and pandas 3 does not install."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None else timezone(offset)


def unpack_values(state: State) -> pd.Index:
    """The inverse of `pack_values`."""
    if "range" in state:
        return pd.RangeIndex(*state["range"])
    if "codes" in state:
        levels = unpack_values(state["levels"])
        values = pd.Categorical.from_codes(state["codes"], levels, state["ordered"])
        return pd.CategoricalIndex(values)
    if "ordinals" in state:
        periods = pd.arrays.PeriodArray(state["ordinals"], dtype=state["dtype"])
        return pd.PeriodIndex(periods)
    if "ends" in state:
        left, right = map(unpack_values, state["ends"])
        return pd.IntervalIndex.from_arrays(left, right, state["closed"])
    array = state["array"]
    if "zone" in state:
        return pd.DatetimeIndex(array).tz_localize("UTC").tz_convert(state["zone"])
    # pandas 2 reads "str", the text dtype of pandas 3, as a request to print None.
    dtype = None if state.get("dtype") == "str" else state.get("dtype", array.dtype)
    try:
        return pd.Index(array, dtype=dtype, tupleize_cols=False)
    except (ImportError, NameError, NotImplementedError, TypeError, ValueError):
        # An Arrow type: pyarrow is missing, or pandas cannot read the type's name.
        return pd.Index(array, tupleize_cols=False)


def pack_index(index: pd.Index) -> State:
    """Any index, with its names, in plain form."""
    levels = [pack_values(index.get_level_values(i)) for i in range(index.nlevels)]
    return {"levels": levels, "names": list(index.names)}


def unpack_index(state: State) -> pd.Index:
    """The inverse of `pack_index`."""
    levels = [unpack_values(level) for level in state["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=state["names"])
    return levels[0].rename(state["names"][0])


def pack_frame(frame: pd.DataFrame) -> State:
    """A small DataFrame, such as a path, in plain form."""
    columns = {name: pack_values(column) for name, column in frame.items()}
    return {"columns": columns, "index": pack_index(frame.index)}


def unpack_frame(state: State) -> pd.DataFrame:
    """The inverse of `pack_frame`."""
    columns = {name: unpack_values(each) for name, each in state["columns"].items()}
    return pd.DataFrame(columns, index=unpack_index(state["index"]))


def pack_object(value: Any) -> Any:
    """A scalar, an array or a container of them in plain form, or else a TypeError."""
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return {"scalar": pack_values(pd.Index([value]))}
    if value is pd.NaT or value is pd.NA:
        return None
    if value is None or isinstance(value, SCALARS):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.copy()
    if isinstance(value, pd.Series):
        values, index = pack_values(value.copy()), pack_index(value.index)
        return {"series": values, "index": index}
    if isinstance(value, pd.DataFrame):
        return {"frame": pack_frame(value.copy())}
    if isinstance(value, pd.Index):
        return {"labels": pack_index(value.copy(deep=True))}
    if isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray):
        if value.ndim == 1:
            return {"entries": pack_values(pd.Series(value, copy=True))}
    elif type(value) is dict:
        return {"items": pack_object(list(value.items()))}
    elif type(value) in (list, tuple, set):
        return type(value)(map(pack_object, value))
    raise TypeError(f"A {type(value).__name__} has no plain form.")


def unpack_object(state: Any) -> Any:
    """The inverse of `pack_object`."""
    match state:
        case {"scalar": values}:
            return unpack_values(values)[0]
        case {"series": values, "index": index}:
            return pd.Series(unpack_values(values), unpack_index(index))
        case {"frame": frame}:
            return unpack_frame(frame)
        case {"labels": index}:
            return unpack_index(index)
        case {"entries": values}:
            return unpack_values(values).array
        case {"items": items}:
            return dict(unpack_object(items))
        case list() | tuple() | set():
            return type(state)(map(unpack_object, state))
    return state.copy() if isinstance(state, np.ndarray) else state
