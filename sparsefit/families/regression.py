"""From a sample and a family to the solver's problem, and back to coefficients."""

from dataclasses import dataclass, replace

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

    @property
    def outputs(self) -> int:
        return self.problem.store.height // self.sample.nobs

    def coefficients(self, points: Points) -> Coefficients:
        theta = self.family.per_class(self.problem, self.problem.coefficients(points))
        return self.raw_coefficients(
            points.support[:: self.outputs] // self.outputs, theta
        )

    def raw_coefficients(self, support: Indices, theta: Floats) -> Coefficients:
        """On the data's own scale, from coefficients of the design's columns."""
        if theta.ndim == 2:
            return Coefficients(*self.design.to_params(support, theta))
        parts = [
            self.design.to_params(support, each) for each in theta.transpose(2, 0, 1)
        ]
        columns, betas, intercepts = zip(*parts, strict=True)
        return Coefficients(columns[0], np.stack(betas, -1), np.stack(intercepts, -1))

    def theta(self, fit: Coefficients) -> Floats:
        """The inverse of `coefficients`, for one fit."""
        problem = self.problem
        betas, intercepts = fit.beta[0].T, fit.intercept[0]
        if betas.ndim == 1:
            theta = self.design.from_params(fit.columns, betas, intercepts)
        else:
            pairs = zip(betas, intercepts, strict=True)
            by_class = np.array(
                [self.design.from_params(fit.columns, *p) for p in pairs]
            )
            basis = self.family.per_class(problem, np.eye(self.outputs))[:, 0]
            theta = (by_class.T @ np.linalg.pinv(basis)).ravel()
        zero = problem.points(np.zeros((1, len(theta))), np.zeros(1), np.ones(1, bool))
        theta[zero.support] -= problem.coefficients(zero)[0]
        return theta / problem.unit

    def under(self, family: Family) -> "Regression":
        """The same design, for a family with other parameters."""
        blocks = Dense(self.design.Z), self.design.starts, self.problem.n_free
        return replace(self, family=family, problem=family.pose(self.sample, *blocks))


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
