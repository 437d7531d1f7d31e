"""From the elastic net's options to its paths: the mixture, the factors, the bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_number
from sparsefit._wording import listed, nearest, shown
from sparsefit.columns._dense import Dense
from sparsefit.columns.components import Components
from sparsefit.engine.elastic_path import ElasticPath, RotatedPath
from sparsefit.engine.trials import Events, Rows
from sparsefit.families import Family
from sparsefit.families.regression import Regression, pose, prepare
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.penalties.elastic import Elastic

UNRELATED = 1e-9  # a product of unit vectors that is too small to move a leverage


@dataclass(frozen=True)
class Restraints:
    """The `factors` of the penalty, and the two rows of `bounds`, by raw column."""

    factors: Floats
    bounds: Floats | None = None

    @classmethod
    def checked(cls, sample: Sample, penalty_factor: Any, bounds: Any) -> Self:
        kept = np.repeat(sample.kept, np.diff(sample.spec.starts))
        factors = np.where(kept, 0.0, 1.0)
        for name, columns, value in _by_name(sample, "penalty_factor", penalty_factor):
            factors[columns] = check_number(f"penalty_factor[{name!r}]", value, 0)
            if kept[columns].any() and value:
                raise ValueError(
                    f"{shown(name)} is in keep, so it has no penalty for "
                    "penalty_factor to multiply. Take it out of one of them."
                )
        if bounds is None:
            return cls(factors)
        limits = np.tile([[-np.inf], [np.inf]], len(factors))
        if not isinstance(bounds, Mapping):
            limits[:, factors > 0] = _check_pair("bounds", bounds)
        else:
            for name, columns, pair in _by_name(sample, "bounds", bounds):
                limits[:, columns] = _check_pair(f"bounds[{name!r}]", pair)
        return cls(factors, limits if np.isfinite(limits).any() else None)

    def options(self, sample: Sample) -> dict[str, Any]:
        """The two arguments in plain form, which shares nothing with the caller's."""
        names, pairs = sample.spec.columns, self.bounds
        factors = {names[j]: self.factors[j] for j in np.flatnonzero(self.factors != 1)}
        bounds = (
            None if pairs is None else dict(zip(names, pairs.T.tolist(), strict=True))
        )
        return {"penalty_factor": factors, "bounds": bounds}

    def prepare(self, sample: Sample, family: Family) -> Regression:
        """Pose the problem. What has neither a penalty nor a bound is kept."""
        starts, widths = sample.spec.starts[:-1], np.diff(sample.spec.starts)
        if not len(starts):
            return prepare(sample, family, grouped=True)
        groups = np.repeat(sample.group_of, widths)
        firsts = np.unique(groups, return_index=True)[1]
        for group in groups[self.factors != self.factors[firsts][groups]][:1]:
            raise ValueError(
                f"{shown(sample.group_names[group])} is penalised as a whole, so "
                "penalty_factor must give all of it one factor. Use that name."
            )
        limits = np.empty((0, len(groups))) if self.bounds is None else self.bounds
        bounded = np.isfinite(limits).any(axis=0)
        # A group is rotated to be orthonormal, which would turn its bounds aslant.
        grouped = not (np.bincount(groups)[groups[bounded]] > 1).any()
        if not grouped and len(sample.group_names) < len(starts):
            raise ValueError(
                "With groups, bounds can apply only to terms of one column that are in "
                "no group. Name just those in bounds, or leave groups out."
            )
        kept = ~np.logical_or.reduceat(bounded | (self.factors > 0), starts)
        regression = prepare(replace(sample, kept=kept), family, grouped)
        if grouped:
            return regression
        note = (
            "As a term of several columns has bounds, all columns are penalised singly."
        )
        notes = (*regression.design.notes, note)
        return replace(regression, design=replace(regression.design, notes=notes))

    def paths(self, regression: Regression, ratios: Floats) -> list[ElasticPath]:
        """A path for each share of the lasso in the penalty, on glmnet's scale."""
        problem, design = regression.problem, regression.design
        blocks = np.flatnonzero(~design.free)
        entries = design.entries(blocks)
        weights = problem.lasso_weights.copy()
        weights[blocks] *= self.factors[design.sources[entries]]
        bounds = None
        if self.bounds is not None and regression.family.kind == "classes":
            raise ValueError(
                "bounds cannot apply to coefficients that sum to zero over the "
                "classes. Leave it out."
            )
        if self.bounds is not None:
            bounds = np.tile([[-np.inf], [np.inf]], problem.width)
            bounds[:, design.starts[blocks]] = self.bounds[
                :, design.sources[entries]
            ] / (problem.unit * np.abs(design.forward[entries]))
        ridge = problem.unit / regression.family.ridge_scale(regression.sample)
        paths = []
        for ratio in ratios.tolist():
            penalty = Elastic(ratio, (1 - ratio) * ridge)
            path = ElasticPath(problem, penalty, weights, problem.unit, 1, ratio)
            rotates = (
                not ratio and bounds is None and problem.width > problem.store.height
            )
            rotates &= not problem.is_large(problem.width)
            paths.append(
                _rotate(regression, path) if rotates else replace(path, bounds=bounds)
            )
        return paths

    def confine(self, fits: Coefficients) -> Coefficients:
        """The same fits, without the rounding errors that put them out of bounds."""
        if self.bounds is None:
            return fits
        return replace(fits, beta=np.clip(fits.beta, *self.bounds[:, fits.columns]))


def _rotate(regression: Regression, path: ElasticPath) -> RotatedPath:
    """The ridge path by way of the penalised columns' principal components."""
    design, n_free = regression.design, path.problem.n_free
    first = design.starts[n_free]
    ridges = np.repeat(path.weights, np.diff(design.starts))[first:]
    basis = Components.of(design.store, ridges)
    free = design.store.take(np.arange(first)).T
    Z = np.asfortranarray(np.hstack([free, basis.vectors]))
    starts = np.concatenate([design.starts[:n_free], np.arange(first, Z.shape[1] + 1)])
    problem = pose(regression.sample, regression.family, Dense(Z), starts, n_free)
    overlap = np.abs(free.T @ basis.vectors).max(initial=0)
    problem.orthonormal = problem.quadratic and overlap < UNRELATED
    weights = np.concatenate([np.zeros(n_free), 1 / basis.squares])
    if isinstance(problem.units, Events):  # few components make no table of counts
        problem.units = Rows(problem.units.problem)
    inner = replace(path, problem=problem, weights=weights)
    return RotatedPath(**vars(path), inner=inner, basis=basis)


def _by_name(
    sample: Sample, argument: str, given: Any
) -> list[tuple[str, Indices, Any]]:
    """Each entry's name, the columns of the group, term or column, and its value."""
    if given is None:
        return []
    if not hasattr(given, "items"):
        raise TypeError(
            f"{argument} must map the names of terms to values, as in {{'x': 2}}, not "
            f"be a {type(given).__name__}."
        )
    spec, found = sample.spec, []
    owners = spec.terms_of(np.arange(len(spec.columns)))
    kinds = [
        (dict(zip(map(_plain, names), range(len(names)), strict=True)), codes)
        for names, codes in (
            (sample.group_names, sample.group_of[owners]),
            (spec.terms, owners),
            (spec.columns, np.arange(len(owners))),
        )
    ]
    for name, value in given.items():
        for places, codes in kinds:
            if (place := places.get(_plain(name))) is not None:
                found.append((str(name), np.flatnonzero(codes == place), value))
                break
        else:
            close = nearest(str(name), [*spec.terms, *sample.group_names])
            advice = f"The terms are {listed(spec.terms, 8) or 'none'}."
            raise ValueError(
                f"{argument} names {shown(name)}, which is not a term of the formula. "
                + (advice if close is None else f"Did you mean {shown(close)}?")
            )
    return found


def _plain(name: Any) -> str:
    return str(name).replace("`", "")


def _check_pair(name: str, pair: Any) -> Floats:
    """A column of the least and the greatest value."""
    numbers = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    if len(numbers) != 2 or not all(isinstance(each, Real | None) for each in numbers):
        raise TypeError(
            f"{name} must be a pair of numbers or None, such as (0, None), not "
            f"{pair!r}."
        )
    low = -np.inf if numbers[0] is None else numbers[0]
    high = np.inf if numbers[1] is None else numbers[1]
    if not low <= 0 <= high:
        raise ValueError(
            f"{name} must include zero, where the penalty leads, and {pair!r} does "
            "not. Put a known part of the effect into the offset."
        )
    return np.array([[low], [high]], dtype=float)
