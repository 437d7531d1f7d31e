"""A term's code on a table, the training one or a new one, and the gaps it leaves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Mask
from sparsefit._runtime import warn
from sparsefit._wording import counted, shown
from sparsefit.formula.evaluation import Outcome, run
from sparsefit.formula.expression import Expression
from sparsefit.formula.scope import thaw
from sparsefit.tables import screening
from sparsefit.tables.dtypes import conform, own_column, pack_dtype
from sparsefit.tables.table import Table, kind_of


def compute_code(
    expression: Expression, table: Table, live: Mapping[str, Any], kept: Mask
) -> Outcome:
    """Run code on the training table, and let it learn from the kept rows."""
    columns = own_columns(expression, table)
    assert expression.dtypes is not None
    expression.dtypes.update({k: pack_dtype(each) for k, each in columns.items()})
    try:
        return run(expression, columns, table.frame.index, live, kept)
    except ValueError:
        for name in expression.columns.values():  # The likeliest cause comes first.
            if table.kind(position := table.positions[name]) == "text":
                screening.check_numbers_as_text(name, table.coded(position))
        raise


def own_columns(expression: Expression, table: Table) -> dict[str, pd.Series]:
    """The columns that code reads, under their aliases."""
    names = expression.columns.items()
    return {alias: own_column(table, table.positions[name]) for alias, name in names}


def incomplete_rows(expression: Expression, table: Table) -> Mask:
    """The rows that lack one of the code's columns."""
    holes = np.zeros(table.height, dtype=bool)
    for name in expression.columns.values():
        holes |= table.missing(table.positions[name])
    return holes


def name_gaps(expression: Expression, table: Table, gaps: Mask) -> dict[str, Mask]:
    """The gaps of code, under the column that caused them or else under its label."""
    found, own = {}, gaps
    for name in expression.columns.values() if gaps.any() else []:
        found[name] = gaps & table.missing(table.positions[name])
        own = own & ~found[name]
    return found | {expression.label: own}


def check_own_gaps(expression: Expression, table: Table, outcome: Outcome) -> None:
    """Warn of code that loses complete rows, as ``map`` does for want of a key."""
    own = name_gaps(expression, table, outcome.gaps)[expression.label]
    if outcome.whole and own.any():
        warn(
            f"The term {shown(expression.label)} has no value in "
            f"{counted(int(own.sum()), 'row')} where its columns have one, first in "
            f"row {table.row(own.argmax())}. Those count as missing."
        )


def recompute(expression: Expression, table: Table) -> Outcome:
    """Run code on new rows, as it ran in the fit."""
    if expression.dtypes is None:
        columns = own_columns(expression, table)
        if expression.state and "date" in map(kind_of, columns.values()):
            warn(
                f"The fit did not store the unit of time of {shown(expression.label)}, "
                "so new rows must have the same dtype. Fit it again to be sure."
            )
    else:
        columns = {
            alias: conform(
                table,
                table.positions[name],
                expression.dtypes[alias],
                expression.source,
            )
            for alias, name in expression.columns.items()
        }
    variables = {
        name: thaw(name, frozen, expression.python)
        for name, frozen in expression.captured.items()
    }
    return run(expression, columns, table.frame.index, variables)
