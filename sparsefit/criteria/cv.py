"""K-fold cross-validation of a whole procedure, standardisation and pilot included."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_count
from sparsefit._runtime import Workers
from sparsefit.families import FAMILIES
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients

FOLDS = 10

Split = tuple[Indices, Indices]
# From the training rows to the fit of every candidate, and whether all converged.
FoldFit = Callable[[Sample], tuple[Coefficients, bool]]


def plain_folds(cv: Any, sample: Sample) -> int | list[Split]:
    """A count of folds as it is, or a splitter's training and test rows."""
    if cv is None:
        return min(FOLDS, max(sample.nobs, 2))
    if isinstance(cv, Integral):
        return check_count("cv", cv, 2)
    if hasattr(cv, "split") and not isinstance(cv, str):
        cv = cv.split(np.zeros((sample.nobs, 1)), sample.y)
    try:
        splits = [(np.asarray(train), np.asarray(test)) for train, test in cv]
    except (TypeError, ValueError) as error:
        raise TypeError(
            "cv must be a number of folds, a scikit-learn style splitter or a list of "
            f"(training rows, test rows), and this one gave: {error} If it needs "
            "groups, pass list(cv.split(data, groups=...))."
        ) from None
    parts = [rows for split in splits for rows in split]
    if not parts or not all(_are_positions(rows, sample.nobs) for rows in parts):
        raise ValueError(
            "Each training and test set of cv must be non-empty and hold positions "
            f"among the {sample.nobs:,} rows that are used."
            + " Drop the other rows before you split."
            * bool(sample.dropped)
        )
    return splits


def _are_positions(rows: Indices, nobs: int) -> bool:
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or not rows.size:
        return False
    return bool(rows.min() >= 0 and rows.max() < nobs)


def make_splits(
    folds: int | list[Split], sample: Sample, family: str, seed: int
) -> list[Split]:
    """Random folds, stratified for a binary response, unless the splits are given."""
    if not isinstance(folds, int):
        return folds
    if folds > sample.nobs:
        raise ValueError(
            f"cv={folds} asks for more folds than the {sample.nobs} rows. Use fewer."
        )
    order = np.random.default_rng(seed).permutation(sample.nobs)
    if family == "binomial":
        order = order[np.argsort(sample.y[order], kind="stable")]
    fold_of = np.empty(sample.nobs, dtype=np.intp)
    fold_of[order] = np.arange(sample.nobs) % folds
    return [
        (np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
        for fold in range(folds)
    ]


def cross_validate(
    sample: Sample, family: str, splits: list[Split], fit: FoldFit, workers: Workers
) -> tuple[Floats, bool]:
    """Each candidate's mean held-out deviance, and whether every fit converged."""

    def score(split: Split) -> tuple[Floats, float, bool]:
        coefficients, converged = fit(sample.take(split[0]))
        test = sample.take(split[1])
        eta = coefficients.predictors(test)
        if family in FAMILIES:
            losses = FAMILIES[family].unit_deviance(test.y, eta)
        else:
            losses = (test.y - eta) ** 2
        weights = np.ones(test.nobs) if test.weights is None else test.weights
        return losses @ weights, float(weights.sum()), converged

    losses, weights, converged = zip(
        *workers.map(score, splits, "Cross-validation"), strict=True
    )
    return np.sum(losses, axis=0) / sum(weights), all(converged)
