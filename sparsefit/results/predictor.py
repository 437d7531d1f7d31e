"""A fitted function of new rows. It holds no training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_choice
from sparsefit._storage import State
from sparsefit.families import Family
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.formula.spec import NewRows, Spec


@dataclass(frozen=True, eq=False)
class Predictor:
    """An intercept, plus a part for each of the `terms`, through a family's link.

    A part is the term's columns, less their `centres`, times their `slopes`. A term of
    one column may add one of the `curves`, which interpolates values at knots and is
    constant beyond them. Columns are first held within the two rows of `limits`.
    """

    spec: Spec
    family: Family
    terms: Indices
    intercept: float
    slopes: Floats
    centres: Floats | float = 0.0
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)
    limits: Floats | None = None

    @classmethod
    def of(cls, sample: Sample, family: Family, fit: Coefficients) -> Self:
        """The predictor of one linear fit."""
        terms, used = fit.terms(sample)
        columns = sample.spec.columns_of(terms[used[0]])
        slopes = np.zeros(len(columns))
        slopes[np.searchsorted(columns, fit.columns)] = fit.beta[0]
        return cls(sample.spec, family, terms[used[0]], float(fit.intercept[0]), slopes)

    @cached_property
    def columns(self) -> Indices:
        """All the columns of the terms."""
        return self.spec.columns_of(self.terms)

    @property
    def selected(self) -> list[str]:
        return [self.spec.terms[term] for term in self.terms]

    def pack(self) -> State:
        """The fields but the first two, as built-in values and NumPy arrays."""
        return {each.name: getattr(self, each.name) for each in fields(self)[2:]}

    def parts(self, matrix: Floats) -> Floats:
        """Each term's part of the linear predictor, from the values of `columns`."""
        if not len(self.terms):
            return matrix
        if self.limits is not None:
            matrix = np.clip(matrix, *self.limits)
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


def average(predictors: Sequence[Predictor], weights: Floats) -> Predictor:
    """The predictor whose linear predictor is the weighted sum of theirs."""
    spec, pairs = predictors[0].spec, list(zip(predictors, weights, strict=True))
    slopes, intercept, curves = np.zeros(len(spec.columns)), 0.0, {}
    for each, weight in pairs:
        slopes[each.columns] += weight * each.slopes
        intercept += weight * (each.intercept - np.sum(each.centres * each.slopes))
    for term in sorted({term for each in predictors for term in each.curves}):
        own = [(*each.curves[term], w) for each, w in pairs if term in each.curves]
        knots = np.unique(np.concatenate([at for at, _, _ in own]))
        values = [w * np.interp(knots, at, heights) for at, heights, w in own]
        curves[term] = knots, np.sum(values, axis=0)
    terms = np.unique(np.concatenate([each.terms for each in predictors]))
    slopes = slopes[spec.columns_of(terms)]
    return Predictor(spec, predictors[0].family, terms, intercept, slopes, 0.0, curves)
