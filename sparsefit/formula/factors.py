"""The atoms that are more than a column of numbers: factors and transforms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import warn
from sparsefit._wording import listed, shown
from sparsefit.formula.expression import Expression, run
from sparsefit.formula.transforms import Marked
from sparsefit.tables import screening
from sparsefit.tables.levels import Coded, contrast_coding, plain_level
from sparsefit.tables.limits import check_term_size
from sparsefit.tables.table import Table, as_floats, kind_of

# An entry per row of the table: the number of a level, or a row of numbers. Rows that
# were not computed hold -1 or NaN.
Values = Any
# The caller's variables that a piece of code uses, or None once the fit is over.
Live = Mapping[str, Any] | None
# Code is run again on this many rows, to see whether it treats each row on its own.
TRIAL_ROWS = 16


@dataclass(frozen=True, eq=False)
class Factor:
    """How an atom becomes columns: a factor if it has `levels`, else numbers.

    `full` and `reduced` are the suffixes of its columns, without and with a constant
    elsewhere in the model; `reduced` is None if the two do not differ. `contrast`
    gives the reduced columns: the positions of those to keep, or a matrix with a row
    per level. Without an `expression`, the label is a column's name. Code is `rowwise`
    unless a row's value was seen to depend on the other rows.
    """

    label: str
    full: list[str]
    expression: Expression | None = None
    levels: list[Any] | None = None
    reduced: list[str] | None = None
    contrast: Any = None
    rowwise: bool = True

    @property
    def variables(self) -> list[str]:
        if self.expression is None:
            return [self.label]
        return list(self.expression.columns.values())

    def suffixes(self, reduced: bool) -> list[str]:
        return self.reduced if reduced and self.reduced is not None else self.full

    def columns(self, values: Values, reduced: bool) -> Any:
        """The atom's columns. Dummies are truth values, an eighth the size."""
        if self.levels is None:
            return values[:, self.contrast] if reduced else values
        if reduced and self.contrast.ndim == 2:
            return self.contrast.T.take(values, axis=1).T
        chosen = self.contrast if reduced else np.arange(len(self.levels))
        return (chosen[:, None] == values).T


def learn_column(
    table: Table, position: int, rows: Indices | None, named: bool, notes: list[str]
) -> tuple[Factor, Values]:
    """The coding and values of a column that is not numeric, from the training rows.

    A column that is not `named` in the formula came in through the dot.
    """
    label, kind = table.names[position], table.kind(position)
    screening.check_kind(label, kind, table.series(position))
    whole = table.coded(position)
    coded = whole.on(rows)
    screening.check_levels(label, whole, coded, named)
    declared = whole.levels if whole.declared else None
    factor = _code_levels(label, None, coded.levels, declared, None, notes)
    return factor, _spread(coded.codes, rows, table.height)


def learn_code(
    expression: Expression,
    table: Table,
    rows: Indices | None,
    live: Live,
    notes: list[str],
) -> tuple[Factor, Values]:
    """The coding and values of a piece of code, from the training rows."""
    label, result = expression.label, _compute(expression, table, rows, live)
    values: Values
    if isinstance(result, pd.Series) and (kind := kind_of(result)) != "number":
        screening.check_kind(label, kind, result)
        if kind == "text" and not expression.has_text:
            whole = _coded(label, result, table, rows)
            screening.check_levels(label, whole, whole, named=True)
        result = Marked(result)
    if isinstance(result, Marked):
        whole = _coded(label, result.values, table, rows)
        coded, declared = whole.on(None), whole.levels if whole.declared else None
        if result.levels is not None:
            declared = list(dict.fromkeys(map(plain_level, result.levels)))
        factor = _code_levels(
            label, expression, coded.levels, declared, result.contrasts, notes
        )
        values = coded.renumber(label, factor.levels or [])
    else:
        values, suffixes = _numbers(label, result, table, rows)
        factor = Factor(label, suffixes, expression)
        if _metadata(result, "spans_intercept") and len(suffixes) > 1:
            others = np.arange(1, len(suffixes))
            factor = replace(factor, reduced=suffixes[1:], contrast=others)
    if not (expression.is_standard or _is_rowwise(factor, values, table, rows, live)):
        factor = replace(factor, rowwise=False)
    return factor, _spread(values, rows, table.height)


def apply_factor(factor: Factor, table: Table) -> Values:
    """An atom's values on new rows, coded as in the fit."""
    missing = np.zeros(table.height, dtype=bool)
    for name in factor.variables:
        missing |= table.missing(table.positions[name])
    rows = np.flatnonzero(~missing) if missing.any() else None
    if missing.all():
        width = () if factor.levels is not None else (len(factor.full),)
        return _spread(np.empty((0, *width)), np.arange(0), table.height)
    if not factor.rowwise:
        warn(
            f"The term {shown(factor.label)} depends on the other rows, so on new data "
            "it does not mean what it did in the fit. Compute it once for all rows, or "
            "use scale(), center(), poly() or bs(), which remember the training data."
        )
    return _spread(_transform(factor, table, rows, None), rows, table.height)


def _spread(values: Any, rows: Indices | None, height: int) -> Values:
    if rows is None:
        return values
    blank = -1 if values.ndim == 1 else np.nan
    full = np.full((height, *values.shape[1:]), blank, order="F")
    full[rows] = values
    return full


def _compute(
    expression: Expression, table: Table, rows: Indices | None, live: Live
) -> Any:
    """The code's result on the rows: a Series, a Marked one, or several columns."""
    try:
        result = run(expression, table, rows, live)
    except ValueError:
        for name in expression.columns.values():  # The likeliest cause comes first.
            if table.kind(table.positions[name]) == "text":
                screening.check_numbers_as_text(
                    name, table.coded(table.positions[name])
                )
        raise
    marked = isinstance(result, Marked)
    values = result.values if marked else result
    inner = getattr(values, "__wrapped__", values)
    first: Any = next(iter(inner.values()), None) if isinstance(inner, dict) else inner
    shape, height = np.shape(first), table.height if rows is None else len(rows)
    if shape[:1] != (height,) or len(shape) > (1 if marked else 2) or 0 in shape:
        raise ValueError(
            f"The term {shown(expression.label)} must give a value for each of the "
            f"{height:,} rows in use, but its shape is {shape}."
        )
    if len(shape) == 1 and first is inner:
        values = inner if isinstance(inner, pd.Series) else pd.Series(inner)
    return replace(result, values=values) if marked else values


def _metadata(result: Any, name: str) -> Any:
    return getattr(getattr(result, "__formulaic_metadata__", None), name, None)


def _numbers(
    label: str, result: Any, table: Table, rows: Indices | None
) -> tuple[Floats, list[str]]:
    """The result of a transform as a matrix, and the suffixes of its columns."""
    if isinstance(result, pd.Series):
        matrix, suffixes = as_floats(result)[:, None], [""]
    else:
        names = _metadata(result, "column_names")
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict | pd.DataFrame):
            names = list(result)
            result = np.transpose([result[name] for name in names])
        if np.asarray(result).dtype.kind not in "biuf":
            raise ValueError(f"The columns of {shown(label)} must all be real numbers.")
        matrix = np.array(result, dtype=np.float64, order="F")
        suffixes = [f"[{name}]" for name in names or range(matrix.shape[1])]
    _check_defined(label, np.isfinite(matrix), table, rows)
    return matrix, suffixes


def _coded(label: str, values: pd.Series, table: Table, rows: Indices | None) -> Coded:
    try:
        coded = Coded.of(values)
    except TypeError:
        raise ValueError(
            f"The term {shown(label)} holds values such as {shown(values.iloc[0])}, "
            "which cannot be levels. Convert them to text."
        ) from None
    _check_defined(label, coded.codes >= 0, table, rows)
    return coded


def _check_defined(label: str, sound: Any, table: Table, rows: Indices | None) -> None:
    if not sound.all():
        bad = np.flatnonzero(~sound.reshape(len(sound), -1).all(axis=1))
        first = table.row(bad[0] if rows is None else rows[bad[0]])
        raise ValueError(
            f"The term {shown(label)} is infinite or undefined in {len(bad):,} of the "
            f"rows, first in row {first}. Drop those rows or change the transform, as "
            "in log(x + 1)."
        )


def _code_levels(
    label: str,
    expression: Expression | None,
    levels: list[Any],
    declared: list[Any] | None,
    contrasts: Any,
    notes: list[str],
) -> Factor:
    """The factor with the `levels` that occur, in the `declared` order if any."""
    check_term_size(label, len(levels), "levels")
    if declared is not None:
        present, allowed = set(levels), set(declared)
        if strays := [level for level in levels if level not in allowed]:
            raise ValueError(
                f"The levels of {shown(label)} lack {listed(strays)}. Add them, or "
                "drop those rows."
            )
        levels = [level for level in declared if level in present]
        if unused := [level for level in declared if level not in present]:
            notes.append(f"Levels of {shown(label)} with no rows: {listed(unused)}.")
    full = [f"[{level}]" for level in levels]
    if len(levels) == 1:
        # It keeps its one column, so that every term has a parameter.
        notes.append(f"The factor {shown(label)} has only one level.")
        return Factor(label, full, expression, levels)
    try:
        reduced, contrast = contrast_coding(levels, contrasts)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The contrasts of {shown(label)} do not suit its levels, "
            f"{listed(levels)}. {error}"
        ) from None
    return Factor(label, full, expression, levels, reduced, contrast)


def _transform(
    factor: Factor, table: Table, rows: Indices | None, live: Live
) -> Values:
    label, levels = factor.label, factor.levels or []
    if factor.expression is None:
        return table.coded(table.positions[label]).on(rows).renumber(label, levels)
    result = _compute(factor.expression, table, rows, live)
    if levels:
        column = result.values if isinstance(result, Marked) else result
        return _coded(label, column, table, rows).on(None).renumber(label, levels)
    if isinstance(result, pd.Series) and kind_of(result) != "number":
        raise ValueError(
            f"The term {shown(label)} was a number in the fit, and is now "
            f"{shown(result.iloc[0])}. Convert its columns with pandas.to_numeric."
        )
    values, suffixes = _numbers(label, result, table, rows)
    if suffixes != factor.full:
        raise ValueError(
            f"The term {shown(label)} gives other columns than it did in the fit. "
            "Compute it once for all rows, or write a factor as C(x)."
        )
    return values


def _is_rowwise(
    factor: Factor, values: Values, table: Table, rows: Indices | None, live: Live
) -> bool:
    """Whether a few rows alone give the values that they gave among all."""
    few = np.arange(len(values) - 1, -1, -max(2, len(values) // TRIAL_ROWS))
    try:
        again = _transform(factor, table, few if rows is None else rows[few], live)
    except ValueError:
        return False
    return np.allclose(again, values[few], rtol=1e-9, atol=1e-9 * np.ptp(values))
