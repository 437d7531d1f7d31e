"""Fitting a model again, tuning included, on part of its rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._record import Record
from sparsefit._runtime import QUIET, Workers
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample

# Up to this many rows, a fit may change much when some are left out.
FEW_ROWS = 1000

BATCHES = 10  # of a fold's test rows, for a standard error

Split = tuple[Indices, Indices]


class Fold(NamedTuple):
    """Training and test rows, and the predictor that was fitted to the former."""

    split: Split
    model: Any


def refit_on(rows: Sample, record: Record, total: int) -> Any:
    """The result on some of the `total` rows."""
    changes = {}
    if (cv := record.options.get("cv")) is not None:
        # Given folds hold positions among all the rows, so only their count carries.
        count = cv if isinstance(cv, int) else len(cv)
        changes["cv"] = min(max(count, 2), rows.nobs)
    try:
        return record.refit(rows, workers=QUIET, **changes)
    except ValueError as error:
        raise ValueError(
            f"Resampling fits the model to {rows.nobs:,} of its {total:,} rows, and "
            f"there it fails: {error}"
        ) from error


def fit_folds(
    sample: Sample, record: Record, splits: list[Split], workers: Workers = QUIET
) -> list[Fold]:
    """Repeat the whole fit on the training rows of each split."""
    return workers.map(partial(_fit_fold, sample, record), splits, "Folds")


def fold_errors(sample: Sample, family: Family, folds: list[Fold]) -> Floats:
    """Each fold's mean deviance, under the model that was fitted without it."""
    errors = [
        family.held_out(sample, split, partial(_predictors, model))[0]
        / weights_of(sample)[split[1]].sum()
        for split, model in folds
    ]
    return np.array(errors)


def standard_error(sample: Sample, family: Family, folds: list[Fold]) -> float:
    """That of the mean of `fold_errors`, from random batches of the test rows.

    The folds' own means are too few to tell it, and stratifying makes them too alike.
    """
    rng = np.random.default_rng(0)
    batches = [
        Fold((train, np.sort(rows)), model)
        for (train, test), model in folds
        for rows in np.array_split(rng.permutation(test), min(BATCHES, len(test)))
    ]
    return float(fold_errors(sample, family, batches).std(ddof=1) / len(batches) ** 0.5)


def _fit_fold(sample: Sample, record: Record, split: Split) -> Fold:
    return Fold(split, refit_on(sample.take(split[0]), record, sample.nobs)._predictor)


def _predictors(model: Any, rows: Sample) -> Floats:
    return model.on(rows)[None]
