"""The response of new rows, read as the fit read its own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._runtime import warn
from sparsefit._wording import counted, shown
from sparsefit.formula.computed import compute_code
from sparsefit.formula.operands import unwrap
from sparsefit.formula.parser import Parser
from sparsefit.formula.response import read_times
from sparsefit.formula.sample import Sample
from sparsefit.formula.scope import caller_variables
from sparsefit.formula.spec import NewRows
from sparsefit.tables.levels import Coded
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.rows import find_argument
from sparsefit.tables.table import Table, as_floats, kind_of


def observed(sample: Sample, data: Any, rows: NewRows, weights: Any) -> Sample:
    """The complete ones among new rows, as a sample of just the columns in `rows`."""
    spec, table = sample.spec, Table(data)
    parser = Parser(table, caller_variables())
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
    if not (used := np.flatnonzero(~gaps & (w > 0))).size:
        raise ValueError("data has no complete row to score.")
    if gaps.any():
        warn(f"The score leaves out {counted(gaps.sum(), 'row')} with missing values.")
    return replace(
        sample,
        y=y[used],
        weights=w[used],
        offset=None if offset is None else offset[used],
        index=rows.index[used],
        raw=raw.take(used),
        times=read_times(labels[:-1], [each[used] for each in times])
        if times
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
