"""A fitted function of new rows. It holds no training rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_choice
from sparsefit.families import Family
from sparsefit.formula.spec import NewRows, Spec


@dataclass(frozen=True, eq=False)
class Predictor:
    """An intercept, plus a part for each of the `terms`, through a family's link.

    A part is the term's columns, less their `centres`, times their `slopes`. A term of
    one column may add one of the `curves`, which interpolates values at knots and is
    constant beyond them.
    """

    spec: Spec
    family: Family
    terms: Indices
    intercept: float
    slopes: Floats
    centres: Floats | float = 0.0
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def columns(self) -> Indices:
        """All the columns of the terms."""
        return self.spec.columns_of(self.terms)

    @property
    def selected(self) -> list[str]:
        return [self.spec.terms[term] for term in self.terms]

    def parts(self, matrix: Floats) -> Floats:
        """Each term's part of the linear predictor, from the values of `columns`."""
        if not len(self.terms):
            return matrix
        firsts = np.searchsorted(self.columns, self.spec.starts[self.terms])
        parts = np.add.reduceat((matrix - self.centres) * self.slopes, firsts, axis=1)
        for term, (knots, values) in self.curves.items():
            place = np.searchsorted(self.terms, term)
            parts[:, place] += np.interp(matrix[:, firsts[place]], knots, values)
        return parts

    def linear(self, matrix: Floats, offset: Floats | None) -> Floats:
        eta = self.intercept + self.parts(matrix).sum(axis=1)
        return eta if offset is None else eta + offset

    def predict(self, data: Any, which: str, offset: Any) -> pd.Series | pd.DataFrame:
        rows = self.spec.evaluate(
            data, self.terms, offset, with_offset=which != "terms"
        )
        return self.apply(rows, which)

    def apply(self, rows: NewRows, which: str) -> pd.Series | pd.DataFrame:
        """The same, for rows that are already encoded."""
        check_choice("which", which, ["mean", "linear", "terms"])
        if which == "terms":
            return pd.DataFrame(self.parts(rows.matrix), rows.index, self.selected)
        eta = self.linear(rows.matrix, rows.offset)
        return pd.Series(self.family.mean(eta) if which == "mean" else eta, rows.index)
