"""From a sample and a family to the solver's problem, and back to coefficients."""

from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.columns._store import Dense
from sparsefit.columns.standardized import Design, standardize
from sparsefit.engine.problem import Points, Problem
from sparsefit.families.base import Family
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients


@dataclass(frozen=True)
class Regression:
    """One sample, as a design and as a problem."""

    sample: Sample
    family: Family
    grouped: bool
    design: Design
    problem: Problem

    def coefficients(self, points: Points) -> Coefficients:
        return self.raw_coefficients(points.support, self.problem.coefficients(points))

    def raw_coefficients(self, support: Indices, theta: Floats) -> Coefficients:
        """On the data's own scale, from coefficients of the design's columns."""
        return Coefficients(*self.design.to_params(support, theta))

    def theta(self, fit: Coefficients) -> np.ndarray:
        """The inverse of `coefficients`, for one fit."""
        theta = self.design.from_params(fit.columns, fit.beta[0], fit.intercept[0])
        zero = self.problem.points(
            np.zeros((1, len(theta))), np.zeros(1), np.ones(1, bool)
        )
        theta[zero.support] -= self.problem.coefficients(zero)[0]
        return theta / self.problem.unit


def prepare(sample: Sample, family: Family, grouped: bool) -> Regression:
    """Standardise a sample, by groups or by columns, and pose its family's problem."""
    check_response(sample, family)
    design = standardize(sample, grouped)
    problem = family.pose(
        sample, Dense(design.Z), design.starts, int(design.free.sum())
    )
    return Regression(sample, family, grouped, design, problem)


def check_response(sample: Sample, family: Family) -> None:
    name, size = sample.spec.response, np.abs(sample.y).max()
    family.check(name, sample.y)
    if size > 1e100 or 0 < size < 1e-100:
        raise ValueError(
            f"The response {name} is of size {size:g}, too far from 1 for its squares "
            "to be added up. Change its units."
        )
