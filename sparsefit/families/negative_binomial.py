"""Overdispersed counts, of variance mean + alpha mean^2, with the log link."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.families._losses import NegativeBinomialLoss
from sparsefit.families.base import weights_of
from sparsefit.families.poisson import Poisson
from sparsefit.formula import Sample

LEAST_ALPHA, MOST_ALPHA = 1e-7, 1e4


class NegativeBinomial(Poisson):
    name, plain = "negativebinomial", False

    def __init__(self, alpha: float = 1.0) -> None:
        self.alpha = alpha

    @property
    def state(self) -> dict[str, float]:
        return {"alpha": self.alpha}

    def tuned(self, sample: Sample, eta: Floats) -> "NegativeBinomial":
        from scipy.optimize import brentq
        from scipy.special import digamma

        y, mean = sample.y, self.mean(eta)

        def score(log_alpha: float) -> float:
            """The log-likelihood's derivative in 1/alpha."""
            size = np.exp(-log_alpha)
            steps = digamma(y + size) - digamma(size) - np.log1p(y / size)
            if size > 1e4:  # the series, where that difference is lost to rounding
                steps = (
                    (1 / size - 1 / (y + size))
                    * (1 + 1 / (6 * size) + 1 / (6 * (y + size)))
                    / 2
                )
            gap = (y - mean) / (size + mean)
            return float(
                weights_of(sample)
                @ (steps + np.log1p(np.maximum(gap, 1e-16 - 1)) - gap)
            )

        low, high = np.log([LEAST_ALPHA, MOST_ALPHA])
        if score(low) >= 0 or score(high) <= 0:
            return NegativeBinomial(LEAST_ALPHA if score(low) >= 0 else MOST_ALPHA)
        return NegativeBinomial(float(np.exp(brentq(score, low, high, xtol=1e-10))))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 + self.alpha * mean)

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def loss(self, y: Floats, weights: Floats) -> NegativeBinomialLoss:
        return NegativeBinomialLoss(y, weights, self.alpha)

    def law(self, mean: Floats, precision: Floats) -> Any:
        from scipy.stats import nbinom

        return nbinom(precision / self.alpha, 1 / (1 + self.alpha * mean))

    def overdispersion(self, y: Floats) -> None:
        return None

    def describe(self, sample: Sample, sigma: float, source: str) -> dict[str, str]:
        return {
            "Dispersion": f"alpha = {self.alpha:.4g} (variance = mean + alpha mean^2)"
        }

    def statsmodels_family(self) -> Any:
        from statsmodels.genmod import families

        return families.NegativeBinomial(alpha=self.alpha)

    def refit(self, sample: Sample, endog: Any, exog: Any) -> Any:
        """With alpha estimated again, unless there are weights or no overdispersion."""
        from statsmodels.discrete import discrete_model

        held = super().refit(sample, endog, exog)
        alpha = self.tuned(sample, np.log(np.asarray(held.fittedvalues))).alpha
        if sample.weights is not None or alpha < 1e-4:
            return held
        model = discrete_model.NegativeBinomial(endog, exog, offset=sample.offset)
        return model.fit(np.append(held.params, alpha), method="newton", disp=False)
