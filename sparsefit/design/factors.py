"""The atoms that are more than a column of numbers: factors and transforms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import contrasts as formulaic_contrasts

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import warn
from sparsefit.design import screening
from sparsefit.design.expression import Expression, run
from sparsefit.design.limits import check_term_size
from sparsefit.design.table import Table, as_floats, kind_of
from sparsefit.design.transforms import Marked
from sparsefit.design.wording import listed, quoted, shown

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
    per level. Without an `expression`, the label is a column's name.
    """

    label: str
    full: list[str]
    expression: Expression | None = None
    levels: list[Any] | None = None
    reduced: list[str] | None = None
    contrast: Any = None
    rowwise: bool = True
    notes: list[str] = field(default_factory=list)

    @property
    def variables(self) -> list[str]:
        return (
            list(self.expression.columns.values()) if self.expression else [self.label]
        )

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


def plain_level(level: Any) -> Any:
    """A level as a built-in value, which any later release can unpickle."""
    if isinstance(level, np.number | np.bool_ | np.str_):
        level = level.item()
    if type(level) in (str, int, float, bool):
        return level
    return float(level) if isinstance(level, Real) else str(level)


def factorize(values: Any) -> tuple[Indices, list[Any]]:
    """Level numbers, and the levels that occur, in their own order or sorted."""
    if isinstance(values, list):
        values = pd.Series(values)
    codes, found = pd.factorize(values)
    if isinstance(found.dtype, pd.CategoricalDtype):
        order = np.argsort(found.codes).tolist()
        levels = list(map(plain_level, found))
    else:
        levels = list(map(plain_level, np.asarray(found, dtype=object)))
        keys = [(isinstance(level, str), level) for level in levels]
        order = sorted(range(len(levels)), key=keys.__getitem__)
    ranks = np.append(np.argsort(order), -1)
    return ranks[codes], [levels[place] for place in order]


def _spread(values: Any, rows: Indices | None, height: int) -> Values:
    if rows is None:
        return values
    is_factor = values.ndim == 1
    full = np.full((height, *values.shape[1:]), -1 if is_factor else np.nan, order="F")
    full[rows] = values
    return full


def _compute(
    label: str,
    expression: Expression | None,
    table: Table,
    rows: Indices | None,
    live: Mapping[str, Any] | None = None,
) -> Any:
    """The atom's values on the rows: a Series, a Marked one, or several columns."""
    if expression is None:
        column = table.series(table.positions[label])
        return column if rows is None else column.take(rows)
    try:
        result = run(expression, table, rows, live)
    except ValueError:
        for name in expression.columns.values():  # The likeliest cause comes first.
            if table.kind(table.positions[name]) == "text":
                codes, levels = factorize(_compute(name, None, table, rows))
                screening.check_numbers_as_text(name, levels, np.bincount(codes))
        raise
    marked = isinstance(result, Marked)
    values = result.values if marked else result
    inner = getattr(values, "__wrapped__", values)
    first: Any = next(iter(inner.values()), None) if isinstance(inner, dict) else inner
    shape, height = np.shape(first), table.height if rows is None else len(rows)
    if shape[:1] != (height,) or len(shape) > 2 - marked or 0 in shape:
        raise ValueError(
            f"The term {shown(label)} must give a value for each of the {height:,} "
            f"rows in use, but its shape is {shape}."
        )
    if len(shape) == 1 and first is inner:
        values = inner if isinstance(inner, pd.Series) else pd.Series(inner)
    return replace(result, values=values) if marked else values


def _numbers(label: str, result: Any) -> tuple[Floats, list[str]]:
    """The result of a transform as a matrix, and the suffixes of its columns."""
    if isinstance(result, pd.Series):
        return as_floats(result)[:, None], [""]
    names = getattr(
        getattr(result, "__formulaic_metadata__", None), "column_names", None
    )
    result = getattr(result, "__wrapped__", result)
    try:
        if isinstance(result, dict | pd.DataFrame):
            names = list(result)
            matrix = np.array([result[name] for name in names], dtype=np.float64).T
        else:
            matrix = np.array(result, dtype=np.float64, order="F")
    except (TypeError, ValueError):
        raise ValueError(
            f"The columns of {shown(label)} must all be numbers."
        ) from None
    return matrix, [f"[{name}]" for name in names or range(matrix.shape[1])]


def _check_defined(label: str, sound: Any, table: Table, rows: Indices | None) -> None:
    if not sound.all():
        bad = np.flatnonzero(~sound.reshape(len(sound), -1).all(axis=1))
        first = table.row(bad[0] if rows is None else rows[bad[0]])
        raise ValueError(
            f"The term {shown(label)} is infinite or undefined in {len(bad):,} of the "
            f"rows, first in row {first}. Drop those rows or change the transform, as "
            "in log(x + 1)."
        )


def learn_factor(
    label: str,
    expression: Expression | None,
    table: Table,
    rows: Indices | None,
    live: Mapping[str, Any],
    named: bool = True,
) -> tuple[Factor, Values]:
    """Find an atom's coding from the training rows, and its values.

    A column that is not `named` in the formula came in through the dot.
    """
    result = _compute(label, expression, table, rows, live)
    marked = result if isinstance(result, Marked) else None
    kind = kind_of(result) if isinstance(result, pd.Series) else "number"
    values: Values
    if marked is None and kind == "number":
        values, suffixes = _numbers(label, result)
        _check_defined(label, np.isfinite(values), table, rows)
        factor = Factor(label, suffixes, expression)
        metadata = getattr(result, "__formulaic_metadata__", None)
        if getattr(metadata, "spans_intercept", False) and len(suffixes) > 1:
            others = np.arange(1, len(suffixes))
            factor = replace(factor, reduced=suffixes[1:], contrast=others)
    else:
        if kind == "date":
            raise screening.date_error(label)
        column = marked.values if marked else result
        if kind_of(column) == "other" and not marked:
            raise ValueError(
                f"The column {shown(label)} holds values such as "
                f"{shown(column.iloc[0])}, which are neither real numbers nor text. "
                f"Drop it, as in 'y ~ . - {quoted(label)}', or convert it."
            )
        values, levels = factorize(column)
        _check_defined(label, values >= 0, table, rows)
        counts = np.bincount(values)
        if not marked and kind == "text":
            screening.check_numbers_as_text(label, levels, counts)
        if not named:
            screening.check_unnamed_factor(label, levels, counts)
        check_term_size(label, len(levels), "levels")
        if not marked and kind == "text":
            screening.check_spelling(label, levels)
        factor = _code_levels(label, expression, levels, marked or Marked(column))
        values = _renumber(factor, values, levels)
    if expression is not None and not _is_rowwise(factor, values, table, rows, live):
        factor = replace(factor, rowwise=False)
    return factor, _spread(values, rows, table.height)


def _code_levels(
    label: str, expression: Expression | None, levels: list[Any], marked: Marked
) -> Factor:
    declared = marked.levels
    if declared is None and isinstance(marked.values.dtype, pd.CategoricalDtype):
        declared = marked.values.dtype.categories
    notes = []
    if declared is not None:
        declared = list(dict.fromkeys(map(plain_level, declared)))
        present, allowed = set(levels), set(declared)
        if strays := [level for level in levels if level not in allowed]:
            raise ValueError(f"The levels of {shown(label)} lack {listed(strays)}.")
        levels = [level for level in declared if level in present]
        if unused := [level for level in declared if level not in present]:
            notes.append(f"Levels of {shown(label)} with no rows: {listed(unused)}.")
    full = [f"[{level}]" for level in levels]
    if len(levels) == 1:
        # It keeps its one column, so that every term has a parameter.
        notes.append(f"The factor {shown(label)} has only one level.")
        return Factor(label, full, expression, levels, notes=notes)
    try:
        reduced, contrast = _contrast(levels, marked.contrasts)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The contrasts of {shown(label)} do not suit its levels, "
            f"{listed(levels)}. {error}"
        ) from None
    return Factor(label, full, expression, levels, reduced, contrast, notes=notes)


def _contrast(levels: list[Any], contrasts: Any) -> tuple[list[str], Any]:
    """The suffixes and the coding of a factor's reduced columns."""
    if contrasts is None:
        return [f"[T.{level}]" for level in levels[1:]], np.arange(1, len(levels))
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if not isinstance(contrasts, formulaic_contrasts.Contrasts):
        if np.ndim(contrasts) != 2 and not isinstance(contrasts, dict):
            raise TypeError(
                "Write levels=[...] or Treatment('level') for the baseline."
            )
        contrasts = formulaic_contrasts.CustomContrasts(contrasts)
    fields = contrasts.get_coding_column_names(levels, reduced_rank=True)
    template = contrasts.get_factor_format(levels, reduced_rank=True)
    suffixes = [template.format(name="", field=each) for each in fields]
    if isinstance(contrasts, formulaic_contrasts.TreatmentContrasts):
        return suffixes, pd.Index(levels, dtype=object).get_indexer(fields)
    matrix = np.array(contrasts.get_coding_matrix(levels), dtype=np.float64)
    if not np.isfinite(matrix).all():
        raise ValueError("They are not finite.")
    return suffixes, matrix


def _renumber(factor: Factor, codes: Indices, levels: list[Any]) -> Indices:
    """Numbers of `levels` as numbers of the factor's own levels."""
    known = {level: place for place, level in enumerate(factor.levels or [])}
    if unseen := [level for level in levels if level not in known]:
        were_text = all(isinstance(level, str) for level in known)
        is_text = isinstance(unseen[0], str)
        what = "levels that the fit has not seen"
        if were_text != is_text:
            what = (
                "text where the fit had numbers" if is_text else "numbers, not labels"
            )
        raise ValueError(
            f"The factor {shown(factor.label)} holds {what}: {listed(unseen)}. Its "
            f"levels are {listed(list(known))}. Recode those rows or set them to "
            "missing."
        )
    return np.array([*(known[level] for level in levels), -1])[codes]


def _transform(
    factor: Factor, table: Table, rows: Indices | None, live: Mapping[str, Any] | None
) -> Values:
    result = _compute(factor.label, factor.expression, table, rows, live)
    if factor.levels is not None:
        codes, levels = factorize(
            result.values if isinstance(result, Marked) else result
        )
        _check_defined(factor.label, codes >= 0, table, rows)
        return _renumber(factor, codes, levels)
    if isinstance(result, pd.Series) and kind_of(result) != "number":
        raise ValueError(
            f"The term {shown(factor.label)} was a number in the fit, and is now "
            f"{shown(result.iloc[0])}. Convert its columns with pandas.to_numeric."
        )
    values, suffixes = _numbers(factor.label, result)
    if suffixes != factor.full:
        raise ValueError(
            f"The term {shown(factor.label)} gives other columns than it did in the "
            "fit. Compute it once for all rows, or write a factor as C(x)."
        )
    _check_defined(factor.label, np.isfinite(values), table, rows)
    return values


def _is_rowwise(
    factor: Factor,
    values: Values,
    table: Table,
    rows: Indices | None,
    live: Mapping[str, Any],
) -> bool:
    """Whether a few rows alone give the values that they gave among all."""
    if factor.expression is None or factor.expression.is_standard:
        return True
    few = np.arange(len(values) - 1, 0, -max(2, len(values) // TRIAL_ROWS))
    try:
        again = _transform(factor, table, few if rows is None else rows[few], live)
    except ValueError:
        return False
    return np.allclose(again, values[few], rtol=1e-9, atol=1e-9 * np.ptp(values))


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
