"""A continuous response, fitted by least squares."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.columns._store import Columns
from sparsefit.engine._loss import Loss, NumpyLoss
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.families.base import Family, weights_of
from sparsefit.formula import Sample


class Gaussian(Family):
    name, link_name = "gaussian", "identity"
    known_dispersion, least_squares = False, True
    residual_name = "residual"

    def mean(self, eta: Floats) -> Floats:
        return eta

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def loss(self, y: Floats, weights: Floats) -> Loss:
        def expand(eta: Floats) -> tuple[float, Floats, Floats]:
            return float(weights @ (y - eta) ** 2), weights * (y - eta), weights

        return NumpyLoss(len(y), expand)

    def deviances(self, sample: Sample, etas: Floats) -> Floats:
        return (sample.y - etas) ** 2 @ weights_of(sample)

    def describe(self, sample: Sample, sigma: float, source: str) -> dict[str, str]:
        return {"Sigma": f"{sigma:.4g} ({source})"}

    def log_likelihood(self, sample: Sample, eta: Floats, dispersion: float) -> float:
        """At the likeliest sigma, whichever the fit was tuned with."""
        variance = self.deviances(sample, eta[None])[0] / sample.nobs
        with np.errstate(divide="ignore"):
            terms = 1 + np.log(2 * np.pi * variance / weights_of(sample))
        return float(-terms.sum() / 2)

    def law(self, mean: Floats, precision: Floats) -> Any:
        from scipy.stats import norm

        return norm(mean * precision, np.sqrt(precision))

    def ridge_scale(self, sample: Sample) -> float:
        y = sample.y if sample.offset is None else sample.y - sample.offset
        y = y - np.average(y, weights=sample.weights) * sample.spec.intercept
        return float(np.sqrt(y**2 @ weights_of(sample))) or 1.0

    def pose(
        self, sample: Sample, store: Columns, starts: Indices, n_free: int
    ) -> LeastSquares:
        y = sample.y if sample.offset is None else sample.y - sample.offset
        y = y if sample.weights is None else np.sqrt(sample.weights) * y
        return LeastSquares(store, starts, n_free, y)

    def statsmodels(self, sample: Sample, endog: Any, exog: Any) -> Any:
        """OLS or WLS, with the offset subtracted from the response."""
        from statsmodels.regression.linear_model import OLS, WLS

        if sample.offset is not None:
            endog = endog - sample.offset
        if sample.weights is None:
            return OLS(endog, exog)
        return WLS(endog, exog, weights=sample.weights)

    def refit(self, sample: Sample, endog: Any, exog: Any) -> Any:
        return self.statsmodels(sample, endog, exog).fit()
