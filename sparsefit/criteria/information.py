"""Criteria that weigh a deviance against degrees of freedom."""

from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.engine.problem import Problem

# A path is given up once its criterion is this far above its best, in units of the
# noise variance. Paths over fewer columns than FEW are cheap, and are shown whole.
PATIENCE, FEW = 20.0, 50

NAMES = {"sure": "SURE", "gsure": "GSURE", "aic": "AIC", "bic": "BIC"}


def most_df(problem: Problem) -> float:
    """The cap that keeps a search from interpolating when columns rival rows."""
    if problem.width <= 0.75 * problem.nobs:
        return np.inf
    return max(problem.nobs / 2, problem.free_width + 1)


@dataclass(frozen=True)
class Criterion:
    """SURE, GSURE, AIC or BIC, with the dispersion ``sigma**2`` taken as known."""

    name: str
    nobs: int
    sigma: float

    def __call__(self, deviance: Floats, df: Floats) -> Floats:
        if self.name == "gsure":
            room = np.maximum(1 - df / self.nobs, 1e-100)
            return np.where(room > 1e-6, deviance / self.nobs / room**2, np.inf)
        if self.name == "sure":
            return deviance + self.sigma**2 * (2 * df - self.nobs)
        price = np.log(self.nobs) if self.name == "bic" else 2
        return deviance / self.sigma**2 + price * df

    def gap(self, value: float, best: float) -> float:
        """How far a value is above the best, in units of the noise variance."""
        if self.name == "gsure":
            return self.nobs * float(np.log(value / best)) if best else 0.0
        return (value - best) / (self.sigma**2 if self.name == "sure" else 1)
