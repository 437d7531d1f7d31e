"""The response of new rows, read as the fit read its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._wording import shown
from sparsefit.formula.computed import compute_code
from sparsefit.formula.operands import unwrap
from sparsefit.formula.parser import Parser
from sparsefit.formula.response import read_times
from sparsefit.formula.sample import Sample
from sparsefit.formula.spec import NewRows, Spec
from sparsefit.tables.levels import Coded
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.rows import find_argument
from sparsefit.tables.table import Table, as_floats, kind_of


def response_variables(
    spec: Spec, labels: Any, scope: Mapping[str, Any]
) -> tuple[set[str], dict[str, Any]]:
    """The columns, among these, and the caller's variables that the response reads."""
    parser = Parser(table := Table.blank(labels), scope)
    atoms = parser.read_left(spec.formula)
    names = {table.names[each] for atom in atoms for each in parser.columns_of(atom)}
    return names, {k: v for live in parser.live.values() for k, v in live.items()}


def observed(
    spec: Spec, data: Any, rows: NewRows, weights: Any, scope: Mapping[str, Any]
) -> Sample:
    """The complete ones among new rows, as a sample of just the columns in `rows`."""
    parser = Parser(table := Table(data), scope)
    atoms = parser.read_left(spec.formula)
    labels = list(map(parser.label, atoms))
    *stops, response = (_values(parser, atom) for atom in atoms)
    if spec.classes is not None:
        y = Coded.of(response).on(None).renumber(labels[-1], spec.classes).astype(float)
        y[y < 0] = np.nan
    elif spec.positive is not None:  # Format 1 names only the level that is 1.
        y = np.where(response.isna(), np.nan, response.isin([spec.positive]))
    else:
        y = _numbers(labels[-1], response)
    times = list(map(_numbers, labels, stops))
    weights = spec.weights_column if weights is None else weights
    w = np.ones(len(y))
    if weights is not None:
        w = table.floats(find_argument(table, "weights", weights))
        if (w < 0).any() or np.isinf(w).any():
            raise ValueError("weights must be finite, and not negative.")
    strata, offset = spec.strata(data), rows.offset
    parts, raw = (
        [y, w, *times, *([] if offset is None else [offset])],
        RawMatrix.of(rows.matrix),
    )
    gaps = np.isnan(parts).any(axis=0) | raw.incomplete_rows()
    gaps |= strata is not None and strata < 0
    used = np.flatnonzero(~gaps & (w > 0))
    return Sample.bare(
        spec,
        dropped=int(gaps.sum()),
        y=y[used],
        weights=w[used],
        offset=None if offset is None else offset[used],
        index=rows.index[used],
        raw=raw.take(used),
        times=read_times(labels[:-1], [each[used] for each in times])
        if times and used.size
        else None,
        strata=None if strata is None else strata[used],
    )


def _values(parser: Parser, atom: int) -> pd.Series:
    if atom >= 0:
        return parser.table.series(atom)
    code, everyone = parser.expressions[atom], np.ones(parser.table.height, bool)
    outcome = compute_code(code, parser.table, parser.live[atom], everyone)
    if code.state or code.summaries:
        raise ValueError(
            f"The response {shown(code.label)} depends on all the rows, so on new ones "
            "it would mean something else. Compute it as a column, and fit again."
        )
    return pd.Series(np.ravel(unwrap(outcome.value))).mask(outcome.gaps)


def _numbers(label: str, values: pd.Series) -> Floats:
    if kind_of(values) != "number" or np.isinf(numbers := as_floats(values)).any():
        raise ValueError(f"The response {shown(label)} must hold finite numbers.")
    return numbers
