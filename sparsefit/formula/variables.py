"""Which of the caller's variables in a term are columns, and which are kept whole."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit.formula.computed import own_columns
from sparsefit.formula.evaluation import run
from sparsefit.formula.expression import Expression, find_variable
from sparsefit.formula.operands import unwrap
from sparsefit.formula.scope import PYTHON, freeze, has_rows
from sparsefit.tables.table import Table


def bind(
    expression: Expression, live: dict[str, Any], table: Table
) -> tuple[Expression, dict[str, Any]]:
    """Add the vectors that follow the rows to the table, and freeze the others."""
    vectors = [name for name, value in live.items() if _covers(value, table)]
    lookups: set[str] = set()
    if vectors and expression.columns:
        for names in [vectors, *([name] for name in vectors if len(vectors) > 1)]:
            others = [name for name in vectors if name not in names]
            if _ignores_labels(expression, live, table, others):
                lookups.update(names)
    columns = {name: name for name in vectors if name not in lookups}
    for name in columns:
        if has_rows(live[name], table.height):
            find_variable(name, table, live)
        elif name not in table.positions:
            table.add(name, live[name])
    live = {name: value for name, value in live.items() if name not in columns}
    captured = {name: freeze(value) for name, value in live.items()}
    columns = expression.columns | columns
    return replace(expression, columns=columns, captured=captured, python=PYTHON), live


def _covers(value: Any, table: Table) -> bool:
    """Whether a variable has an entry for each row, by position or by label."""
    if has_rows(value, table.height):
        return True
    return isinstance(value, pd.Series) and table.frame.index.isin(value.index).all()


def _ignores_labels(
    expression: Expression, live: Mapping[str, Any], table: Table, cut: list[str]
) -> bool:
    """Whether code works on one row less, and gives the same whatever their labels.

    If so, the variables that were not `cut` with the table are lookups, like the
    argument of ``map``, and their length is chance.
    """
    index, results = table.frame.index[1:], []
    with suppress(ValueError):
        columns = own_columns(expression, table)
        columns |= {name: table.align(name, live[name]) for name in cut}
        for labels in (index, index[::-1]):
            given = {k: each.iloc[1:].set_axis(labels) for k, each in columns.items()}
            trial = replace(expression, state={}, summaries={})
            value = run(trial, given, labels, live, np.ones(len(labels), bool)).value
            results.append(pd.DataFrame(unwrap(value)).reset_index(drop=True))
        return results[0].equals(results[1])
    return False
