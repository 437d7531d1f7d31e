"""Positive amounts whose spread grows with their mean, with the log link."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.families._losses import GammaLoss
from sparsefit.families.base import Family
from sparsefit.families.poisson import MOST_EXPONENT


class Gamma(Family):
    name, link_name, known_dispersion = "gamma", "log", False

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MOST_EXPONENT))

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def loss(self, y: Floats, weights: Floats) -> GammaLoss:
        return GammaLoss(y, weights)

    def steady(self, y: Floats) -> Floats:
        return np.log(y)

    def unsteady(self, values: Floats) -> Floats:
        return np.exp(values)

    def law(self, mean: Floats, precision: Floats) -> Any:
        from scipy.stats import gamma

        return gamma(precision, scale=mean)

    def guess(self, y: Floats) -> Floats:
        return np.log((y + y.mean()) / 2)

    def check(self, name: str, y: Floats) -> None:
        if y.min() <= 0:
            raise ValueError(
                f"The response {name} is zero or negative in {np.sum(y <= 0):,} of the "
                "rows, but gamma needs positive amounts. Remove those rows, or use "
                "family='quasipoisson', which allows zeros."
            )

    def statsmodels_family(self) -> Any:
        from statsmodels.genmod import families

        return families.Gamma(families.links.Log())
