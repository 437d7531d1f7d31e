"""How well a result fits its own rows, and new ones, in statsmodels' words."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._record import Record
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.families.regression import prepare
from sparsefit.formula import Sample
from sparsefit.formula.scoring import observed
from sparsefit.results.predictor import Predictor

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
        if sample.kept.any():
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
        model = self._predictor
        rows = model.spec.evaluate(data, model.terms, offset)
        new = observed(self._sample, data, rows, weights)
        self._family.check(model.spec.response, new.y)
        eta = model.linear(new.raw.to_matrix(), new.offset)
        return float(self._family.deviances(new, eta[None])[0] / weights_of(new).sum())

    @cached_property
    def _eta(self) -> Floats:
        return self._predictor.on(self._sample)
