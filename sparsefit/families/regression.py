"""From a sample and a family to the solver's problem, and back to coefficients."""

import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.columns._store import Columns
from sparsefit.columns.design import Design
from sparsefit.columns.standardized import standardize
from sparsefit.engine.problem import Points, Problem
from sparsefit.engine.trials import Events, Rows, Trials
from sparsefit.families.base import Family, weights_of
from sparsefit.families.condensed import Condensed
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.tables.matrix import chunks

EVENTS_PER_ROW = 5  # so that a model may have a parameter for every ten events


@dataclass(frozen=True)
class Regression:
    """One sample, as a design and as a problem."""

    sample: Sample
    family: Family
    grouped: bool
    design: Design
    problem: Problem

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process standardises the sample for itself."""
        return prepare, (self.sample, self.family, self.grouped)

    @property
    def outputs(self) -> int:
        return self.problem.outputs

    def coefficients(self, points: Points) -> Coefficients:
        if len(parts := chunks(len(points), 4 * len(points.support))) > 1:
            return Coefficients.gather(
                len(points), (self.coefficients(points[each]) for each in parts)
            )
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
        blocks = self.design.store, self.design.starts, self.problem.n_free
        return replace(self, family=family, problem=pose(self.sample, family, *blocks))


def prepare(sample: Sample, family: Family, grouped: bool) -> Regression:
    """Standardise a sample, by groups or by columns, and pose its family's problem."""
    if isinstance(sample, Condensed):
        return sample.prepare(family, grouped)
    check_response(sample, family)
    design = standardize(sample, grouped)
    problem = pose(sample, family, design.store, design.starts, int(design.free.sum()))
    return Regression(sample, family, grouped, design, problem)


def pose(
    sample: Sample, family: Family, store: Columns, starts: Indices, n_free: int
) -> Problem:
    """The family's problem, which also knows how many observations its rows hold."""
    problem = family.pose(sample, store, starts, n_free)
    # A proxy, so that the problem and its columns are freed as soon as they are
    # dropped.
    itself: Any = weakref.proxy(problem)
    problem.units = Rows(itself)
    if family.known_dispersion:
        problem.observations = max(float(weights_of(sample).sum()), sample.nobs)
        problem.capacity = problem.observations
    worth = family.events(sample) / EVENTS_PER_ROW
    if outcomes := family.outcomes(sample):
        parts = [replace(sample, y=y, weights=copies) for y, copies in outcomes]
        if len(parts) > 1:
            losses = [(family.loss_of(each), weights_of(each)) for each in parts]
        else:
            losses = [(itself.loss, weights_of(sample))]
        problem.units = Trials(itself, losses)
        null = np.tile(problem.store.combine(problem.null), len(parts))
        problem.within = problem.units.deviance(null) - problem.null_deviance
    elif sample.nobs <= 2 * store.width <= min(2 * sample.nobs, worth):
        problem.capacity, problem.units = max(problem.capacity, worth), Events(itself)
    return problem


def check_response(sample: Sample, family: Family) -> None:
    name, size = sample.spec.response, np.abs(sample.y).max()
    family.check(name, sample.y)
    if size > 1e100 or 0 < size < 1e-100:
        raise ValueError(
            f"The response {name} is of size {size:g}, too far from 1 for its squares "
            "to be added up. Change its units."
        )
