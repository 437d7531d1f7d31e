"""Counts, with the log link."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit.families._losses import PoissonLoss
from sparsefit.families.base import Family, weights_of
from sparsefit.formula import Sample

# exp() of more than this would overflow once it is squared or summed.
MOST_EXPONENT = 300.0


class Poisson(Family):
    name, link_name = "poisson", "log"
    separated = "zero counts from the others"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MOST_EXPONENT))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def loss(self, y: Floats, weights: Floats) -> PoissonLoss:
        return PoissonLoss(y, weights)

    def events(self, sample: Sample) -> float:
        return float(sample.y @ weights_of(sample)) * (
            self.known_dispersion and self.plain
        )

    def steady(self, y: Floats) -> Floats:
        return np.sqrt(y)

    def unsteady(self, values: Floats) -> Floats:
        return np.maximum(values, 0) ** 2

    def law(self, mean: Floats, precision: Floats) -> Any:
        from scipy.stats import poisson

        return poisson(mean * precision)

    def guess(self, y: Floats) -> Floats:
        return np.log((y + y.mean()) / 2 if y.any() else y + 0.1)

    def check(self, name: str, y: Floats) -> None:
        if y.min() < 0:
            raise ValueError(
                f"The response {name} has negative values, down to {y.min():g}, but "
                f"{self.name} needs counts. Remove those rows, or use "
                "family='gaussian'."
            )

    def on_boundary(self, y: Floats) -> Mask:
        return y == 0

    def overdispersion(self, y: Floats) -> tuple[str, str] | None:
        return (
            ("counts", "Use family='quasipoisson'.") if self.known_dispersion else None
        )

    def statsmodels_family(self) -> Any:
        from statsmodels.genmod import families

        return families.Poisson()


class QuasiPoisson(Poisson):
    name, known_dispersion = "quasipoisson", False

    def log_likelihood(self, sample: Sample, eta: Floats, dispersion: float) -> float:
        return np.nan  # It gives a mean and a variance, and no distribution.
