"""K-fold cross-validation of a whole procedure, standardisation and pilot included."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_count
from sparsefit._runtime import Workers
from sparsefit.criteria.base import Selection, least, polish
from sparsefit.criteria.information import AIC
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.problem import join
from sparsefit.engine.trials import Events
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.families.condensed import Condensed
from sparsefit.families.dealing import deal, expand
from sparsefit.families.regression import Regression, prepare
from sparsefit.formula import Sample

FOLDS = 10

Split = tuple[Indices, Indices]
Paths = Callable[[Regression], Sequence[PenaltyPath]]


def plain_folds(cv: Any, sample: Sample, family: Family) -> int | list[Split]:
    """A count of folds as it is, or a splitter's training and test rows."""
    if cv is None:
        trials = weights_of(sample).sum() if family.outcomes(sample) else 0
        return min(FOLDS, max(sample.nobs, int(trials), 2))
    if isinstance(cv, Integral):
        return check_count("cv", cv, 2)
    if hasattr(cv, "split") and not isinstance(cv, str):
        cv = cv.split(np.zeros((sample.nobs, 1)), sample.y)
    try:
        splits = [(np.array(train), np.array(test)) for train, test in cv]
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
    folds: int | list[Split], sample: Sample, family: Family, seed: int
) -> list[Split]:
    """Random folds, stratified as the family asks, unless the splits are given."""
    if not isinstance(folds, int):
        return folds
    if folds > sample.nobs:
        raise ValueError(
            f"cv={folds} asks for more folds than the {sample.nobs} rows. Use fewer."
        )
    order = family.shuffle(sample, np.random.default_rng(seed))
    fold_of = np.empty(sample.nobs, dtype=np.intp)
    fold_of[order] = np.arange(sample.nobs) % folds
    return _splits_of(fold_of, folds)


def divide(
    folds: int | list[Split], regression: Regression, seed: int
) -> tuple[Sample, list[Split]]:
    """Rows and their splits, which hold out trials or events, and not whole cells."""
    sample, family = regression.sample, regression.family
    if isinstance(folds, int):
        if isinstance(sample, Condensed):
            return sample, sample.splits(folds, seed, regression.grouped)
        sample, events = (
            expand(sample, family),
            isinstance(regression.problem.units, Events),
        )
        if dealt := deal(sample, family, folds, seed, events):
            return dealt[0], _splits_of(dealt[1], folds)
    return sample, make_splits(folds, sample, family, seed)


def _splits_of(fold_of: Indices, folds: int) -> list[Split]:
    return [
        (np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
        for fold in range(folds)
    ]


class CrossValidation(AIC):
    """The mean held-out deviance. AIC only marks out the paths.

    `paths_of` gives a fold's paths, which have the shapes of the model's own. With
    `one_se` the choice moves up its path to the largest lam that is within a standard
    error of it.
    """

    patient = True

    def __init__(
        self,
        regression: Regression,
        sigma: float,
        folds: tuple[Sample, list[Split]],
        paths_of: Paths,
        workers: Workers,
        one_se: bool,
    ) -> None:
        super().__init__(regression.problem, sigma)
        self.regression, (self.sample, self.splits) = regression, folds
        self.paths_of, self.workers, self.one_se = paths_of, workers, one_se

    def compare(self, paths: Sequence[PenaltyPath], found: Candidates) -> Selection:
        """The choice, without solving it again."""
        whole = self.regression
        fold = partial(
            _hold_out, self.sample, whole.family, whole.grouped, self.paths_of, found
        )
        losses, weights, converged = zip(
            *self.workers.map(fold, self.splits, "Cross-validation"), strict=True
        )
        values = np.sum(losses, axis=0) / sum(weights)
        row, rule = least(paths, found, values), f"{len(losses)}-fold cross-validation"
        if not self.one_se:
            return Selection(found, values, row, rule, all(converged))
        gaps = np.array(losses) / np.array(weights)[:, None] - values
        errors = np.sqrt(np.average(gaps**2, 0, weights) / max(len(losses) - 1, 1))
        near = (found.shape == found.shape[row]) & (values <= values[row] + errors[row])
        row = int(np.where(near, found.lam, -1).argmax())
        rule += " with the one-standard-error rule"
        return Selection(found, values, row, rule, all(converged), errors)

    def choose(self, paths: Sequence[PenaltyPath], found: Candidates) -> Selection:
        chosen = self.compare(paths, found)
        return replace(chosen, found=polish(paths, found, chosen.row))


def _hold_out(
    sample: Sample,
    family: Family,
    grouped: bool,
    paths_of: Paths,
    found: Candidates,
    split: Split,
) -> tuple[Floats, float, bool]:
    """Each candidate's deviance on a fold, its weight, and whether all converged."""
    weights, fold = weights_of(sample), prepare(sample.take(split[0]), family, grouped)
    share = weights_of(fold.sample).sum() / weights.sum()
    parts = []
    for path in paths_of(fold):
        lams = found.lam[found.shape == path.shape]
        parts.append(path.solve(lams * share**path.penalty.share_power))
    points = join(parts)
    fits = fold.coefficients(points)
    if isinstance(sample, Condensed):
        losses, weight = sample.held_out(split[1], fits)
    else:
        losses = family.held_out(sample, split, fits.predictors)
        weight = weights[split[1]].sum()
    return losses, weight, bool(points.converged.all())
