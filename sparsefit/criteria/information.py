"""Criteria that weigh a deviance against degrees of freedom, given the noise level."""

from abc import abstractmethod

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.criteria.base import Criterion
from sparsefit.engine.candidates import Candidates, PenaltyPath


class InformationCriterion(Criterion):
    @abstractmethod
    def __call__(self, deviance: Floats, df: Floats) -> Floats: ...

    def scores(self, path: PenaltyPath, fits: Candidates) -> Floats:
        return self(fits.points.deviance, fits.df)


class AIC(InformationCriterion):
    label = "AIC"

    def __call__(self, deviance: Floats, df: Floats) -> Floats:
        return deviance / self.sigma**2 + 2 * df


class BIC(InformationCriterion):
    label = "BIC"

    def __call__(self, deviance: Floats, df: Floats) -> Floats:
        return deviance / self.sigma**2 + np.log(self.problem.observations) * df


class SURE(InformationCriterion):
    label = "SURE"

    def __call__(self, deviance: Floats, df: Floats) -> Floats:
        return deviance + self.sigma**2 * (2 * df - self.problem.nobs)

    def gap(self, value: float, best: float) -> float:
        return (value - best) / self.sigma**2


class GSURE(InformationCriterion):
    label = "GSURE"

    def __call__(self, deviance: Floats, df: Floats) -> Floats:
        room = np.maximum(1 - df / self.problem.nobs, 1e-100)
        return np.where(room > 1e-6, deviance / self.problem.nobs / room**2, np.inf)

    def gap(self, value: float, best: float) -> float:
        return self.problem.nobs * float(np.log(value / best)) if best else 0.0


CRITERIA: dict[str, type[InformationCriterion]] = {
    "sure": SURE,
    "gsure": GSURE,
    "aic": AIC,
    "bic": BIC,
}
