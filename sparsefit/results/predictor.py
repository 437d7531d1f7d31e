"""A fitted function of new rows. It holds no training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_choice, check_grid, refuse_unused
from sparsefit._storage import State
from sparsefit._wording import listed
from sparsefit.families import Family
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.formula.outline import Outline
from sparsefit.formula.spec import NewRows, Spec
from sparsefit.tables import sparse
from sparsefit.tables.limits import check_size
from sparsefit.tables.matrix import Matrix


@dataclass(frozen=True, eq=False)
class Predictor:
    """An intercept, plus a part for each of the `terms`, through a family's link.

    A part is the term's columns, less their `centres`, times their `slopes`. A term of
    one column may add one of the `curves`, which interpolates values at knots and is
    constant beyond them. Columns are first held within the two rows of `limits`.
    With several classes, the numbers have a last axis for those. `baseline` is the
    family's, for survival curves.
    """

    spec: Spec
    family: Family
    terms: Indices
    intercept: Any
    slopes: Floats
    centres: Floats | float = 0.0
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)
    limits: Floats | None = None
    baseline: State | None = None

    @classmethod
    def of(cls, sample: Sample, family: Family, fit: Coefficients) -> Self:
        """The predictor of one linear fit."""
        terms, used = fit.terms(sample)
        columns = sample.spec.columns_of(terms[used[0]])
        slopes = np.zeros((len(columns), *fit.beta.shape[2:]))
        slopes[np.searchsorted(columns, fit.columns)] = fit.beta[0]
        return cls(sample.spec, family, terms[used[0]], fit.intercept[0], slopes)

    def with_baseline(self, sample: Sample) -> Self:
        """The same, ready for survival curves if the training `sample` has times."""
        if sample.times is None:
            return self
        return replace(self, baseline=self.family.baseline(sample, self.on(sample)))

    @cached_property
    def columns(self) -> Indices:
        """All the columns of the terms."""
        return self.spec.columns_of(self.terms)

    @property
    def selected(self) -> list[str]:
        return [self.spec.terms[term] for term in self.terms]

    @property
    def params(self) -> Any:
        """The coefficients on the data's own scale, if no term has a curve."""
        if self.curves:
            names = listed([self.spec.terms[term] for term in self.curves])
            raise AttributeError(
                f"This model has no params, as it has curves in {names}. See "
                "predict(which='terms'), or fit it by autofit with curves=False."
            )
        intercept = np.array([self.intercept - np.sum(self.centres * self.slopes)])
        return Coefficients(self.columns, self.slopes[None], intercept).params(
            self.spec
        )

    def pack(self) -> State:
        """The fields but the first two, as built-in values and NumPy arrays."""
        return {each.name: getattr(self, each.name) for each in fields(self)[2:]}

    def only(self, places: Indices) -> Self:
        """The parts of some of the terms, given by their rising positions."""
        terms = self.terms[places]
        own = np.searchsorted(self.columns, self.spec.columns_of(terms))
        return replace(
            self,
            terms=terms,
            slopes=self.slopes[own],
            centres=np.broadcast_to(self.centres, len(self.columns))[own]
            if np.ndim(self.centres)
            else self.centres,
            curves={term: self.curves[term] for term in terms if term in self.curves},
            limits=None if self.limits is None else self.limits[:, own],
        )

    def parts(self, matrix: Matrix) -> Floats:
        """Each term's part of the linear predictor, from the values of `columns`."""
        if not isinstance(matrix, np.ndarray):
            check_size(matrix.shape[0], len(self.terms))
            changes, at_zero = self._changes(matrix)
            parts = np.stack([each.toarray() for each in changes], axis=-1)
            return parts.reshape(len(parts), *at_zero.shape) + at_zero
        if self.limits is not None:
            matrix = np.clip(matrix, *self.limits)
        parts = np.einsum("ij,j...->ij...", matrix - self.centres, self.slopes)
        if not len(self.terms):
            return parts
        firsts = np.searchsorted(self.columns, self.spec.starts[self.terms])
        parts = np.add.reduceat(parts, firsts, axis=1)
        for term, (knots, values) in self.curves.items():
            place = np.searchsorted(self.terms, term)
            parts[:, place] += _interpolate(matrix[:, firsts[place]], knots, values)
        return parts

    def _changes(self, matrix: csc_array) -> tuple[list[csc_array], Floats]:
        """For each class, the parts less their values in a row of zeros; and those."""
        owners = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        values, zeros = matrix.data, np.zeros(matrix.shape[1])
        at_zero = self.parts(zeros[None])[0]
        if self.limits is not None:
            values, zeros = (
                np.clip(values, *self.limits[:, owners]),
                np.clip(0, *self.limits),
            )
        slopes = self.slopes.reshape(len(zeros), -1)
        changes = (values - zeros[owners])[:, None] * slopes[owners]
        for term, curve in self.curves.items():
            place = np.searchsorted(self.columns, self.spec.starts[term])
            own = slice(*matrix.indptr[place : place + 2])
            heights = _interpolate(np.r_[zeros[place], values[own]], *curve)
            changes[own] += (heights[1:] - heights[0]).reshape(changes[own].shape)
        firsts = np.searchsorted(self.columns, self.spec.starts[self.terms])
        pattern = matrix.indices, np.append(matrix.indptr[firsts], matrix.nnz)
        shape = matrix.shape[0], len(self.terms)
        return [csc_array((each, *pattern), shape) for each in changes.T], at_zero

    def spreads(self, sample: Sample) -> Floats:
        """The standard deviation of each term's part, over the rows and any classes."""
        if isinstance(sample, Outline):
            return sample.term_spreads[self.terms]
        plain = self.limits is None and not self.curves and self.slopes.ndim == 1
        if plain and len(self.terms) == len(self.columns):  # ridge has very many
            return np.abs(self.slopes) * sample.raw.select(self.columns).deviations()
        matrix = sample.stored(self.columns)
        if isinstance(matrix, np.ndarray):
            variances = (
                self.parts(matrix)
                .var(axis=0)
                .reshape(len(self.terms), np.size(self.intercept))
                .T
            )
        else:
            variances = np.array(list(map(sparse.variances, self._changes(matrix)[0])))
        return np.sqrt(variances.mean(axis=0))

    def linear(self, matrix: Matrix, offset: Floats | None) -> Floats:
        if isinstance(matrix, np.ndarray):
            eta = self.intercept + self.parts(matrix).sum(axis=1)
        else:
            changes, at_zero = self._changes(matrix)
            eta = np.column_stack([each.sum(axis=1) for each in changes])
            eta = (
                eta.reshape(-1, *at_zero.shape[1:])
                + at_zero.sum(axis=0)
                + self.intercept
            )
        return eta if offset is None else eta + offset

    def on(self, sample: Sample) -> Floats:
        """The linear predictor of any rows of the sample that it came from."""
        return self.linear(sample.stored(self.columns), sample.offset)

    def predict(self, data: Any, which: str, offset: Any, times: Any = None) -> Any:
        rows = self.spec.evaluate(
            data, self.terms, offset, with_offset=which != "terms"
        )
        strata = self.spec.strata(data) if which == "survival" else None
        return self.apply(rows, which, strata, times)

    def apply(
        self,
        rows: NewRows,
        which: str,
        strata: Indices | None = None,
        times: Any = None,
    ) -> Any:
        """The same, for rows that are already encoded."""
        check_choice("which", which, ["mean", "linear", "terms", "class", "survival"])
        kinds = ["mean", "linear", "terms"] + ["class"] * self.family.takes_levels
        kinds += ["survival"] * (self.baseline is not None)
        check_choice("which", which, kinds, f"with family={self.family.name!r}")
        if which != "survival":
            refuse_unused("unless which='survival'", times=times)
        if which == "terms":
            parts, names = self.parts(rows.matrix), self.selected
            if parts.ndim == 3:
                names = pd.MultiIndex.from_product([self.spec.classes, names])
                parts = parts.swapaxes(1, 2).reshape(len(parts), len(names))
            return pd.DataFrame(parts, rows.index, names)
        eta = self.linear(rows.matrix, rows.offset)
        if which == "class":
            return self._classes(eta, rows.index)
        if self.baseline is not None and which == "survival":
            if (times := check_grid("times", times, 0)) is None:
                times = np.unique(self.baseline["times"])[1:]
            chances = self.family.survival(self.baseline, eta, strata, times)
            return pd.DataFrame(chances, rows.index, pd.Index(times, name="time"))
        return self.labelled(
            self.family.mean(eta) if which == "mean" else eta, rows.index
        )

    def labelled(self, values: Floats, index: pd.Index) -> Any:
        """A Series, or a DataFrame with a column for each class."""
        if values.ndim == 1:
            return pd.Series(values, index, copy=True)
        return pd.DataFrame(values, index, self.spec.classes, copy=True)

    def _classes(self, eta: Floats, index: pd.Index) -> pd.Series:
        """The likeliest class of each row."""
        spec = self.spec
        if spec.classes is None and spec.positive not in (None, True):
            raise ValueError(
                "This result was stored without the name of its other class. Fit it "
                "again, or compare predict() with 0.5."
            )
        labels = pd.Index(spec.classes or ([False, True] if spec.positive else [0, 1]))
        if eta.ndim == 1:
            eta = np.column_stack([1 - (chance := self.family.mean(eta)), chance])
        return pd.Series(labels[eta.argmax(axis=1)], index).where(~np.isnan(eta[:, 0]))


def _interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    if values.ndim == 1:
        return np.interp(x, knots, values)
    return np.column_stack([np.interp(x, knots, each) for each in values.T])


def average(predictors: Sequence[Predictor], weights: Floats) -> Predictor:
    """The predictor whose linear predictor is the weighted sum of theirs."""
    spec, pairs = predictors[0].spec, list(zip(predictors, weights, strict=True))
    slopes = np.zeros((len(spec.columns), *predictors[0].slopes.shape[1:]))
    intercept, curves = 0.0, {}
    for each, weight in pairs:
        slopes[each.columns] += weight * each.slopes
        intercept += weight * (each.intercept - np.sum(each.centres * each.slopes))
    for term in sorted({term for each in predictors for term in each.curves}):
        own = [(*each.curves[term], w) for each, w in pairs if term in each.curves]
        knots = np.unique(np.concatenate([at for at, _, _ in own]))
        values = [w * _interpolate(knots, at, heights) for at, heights, w in own]
        curves[term] = knots, np.sum(values, axis=0)
    terms = np.unique(np.concatenate([each.terms for each in predictors]))
    slopes = slopes[spec.columns_of(terms)]
    return Predictor(spec, predictors[0].family, terms, intercept, slopes, 0.0, curves)
