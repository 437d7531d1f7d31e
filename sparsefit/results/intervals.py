"""Prediction intervals by the CV+ of Barber, Candès, Ramdas and Tibshirani.

See "Predictive inference with the jackknife+" (2021). Each training row offers the
bounds f(x) ± r, where r is its error under the model f that was fitted without it, and
the interval runs between outer quantiles of those offers.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._runtime import warn
from sparsefit.families import Family
from sparsefit.formula import Sample
from sparsefit.inference.folds import FEW_ROWS, Fold
from sparsefit.results.predictor import Predictor
from sparsefit.tables.matrix import chunks


@dataclass(frozen=True, eq=False)
class Intervals:
    """Sorted `errors` of held-out rows, on the family's scale of even spread.

    Each of the `models` made one array of them. None stands for the fit itself, which
    on many rows differs little from its folds' models, and then the errors are thinned.
    """

    models: list[Predictor | None]
    errors: list[Floats]

    @classmethod
    def of(cls, sample: Sample, family: Family, folds: list[Fold]) -> Self:
        errors = []
        for split, model in folds:
            test = sample.take(split[1])
            mean = family.mean(model.on(test))
            errors.append(np.abs(family.steady(test.y) - family.steady(mean)))
        if (count := sum(map(len, errors))) <= FEW_ROWS:
            return cls([fold.model for fold in folds], list(map(np.sort, errors)))
        ranks = np.ceil(np.arange(1, FEW_ROWS + 1) * count / FEW_ROWS).astype(np.intp)
        return cls([None], [np.sort(np.concatenate(errors))[ranks - 1]])

    def bounds(
        self,
        family: Family,
        mean: Floats,
        mean_under: Callable[[Predictor], Floats],
        level: float,
    ) -> Floats:
        """The lower and the upper bounds, as rows, around the fit's own `mean`."""
        errors = np.concatenate(self.errors)
        count = len(errors)
        rank = math.ceil(round(level * (count + 1), 9))
        if rank > count:
            warn(
                f"The errors of {count:,} rows cannot bound an interval of level "
                f"{level:g}. Use a level of at most {1 - 1 / (count + 1) - 5e-5:.4f}."
            )
            errors, rank = np.full(count, np.inf), count
        own = family.steady(mean)
        centres = np.tile(own[:, None], len(self.models))
        for centre, model in zip(centres.T, self.models, strict=True):
            # A fold may have chosen a term that the new rows lack. The fit stands in.
            with suppress(ValueError):
                if model is not None:
                    theirs = family.steady(mean_under(model))
                    np.copyto(centre, theirs, where=np.isfinite(theirs))
        bounds, sizes = np.empty((2, len(own))), list(map(len, self.errors))
        for rows in chunks(len(own), count):
            offers = np.repeat(centres[rows], sizes, axis=1)
            for bound, side in zip(bounds, (-1, 1), strict=True):
                outer = np.partition(side * offers + errors, rank - 1)[:, rank - 1]
                bound[rows] = side * np.maximum(outer, side * own[rows])
        return family.unsteady(bounds)
