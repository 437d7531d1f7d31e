"""Fitting a model again, tuning included, on part of its rows."""

from functools import partial
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._record import Record
from sparsefit._runtime import QUIET
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample


def refit_on(rows: Sample, record: Record) -> Any:
    """The result on some of the rows."""
    changes = {}
    if (cv := record.options.get("cv")) is not None:
        # Given folds hold positions among all the rows, so only their count carries.
        count = cv if isinstance(cv, int) else len(cv)
        changes["cv"] = min(max(count, 2), rows.nobs)
    return record.refit(rows, workers=QUIET, **changes)


def held_out_errors(
    sample: Sample,
    record: Record,
    family: Family,
    splits: list[tuple[Indices, Indices]],
) -> Floats:
    """Each fold's mean deviance, under the model that is fitted without it."""
    errors = []
    for split in splits:
        train, test = map(sample.take, split)
        model = refit_on(train, record)._predictor
        predict = partial(_predictors, model)
        errors.append(
            family.held_out(sample, split, predict)[0] / weights_of(test).sum()
        )
    return np.array(errors)


def _predictors(model: Any, rows: Sample) -> Floats:
    return model.on(rows)[None]
