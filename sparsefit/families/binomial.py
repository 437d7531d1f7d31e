"""Two classes, or proportions with their trials as weights, with the logit link."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.families._losses import BinomialLoss
from sparsefit.families.base import Family
from sparsefit.families.poisson import MOST_EXPONENT
from sparsefit.formula import Sample


class Binomial(Family):
    name, link_name = "binomial", "logit"
    kind, separated = "binary", "classes"
    has_intervals = False

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-eta, MOST_EXPONENT)))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def loss(self, y: Floats, weights: Floats) -> BinomialLoss:
        return BinomialLoss(y, weights)

    def outcomes(self, sample: Sample) -> list[tuple[Floats, Floats]] | None:
        y, trials = sample.y, sample.weights
        if trials is None or trials.max() <= 1 or self.on_boundary(y).all():
            return super().outcomes(sample)
        return [(np.ones_like(y), trials * y), (np.zeros_like(y), trials * (1 - y))]

    def law(self, mean: Floats, precision: Floats) -> Any:
        from scipy.stats import binom

        return binom(np.maximum(np.round(precision), 1), mean)

    def guess(self, y: Floats) -> Floats:
        return np.log((y + 0.5) / (1.5 - y))

    def check(self, name: str, y: Floats) -> None:
        if y.min() < 0 or y.max() > 1:
            raise ValueError(
                f"The response {name} runs from {y.min():g} to {y.max():g}, but "
                "binomial needs 0 and 1, two levels, or proportions with the trials as "
                "weights. Recode it."
            )

    def on_boundary(self, y: Floats) -> Mask:
        return y % 1 == 0

    def overdispersion(self, y: Floats) -> tuple[str, str] | None:
        if self.on_boundary(y).all():  # single trials cannot show a dispersion
            return None
        return "proportions", "Divide the weights by that ratio."

    def shuffle(self, sample: Sample, rng: np.random.Generator) -> Indices:
        order = rng.permutation(sample.nobs)
        return order[np.argsort(sample.y[order], kind="stable")]

    def statsmodels_family(self) -> Any:
        from statsmodels.genmod import families

        return families.Binomial()
