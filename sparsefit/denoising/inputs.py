"""From the caller's array, Series or DataFrame to checked numbers, and back."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_choice
from sparsefit.families import find_family


def read_numbers(values: Any, name: str = "y", first_row: int = 0) -> Floats:
    """A finite float64 copy. Errors count positions from `first_row`."""
    array = _convert(values, name)
    if not array.ndim:
        raise TypeError(f"{name} must be an array of numbers, not {values!r}.")
    if not array.size:
        raise ValueError(f"{name} is empty.")
    if not (finite := np.isfinite(array)).all():
        place = np.unravel_index(np.argmin(finite), array.shape)
        problem = "a missing value (NaN)" if np.isnan(array[place]) else "an infinity"
        raise ValueError(
            f"{name} has {problem} at {_position(values, place, first_row)}. "
            "Remove or interpolate such values first."
        )
    return array


def check_counts(counts: Floats, original: Any) -> None:
    """Raise unless all values are whole and non-negative."""
    if (wrong := (counts < 0) | (counts != np.round(counts))).any():
        place = np.unravel_index(np.argmax(wrong), counts.shape)
        raise ValueError(
            f"family='poisson' needs counts, but y has {counts[place]:g} at "
            f"{_position(original, place)}. Pass the raw counts, or leave family out."
        )


def is_poisson(family: Any) -> bool:
    """Whether `family`, a name or a statsmodels family, is Poisson and not Gaussian."""
    names, when = ("gaussian", "poisson"), "for sequences and signals"
    name = family if isinstance(family, str) else find_family(family).name
    return check_choice("family", name, names, when) == "poisson"


def check_aligned(name: str, values: Any, y: Any, size: int) -> None:
    """Raise unless `values` has one entry for each of y's, under the same labels."""
    if np.shape(values) != (size,):
        raise ValueError(
            f"{name} must hold one value for each of the {size:,} in y, but has shape "
            f"{np.shape(values)}."
        )
    labelled = isinstance(values, pd.Series) and isinstance(y, pd.Series | pd.DataFrame)
    if labelled and not values.index.equals(y.index):
        raise ValueError(
            f"{name} and y have different indexes. Align them, or pass "
            f"{name}.to_numpy() to match them by position."
        )


def read_groups(groups: Any, y: Any, size: int) -> Indices:
    """Each value's block, numbered in the sorted order of the labels."""
    check_aligned("groups", groups, y, size)
    codes, _ = pd.factorize(pd.Series(groups), sort=True)
    if codes.min() < 0:
        raise ValueError(
            f"groups has a missing label at position {codes.argmin()}. Give every "
            "value a group."
        )
    return codes


def like(original: Any, values: Floats) -> Any:
    """`values` with the labels of a pandas `original`, and float32 if that was."""
    frame = isinstance(original, pd.DataFrame)
    dtypes = original.dtypes if frame else [getattr(original, "dtype", None)]
    single = all(isinstance(each, np.dtype) and each == np.float32 for each in dtypes)
    array = values.astype(np.float32) if single else values
    if frame:
        return pd.DataFrame(array, original.index, original.columns)
    if isinstance(original, pd.Series):
        return pd.Series(array, original.index, name=original.name)
    return array


def _convert(values: Any, name: str) -> Floats:
    if isinstance(values, pd.DataFrame):
        columns = [
            _convert(column, f"Column {label!r} of {name}")
            for label, column in values.items()
        ]
        return np.column_stack(columns) if columns else np.empty((len(values), 0))
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, _convert(values.data, name))
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind in "biuf":
        return array.astype(float)
    missing = pd.isna(array) if array.dtype == object else np.zeros(array.shape, bool)
    for value in array[~missing]:
        if array.dtype != object or not isinstance(value, Real | Decimal | np.bool_):
            raise TypeError(
                f"{name} must hold real numbers, but has {value!r}. Convert it, with "
                "pandas.to_numeric for text, or leave it out."
            )
    return np.where(missing, np.nan, array).astype(float)


def _position(values: Any, place: tuple[Any, ...], first_row: int = 0) -> str:
    row, *rest = map(int, place)
    text = f"position {(row + first_row, *rest) if rest else row + first_row}"
    if isinstance(values, pd.DataFrame):
        return f"{text} (row {values.index[row]}, column {values.columns[rest[0]]!r})"
    if isinstance(values, pd.Series):
        return f"{text} (index {values.index[row]})"
    return text
