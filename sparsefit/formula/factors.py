"""The atoms that are more than a column of numbers: factors and transforms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import warn
from sparsefit._storage import unpack_object
from sparsefit._wording import counted, listed, shown
from sparsefit.formula.computed import (
    check_own_gaps,
    incomplete_rows,
    own_columns,
    recompute,
)
from sparsefit.formula.evaluation import Outcome, run
from sparsefit.formula.expression import Expression
from sparsefit.formula.operands import map_columns
from sparsefit.formula.transforms import Marked
from sparsefit.tables import screening
from sparsefit.tables.levels import Coded, contrast_coding, is_treatment
from sparsefit.tables.limits import MAX_LEVELS, MAX_TERM_COLUMNS, check_term_size
from sparsefit.tables.table import Table, as_floats, kind_of

# An entry per row of the table: the number of a level, or a row of numbers. Rows that
# were not computed hold -1 or NaN.
Values = Any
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

    def number(self, coded: Coded) -> Indices:
        """New rows' positions among the levels."""
        return coded.renumber(self.label, self.levels or [])

    def coding(self, reduced: bool) -> csr_array:
        """A factor's columns at each of its levels."""
        if reduced and self.contrast.ndim == 2:
            return csr_array(self.contrast)
        dummies = eye_array(len(self.full), format="csr")
        return dummies[:, self.contrast] if reduced else dummies

    def row_entries(self, reduced: bool) -> float:
        """How many of the atom's columns are not zero in a row, on average."""
        if self.levels is None:
            return len(self.suffixes(reduced))
        if reduced and self.contrast.ndim == 2:
            return np.count_nonzero(self.contrast) / len(self.levels)
        return 1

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
    factor = code_levels(label, None, coded.levels, declared, None, notes)
    note_baseline(label, coded, notes)
    return factor, _spread(coded.codes, rows, table.height)


def note_baseline(label: str, coded: Coded, notes: list[str]) -> None:
    if (counts := coded.counts())[0] == 1 and counts.max() >= 10:
        baseline = shown(coded.levels[0])
        notes.append(
            f"The first level of {shown(label)}, {baseline}, has only one row."
        )


def learn_code(
    expression: Expression,
    outcome: Outcome,
    table: Table,
    rows: Indices | None,
    live: Mapping[str, Any],
    notes: list[str],
) -> tuple[Factor, Values]:
    """The coding and values of a piece of code, from the training rows."""
    label, result = expression.label, _take(outcome.value, rows)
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
            declared = result.declared
        factor = code_levels(
            label, expression, coded.levels, declared, result.contrasts, notes
        )
        values = coded.renumber(label, factor.levels or [])
    else:
        values, suffixes = _numbers(label, result, table, rows)
        factor = Factor(label, suffixes, expression)
        if _metadata(result, "spans_intercept") and len(suffixes) > 1:
            others = np.arange(1, len(suffixes))
            factor = replace(factor, reduced=suffixes[1:], contrast=others)
    if expression.is_standard or _is_rowwise(factor, values, table, rows, live):
        check_own_gaps(expression, table, outcome)
        if filled := int(_take(incomplete_rows(expression, table), rows).sum()):
            notes.append(
                f"The term {shown(label)} gives a value to {counted(filled, 'row')} "
                "where its columns lack one."
            )
        return factor, _spread(values, rows, table.height)
    # An array that looked like a summary, such as np.diff(x), follows the rows too.
    for key, packed in list(expression.summaries.items()):
        if np.ndim(unpack_object(packed)):
            del expression.summaries[key]
    if not outcome.whole:
        warn(
            f"The term {shown(label)} depends on the other rows and fails on "
            "incomplete ones, so it was computed as if those were not there."
        )
    return replace(factor, rowwise=False), _spread(values, rows, table.height)


def apply_factor(factor: Factor, table: Table) -> Values:
    """An atom's values on new rows, coded as in the fit."""
    label, expression = factor.label, factor.expression
    if expression is None:
        return factor.number(table.coded(table.positions[label]).on(None))
    outcome = Outcome(None, np.ones(0, dtype=bool))
    if table.height:
        outcome = recompute(expression, table)
        if factor.rowwise:
            check_own_gaps(expression, table, outcome)
    if outcome.gaps.all():
        width = () if factor.levels is not None else (len(factor.full),)
        return _spread(np.empty((0, *width)), np.arange(0), table.height)
    if not factor.rowwise:
        warn(
            f"The term {shown(label)} depends on the other rows, so on new data it "
            "does not mean what it did in the fit. Compute it once for all rows, or "
            "use scale(), center(), poly() or bs(), which remember the training data."
        )
    rows = np.flatnonzero(~outcome.gaps) if outcome.gaps.any() else None
    return values_on(factor, outcome, table, rows)


def values_on(
    factor: Factor, outcome: Outcome | None, table: Table, rows: Indices | None
) -> Values:
    """The same on some rows, from what the atom's code returned if it has any."""
    if outcome is None:
        values = factor.number(table.coded(table.positions[factor.label]).on(rows))
    else:
        values = _encode(factor, _take(outcome.value, rows), table, rows)
    return _spread(values, rows, table.height)


def _take(result: Any, rows: Indices | None) -> Any:
    """Some rows of what code returned, in the same wrapper."""
    return (
        result if rows is None else map_columns(result, lambda v: v.take(rows, axis=0))
    )


def _spread(values: Any, rows: Indices | None, height: int) -> Values:
    if rows is None:
        return values
    blank = -1 if values.ndim == 1 else np.nan
    full = np.full((height, *values.shape[1:]), blank, order="F")
    full[rows] = values
    return full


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


def code_levels(
    label: str,
    expression: Expression | None,
    levels: list[Any],
    declared: list[Any] | None,
    contrasts: Any,
    notes: list[str],
) -> Factor:
    """The factor with the `levels` that occur, in the `declared` order if any."""
    most = MAX_LEVELS if is_treatment(contrasts) else MAX_TERM_COLUMNS
    check_term_size(label, len(levels), "levels", most)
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


def _encode(factor: Factor, result: Any, table: Table, rows: Indices | None) -> Values:
    """What code returned for some rows, coded as in the fit."""
    label = factor.label
    if factor.levels:
        column = result.values if isinstance(result, Marked) else result
        return factor.number(_coded(label, column, table, rows).on(None))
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
    factor: Factor,
    values: Values,
    table: Table,
    rows: Indices | None,
    live: Mapping[str, Any],
) -> bool:
    """Whether a few rows alone, or one, give the values that they gave among all."""
    assert factor.expression is not None
    columns = own_columns(factor.expression, table)
    spaced = np.arange(len(values) - 1, -1, -max(2, len(values) // TRIAL_ROWS))
    first = values.reshape(len(values), -1)[:, :1]
    # Code that fills gaps may take from other rows only there.
    filled = np.flatnonzero(_take(incomplete_rows(factor.expression, table), rows))[
        :TRIAL_ROWS
    ]
    for few in filter(len, (spaced, first.argmin(0), first.argmax(0), filled)):
        chosen = few if rows is None else rows[few]
        given = {alias: each.take(chosen) for alias, each in columns.items()}
        try:
            outcome = run(factor.expression, given, table.frame.index[chosen], live)
            if outcome.gaps.any():
                return False
            again = _encode(factor, outcome.value, table, chosen)
        except ValueError:
            return False
        if not np.allclose(again, values[few], rtol=1e-6, atol=1e-9 * np.ptp(values)):
            return False
    return True
