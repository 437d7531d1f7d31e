"""Columns as code sees them: in their own dtypes, and at prediction in the fit's."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sparsefit._storage import State, pack_values, unpack_values
from sparsefit._wording import listed, shown
from sparsefit.tables.rows import check_numbers
from sparsefit.tables.screening import check_numbers_as_text
from sparsefit.tables.table import Table, as_floats, kind_of


def own_column(table: Table, position: int) -> pd.Series:
    """A column as it is, but for numbers held as objects or in narrow integers."""
    values = table.series(position).set_axis(table.frame.index)
    values = values.rename(table.names[position])
    if table.kind(position) != "number":
        return values
    if values.dtype.kind not in "biuf":
        held = types.infer_dtype(values)
        if (
            held not in ("boolean", "integer")
            or as_floats(values).max(initial=0) > 2e18
        ):
            return as_doubles(values)
        return _cast(values, np.dtype(bool if held == "boolean" else np.int64))
    if values.dtype.kind in "iu" and not (values > np.iinfo(np.int64).max).any():
        is_plain = isinstance(values.dtype, np.dtype)
        return values.astype(np.int64 if is_plain else "Int64")
    return values


def as_doubles(values: pd.Series) -> pd.Series:
    """A copy, with numbers in double precision and truth values and text as NumPy's."""
    if (kind := kind_of(values)) != "number":
        return values.astype(object) if kind == "text" else values.copy()
    if values.dtype.kind == "b" and not values.hasnans:
        return values.astype(bool)
    return pd.Series(as_floats(values), values.index, name=values.name)


def _cast(values: pd.Series, dtype: Any) -> pd.Series:
    """Numbers in a dtype, or in its nullable twin if they have gaps."""
    if isinstance(dtype, np.dtype) and dtype.kind in "biu" and values.hasnans:
        dtype = {"b": "boolean", "i": "Int64", "u": "UInt64"}[dtype.kind]
    return values.astype(dtype)


def pack_dtype(values: pd.Series) -> State:
    """What `conform` must know of a training column, in plain form."""
    kind: str = kind_of(values)
    dtype = values.dtype
    if kind == "text" and types.infer_dtype(values) != "string":
        kind = "other"
    if isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype):
        return {"kind": kind, "empty": pack_values(values.iloc[:0])}
    if dtype == np.dtype(object) and types.infer_dtype(values) == "date":
        kind = "day"
    return {"kind": kind, "name": str(dtype)}


def unpack_dtype(packed: State) -> Any:
    if "empty" in packed:
        return unpack_values(packed["empty"]).dtype
    with suppress(ImportError, NotImplementedError, TypeError):
        return types.pandas_dtype(packed["name"])
    return np.dtype(object)


def conform(table: Table, position: int, packed: State, source: str) -> pd.Series:
    """A column of new rows in the training dtype, for the code in `source`."""
    values, kind = own_column(table, position), table.kind(position)
    dtype, is_empty = unpack_dtype(packed), table.missing(position).all()
    if packed["kind"] == "number":
        if is_empty:
            values = pd.Series(np.nan, values.index, name=values.name)
        elif kind != "number":
            if kind == "text":
                check_numbers_as_text(table.names[position], table.coded(position))
            check_numbers(table, np.array([position]), "was numeric in the fit")
        return _as_numbers(values, dtype)
    if packed["kind"] == "category":
        return _as_levels(values, table.missing(position), dtype, ".cat." in source)
    if packed["kind"] == "date" and dtype != np.dtype(object):
        return _as_times(values, dtype, kind == "number" and not is_empty)
    if packed["kind"] == "day":
        times = _as_times(values, np.dtype("M8[s]"), kind == "number" and not is_empty)
        return times.dt.date
    if packed["kind"] != "text":
        return values
    if kind not in ("text", "category") and not is_empty:
        if re.search(r"\b(to_\w+|astype)\(", source):  # It converts them itself.
            return values
        raise ValueError(
            f"The column {shown(values.name)} was text in the fit, but holds values "
            f"such as {shown(values.dropna().iloc[0])}. Convert it, or read it with "
            "dtype=str."
        )
    # pandas 2 takes "str", the text dtype of pandas 3, for one of NumPy's.
    return values.astype(object).astype(
        object if isinstance(dtype, np.dtype) else dtype
    )


def _as_numbers(values: pd.Series, dtype: Any) -> pd.Series:
    """Floats take the training precision; other dtypes only what they hold exactly."""
    if values.dtype == dtype:
        return values
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        cast = _cast(values, dtype)
        same = np.array_equal(as_floats(cast), as_floats(values), equal_nan=True)
        if same or dtype.kind == "f":
            return cast
    return values


def _as_levels(
    values: pd.Series, missing: Any, dtype: Any, uses_codes: bool
) -> pd.Series:
    given, levels = values.to_numpy(object), dtype.categories
    if levels.dtype.kind == "f" and kind_of(values) == "number":
        given = as_floats(values).astype(levels.to_numpy().dtype)
    unseen = pd.unique(given[~missing & (levels.get_indexer(given) < 0)])
    if len(unseen):
        was_text = any(isinstance(level, str) for level in levels)
        if dtype.ordered or uses_codes or was_text != isinstance(unseen[0], str):
            raise ValueError(
                f"The factor {shown(values.name)} holds levels that the fit has not "
                f"seen: {listed(unseen.tolist())}. Its levels are "
                f"{listed(levels.tolist())}. Recode those rows or set them to missing."
            )
        levels = levels.append(pd.Index(unseen.tolist()))
    codes = np.where(missing, -1, levels.get_indexer(given))
    array = pd.Categorical.from_codes(codes, levels, dtype.ordered)
    return pd.Series(array, values.index, name=values.name)


def _as_times(values: pd.Series, dtype: Any, is_number: bool) -> pd.Series:
    """Dates or durations in the training unit and time zone."""
    if values.dtype == dtype:
        return values
    if values.isna().all():
        return pd.Series(None, values.index, dtype, values.name)
    problem = f"of dtype {dtype} in the fit, but now holds {values.dtype}"
    with suppress(TypeError, ValueError, NotImplementedError):
        times = values.astype(object) if values.dtype.kind not in "mM" else values
        if dtype.kind == "M" and not is_number:
            # Any other way to write a date leaves the order of day and month open.
            times = pd.to_datetime(times, format="ISO8601")
            zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
            if (zone is None) != (times.dt.tz is None):
                problem += ", and only one of them has a time zone"
                raise ValueError
        if not is_number:
            return times.astype(dtype)
    raise ValueError(
        f"The column {shown(values.name)} held dates or times {problem}. Convert it, "
        "as with pandas.to_datetime and .dt.tz_localize."
    )
