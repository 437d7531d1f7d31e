"""From a sample and a family to the solver's problem, and back to coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsefit._options import check_choice, family_name
from sparsefit.columns.standardized import Design, standardize
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.problem import Points, Problem
from sparsefit.families import FAMILIES
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients


@dataclass(frozen=True)
class Setting:
    """One sample, as a design and as a problem."""

    sample: Sample
    family: str
    design: Design
    problem: Problem

    def coefficients(self, points: Points) -> Coefficients:
        theta = self.problem.coefficients(points)
        return Coefficients(*self.design.to_params(points.support, theta))

    def theta(self, fit: Coefficients) -> np.ndarray:
        """The inverse of `coefficients`, for one fit."""
        theta = self.design.from_params(fit.columns, fit.beta[0], fit.intercept[0])
        zero = self.problem.points(
            np.zeros((1, len(theta))), np.zeros(1), np.ones(1, bool)
        )
        theta[zero.support] -= self.problem.coefficients(zero)[0]
        return theta / self.problem.unit


def check_family(family: Any) -> str:
    """The name of a family given by name or as a statsmodels object."""
    return check_choice("family", family_name(family), ["gaussian", *FAMILIES])


def prepare(sample: Sample, family: str, grouped: bool) -> Setting:
    """Standardise a sample and pose its family's problem."""
    _check_response(sample, family)
    design = standardize(sample, grouped)
    blocks = design.Z, design.starts, int(design.free.sum())
    problem: Problem
    if family == "gaussian":
        y = sample.y if sample.offset is None else sample.y - sample.offset
        roots = design.root_weights
        problem = LeastSquares(*blocks, y if roots is None else roots * y)
    else:
        weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
        offset = np.zeros(sample.nobs) if sample.offset is None else sample.offset
        problem = Likelihood(*blocks, FAMILIES[family], sample.y, weights, offset)
    return Setting(sample, family, design, problem)


def _check_response(sample: Sample, family: str) -> None:
    name, low, high = sample.spec.response, sample.y.min(), sample.y.max()
    if family == "binomial" and (low < 0 or high > 1):
        raise ValueError(
            f"The response {name} runs from {low:g} to {high:g}, but binomial needs 0 "
            "and 1, two levels, or proportions with the trials as weights. Recode it."
        )
    if family.endswith("poisson") and low < 0:
        raise ValueError(
            f"The response {name} has negative values, down to {low:g}, but {family} "
            "needs counts. Remove those rows, or use family='gaussian'."
        )
    if max(high, -low) > 1e100 or 0 < max(high, -low) < 1e-100:
        raise ValueError(
            f"The response {name} is of size {max(high, -low):g}, too far from 1 for "
            "its squares to be added up. Change its units."
        )
