"""Fitting a model again on random halves of its rows."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._record import Record
from sparsefit._runtime import Workers, warn
from sparsefit.families import Family, family_of
from sparsefit.families.dealing import expand
from sparsefit.formula import Sample
from sparsefit.inference.folds import refit_on
from sparsefit.inference.neighbours import find_runners_up

LEAST_ROWS = 8


@dataclass(frozen=True, eq=False)
class Half:
    """What the fit on one half chose.

    `curves` has, for each nonlinear term, its fitted values on the other half.
    `runners_up` has the columns that a likelihood would take next, best first.
    """

    terms: Indices
    curves: dict[int, Floats]
    converged: bool
    runners_up: tuple[int, ...] = ()


def split(sample: Sample, family: Family, seed: int, number: int) -> list[Indices]:
    """The rows that split `number` fits, and the others.

    Splits 2k and 2k + 1 swap their halves, which steadies averages over them. Classes
    are divided evenly.
    """
    pair, side = divmod(number, 2)
    order = family.shuffle(sample, np.random.default_rng([seed, pair]))
    return [np.sort(order[first::2]) for first in (side, 1 - side)]


def divisible(sample: Sample, record: Record) -> Sample:
    """The sample, with a row for each trial if its own rows cannot be halved fairly.

    Many rows of proportions can, and then keep the evidence of any overdispersion.
    """
    family = family_of(record)
    if (sample.y % 1).any() and sample.nobs >= LEAST_ROWS * (
        len(sample.spec.columns) + 1
    ):
        return sample
    return expand(sample, family)


def fit_halves(
    sample: Sample, record: Record, n_splits: int, seed: int, workers: Workers
) -> list[Half]:
    """Repeat the whole fit, tuning included, on the first half of each split."""
    sample = divisible(sample, record)
    if sample.nobs < LEAST_ROWS:
        raise ValueError(
            f"Resampling halves the rows, so it needs at least {LEAST_ROWS}, and the "
            f"fit has {sample.nobs}."
        )
    fit = partial(_fit_half, sample, record, seed)
    halves = workers.map(fit, range(n_splits), "Resampling")
    if failed := sum(not half.converged for half in halves):
        warn(
            f"{failed:,} of the {n_splits:,} fits on half of the rows did not "
            "converge. What they selected is counted all the same."
        )
    return halves


def frequencies(sample: Sample, halves: list[Half]) -> pd.Series:
    """The share of the halves that selected each term, in formula order."""
    terms = pd.Index(sample.spec.terms, name="term")
    chosen = np.concatenate([half.terms for half in halves])
    counts = np.bincount(chosen, minlength=len(terms))
    return pd.Series(counts / len(halves), terms, name="frequency")


def _fit_half(sample: Sample, record: Record, seed: int, number: int) -> Half:
    family = family_of(record)
    first, second = map(sample.take, split(sample, family, seed, number))
    fit = refit_on(first, record, sample.nobs)
    model, curves = fit._predictor, {}
    if model.curves:
        curved = model.only(np.flatnonzero(np.isin(model.terms, list(model.curves))))
        parts = curved.parts(second.matrix(curved.columns)).swapaxes(0, 1)
        curves = dict(zip(curved.terms.tolist(), parts, strict=True))
    if family.least_squares:
        return Half(model.terms, curves, fit.converged)
    spare = find_runners_up(first, fit.resid.to_numpy(), model.columns)
    return Half(model.terms, curves, fit.converged, tuple(spare.tolist()))
