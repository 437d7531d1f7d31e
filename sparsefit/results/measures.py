"""How well a result fits its own rows, and new ones, in statsmodels' words."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._record import Record
from sparsefit._runtime import warn
from sparsefit._wording import counted
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.families.regression import prepare
from sparsefit.formula import Sample
from sparsefit.formula.outline import Outline
from sparsefit.formula.scope import caller_variables
from sparsefit.formula.scoring import observed, response_variables
from sparsefit.partitions import lazy
from sparsefit.results.predictor import Predictor
from sparsefit.tables.table import is_dask

NO_TESTS = (
    "A penalised fit has no {}, since the same rows chose its terms. inference() gives "
    "p-values and confidence intervals that are valid."
)


class Measures:
    """The part of `Result` that measures the fit."""

    _sample: Sample
    _record: Record
    _family: Family
    _predictor: Predictor
    df: float
    sigma: float
    deviance: float
    nobs: int

    @property
    def llf(self) -> float:
        """The log-likelihood, which is partial for Cox and NaN for quasi-Poisson."""
        if isinstance(self._sample, Outline):
            return self._sample.llf
        return self._family.log_likelihood(self._sample, self._eta, self.sigma**2)

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the effective `df`."""
        return -2 * self.llf + 2 * (self.df + len(self._family.state))

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the effective `df`."""
        size = self.df + len(self._family.state)
        return -2 * self.llf + float(np.log(self.nobs)) * size

    @cached_property
    def rsquared(self) -> float:
        """The share of the deviance that the terms explain, kept ones included."""
        sample, null = self._sample, self._record.null_deviance
        if isinstance(sample, Outline):
            null = sample.null_deviance
        elif sample.kept.any():
            bare = replace(sample, kept=np.zeros_like(sample.kept))
            null = prepare(bare, self._family, grouped=False).problem.null_deviance
        return 1 - self.deviance / null if null else np.nan

    @property
    def pvalues(self) -> NoReturn:
        """Refused, since they would ignore the selection. See `inference`."""
        raise AttributeError(NO_TESTS.format("pvalues"))

    def conf_int(self, alpha: float = 0.05) -> NoReturn:
        """Refused, since it would ignore the selection. See `inference`."""
        raise AttributeError(NO_TESTS.format("conf_int"))

    def score(self, data: Any, *, weights: Any = None, offset: Any = None) -> float:
        """The mean deviance on new rows, which must have the response. Less is better.

        `weights` and `offset` are a column's name or an array. By default they come
        from the columns that the fit named.
        """
        model, scope = self._predictor, caller_variables()
        if is_dask(data):
            data, given = lazy.with_columns(data, weights=weights, offset=offset)
            names, own = response_variables(model.spec, data.columns, scope)
            names |= {*map(str, given.values()), str(model.spec.weights_column)}
            names |= lazy.variables(model.spec, model.terms)
            tally = partial(_score, model, own, **given)
            found = lazy.sum_rows(tally, data, names, len(model.columns))
        else:
            found = _score(model, scope, data, weights, offset)
        deviance, weight, gaps = found or (0, 0, 0)
        if not weight:
            raise ValueError("data has no complete row to score.")
        if gaps:
            warn(f"The score leaves out {counted(gaps, 'row')} with missing values.")
        return float(deviance / weight)

    @cached_property
    def _eta(self) -> Floats:
        return self._predictor.on(self._sample)


def _score(
    model: Predictor, scope: Mapping[str, Any], data: Any, weights: Any, offset: Any
) -> tuple[float, float, int]:
    """The deviance and the weight of the complete rows, and the count of the others."""
    rows = model.spec.evaluate(data, model.terms, offset)
    new = observed(model.spec, data, rows, weights, scope)
    if not new.nobs:
        return 0.0, 0.0, new.dropped
    model.family.check(model.spec.response, new.y)
    eta = model.linear(new.raw.to_matrix(), new.offset)
    deviance = model.family.deviances(new, eta[None])[0]
    return deviance, weights_of(new).sum(), new.dropped
