"""The left side of a formula, and its offsets, as one number per row."""

from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._wording import listed, quoted, shown
from sparsefit.formula.factors import Factor, Values
from sparsefit.formula.parser import Parser


def one_column(role: str, factor: Factor, values: Values) -> Floats:
    """The values of an atom that must be one column of numbers."""
    if factor.levels is not None:
        remedy = "Convert it to numbers."
        if role == "response" and len(factor.levels) == 2:
            remedy = (
                "Use a function that takes family='binomial', or code it as 0 and 1."
            )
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


def read_response(
    parser: Parser, atom: int, factor: Factor | None, values: Values, binary: bool
) -> tuple[Floats, Any]:
    """The response on all rows of the table, and the level that is 1 if it has any.

    A column of numbers has no `factor`.
    """
    table, label = parser.table, parser.label(atom)
    if factor is None:
        is_truth = binary and pd.api.types.infer_dtype(table.series(atom)) == "boolean"
        return table.floats(atom), True if is_truth else None
    if not binary or factor.levels is None:
        return one_column("response", factor, values), None
    if len(factor.levels) != 2:
        raise ValueError(
            f"The response {shown(label)} must have two levels for a binomial model, "
            f"but has {len(factor.levels):,}: {listed(factor.levels)}. Say which "
            f"counts as 1, as in I({quoted(label) if atom >= 0 else label} == "
            f"{shown(factor.levels[-1])})."
        )
    return values.astype(np.float64), factor.levels[1]
