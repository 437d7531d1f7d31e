"""The left side of a formula, its offsets and its strata, as numbers."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._wording import listed, quoted, shown
from sparsefit.formula.factors import Factor, Values
from sparsefit.formula.parser import Parser

MOST_CLASSES = 100


def one_column(role: str, factor: Factor, values: Values) -> Floats:
    """The values of an atom that must be one column of numbers."""
    if factor.levels is not None:
        remedy = "Convert it to numbers."
        if role == "response" and len(factor.levels) == 2:
            remedy = "Use family='binomial', or code it as 0 and 1."
        elif role == "response":
            remedy += " If these are classes, use family='multinomial'."
        raise ValueError(
            f"The {role} {shown(factor.label)} must be numeric, but has the levels "
            f"{listed(factor.levels)}. {remedy}"
        )
    if values.shape[1] != 1:
        raise ValueError(
            f"The {role} {shown(factor.label)} must be one column, not "
            f"{values.shape[1]}."
        )
    return values[:, 0]


@dataclass(frozen=True)
class Response:
    """`y` on all rows of the table: numbers, or positions among the `classes`.

    Of two classes, the `positive` one is 1.
    """

    y: Floats
    classes: list[Any] | None = None
    positive: Any = None


def read_response(
    parser: Parser,
    atom: int,
    factor: Factor | None,
    values: Values,
    rows: Indices | None,
    kinds: Collection[str],
) -> Response:
    """The response as one of some `kinds`: "numbers", "binary", "classes" or "events".

    A column of numbers has no `factor`.
    """
    table, label = parser.table, parser.label(atom)
    if factor is not None and factor.levels is not None and set(kinds) != {"numbers"}:
        y, levels = values.astype(np.float64), list(factor.levels)
    else:
        y = (
            table.floats(atom)
            if factor is None
            else one_column("response", factor, values)
        )
        if set(kinds) == {"numbers"}:
            return Response(y)
        if factor is None and pd.api.types.infer_dtype(table.series(atom)) == "boolean":
            if "binary" in kinds or "events" in kinds:
                return Response(y, [False, True], True)
            if "classes" in kinds and np.nanmin(y) < np.nanmax(y):
                return Response(y, [False, True])
        if "numbers" in kinds or "binary" in kinds:
            return Response(y)
        found = np.unique(y if rows is None else y[rows])
        if "events" in kinds and np.isin(found, (0, 1)).all():
            return Response(y)
        if "classes" in kinds and (found % 1).any():
            raise ValueError(
                f"The response {shown(label)} has values such as "
                f"{found[found % 1 > 0][0]:g}, which are no classes. Bin it with "
                "pandas.cut, or use another family."
            )
        y, levels = np.searchsorted(found, y).astype(float), found.tolist()
        levels = [int(each) if each % 1 == 0 else each for each in levels]
    if len(levels) == 2 and ("binary" in kinds or "events" in kinds):
        return Response(y, levels, levels[1])
    if "classes" in kinds and 1 < len(levels) <= MOST_CLASSES:
        return Response(y, levels)
    if "classes" in kinds:
        raise ValueError(
            f"The response {shown(label)} must have from 2 to {MOST_CLASSES} classes, "
            f"but has {len(levels):,}: {listed(levels)}."
        )
    model = "an event" if "events" in kinds else "a binomial model"
    raise ValueError(
        f"The response {shown(label)} must have two levels for {model}, but has "
        f"{len(levels):,}: {listed(levels)}. Say which counts as 1, as in "
        f"I({quoted(label) if atom >= 0 else label} == {shown(levels[-1])})."
        + " Or use family='multinomial'."
        * ("binary" in kinds and len(levels) > 2)
    )


def check_known_times(parser: Parser, times: list[int], event: int) -> None:
    """Refuse a row that has an outcome and no time, which is seldom by chance."""
    table = parser.table
    known = ~np.any([table.missing(each) for each in parser.columns_of(event)], axis=0)
    for column in (each for atom in times for each in parser.columns_of(atom)):
        if (rows := np.flatnonzero(table.missing(column) & known)).size:
            raise ValueError(
                f"The time {shown(table.names[column])} is missing in {len(rows):,} of "
                f"the rows, first in row {table.row(rows[0])}. Give a censored row the "
                "last time that it was seen, or drop those rows."
            )


def read_times(labels: list[str], columns: list[Floats]) -> Floats:
    """Each row's entry and exit, as two columns. Without an entry it is -inf."""
    for label, column in zip(labels, columns, strict=True):
        if column.min() < 0:
            raise ValueError(
                f"The time {shown(label)} has negative values, down to "
                f"{column.min():g}. Measure it from the start of follow-up, or drop "
                "those rows."
            )
    times = np.column_stack([np.full(len(columns[0]), -np.inf), *columns][-2:])
    if empty := np.count_nonzero(times[:, 0] >= times[:, 1]):
        raise ValueError(
            f"The time {shown(labels[1])} must come after {shown(labels[0])}, and in "
            f"{empty:,} of the rows it does not. Drop those rows."
        )
    return times


def combine_strata(factors: list[Factor], codes: list[Values]) -> Indices:
    """A number for each combination of the factors' levels, or -1 if one is missing."""
    counts = [len(factor.levels or []) for factor in factors]
    numbers = np.ravel_multi_index(tuple(codes), counts, mode="clip")
    return np.where(np.min(codes, axis=0) < 0, -1, numbers)
