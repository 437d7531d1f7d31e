"""The result of `autofit`: one model, or a weighted average of several."""

from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._record import Record
from sparsefit._storage import State
from sparsefit.criteria.cv import make_splits
from sparsefit.families.dealing import expand
from sparsefit.formula import Sample
from sparsefit.inference.folds import FEW_ROWS, fit_folds, fold_errors, standard_error
from sparsefit.results.base import Result
from sparsefit.results.predictor import Predictor
from sparsefit.results.summary import number

FOLDS = 5


class AutofitResult(Result):
    """The `Result` of `autofit`: one model, or a weighted average of several."""

    def __init__(
        self,
        sample: Sample,
        record: Record,
        predictor: State,
        error: float,
        sizes: list[tuple[Indices, Floats]],
    ) -> None:
        super().__init__(sample, record)
        self._predictor = Predictor(sample.spec, self._family, **predictor)
        self._error, self._spreads, self.lam = error, sizes, None

    @property
    def candidates(self) -> pd.DataFrame:
        """What was tried: each fit's `error`, `terms`, `df` and `weight`.

        The error is the mean deviance on left-out rows, plus a charge for the tuning.
        """
        table = self.path.rename(columns={"criterion": "error", "n_selected": "terms"})
        return table.set_index("candidate")[["error", "terms", "df", "weight"]]

    @property
    def params(self) -> Any:
        """The coefficients on the data's own scale, if no term has a curve."""
        return self._predictor.params

    @property
    def coef_path(self) -> pd.DataFrame:
        """The standard deviation of each term's part, in each of the candidates."""
        table = np.zeros((len(self._spreads), len(self._sample.spec.terms)))
        for row, (terms, sizes) in zip(table, self._spreads, strict=True):
            row[terms] = sizes
        return pd.DataFrame(table, columns=self._sample.spec.terms, copy=False)

    def at(self, **values: Any) -> Self:
        """Refused, since the candidates have no tuning value in common."""
        raise ValueError(
            "autofit has no lam, since it compares several models. Fit one of them, "
            "such as elastic_net or sbite, and call at() on that."
        )

    def _choice(self) -> dict[str, str]:
        return {"Choice": self._record.rule, "Test error": self._test_error}

    @cached_property
    def _test_error(self) -> str:
        """With few rows the choice flatters its own error, so repeat it on folds."""
        sample, family = expand(self._sample, self._family), self._family
        error, source = (
            number(self._error),
            "on left-out rows, with a charge for tuning",
        )
        if 2 * FOLDS <= sample.nobs <= FEW_ROWS and not family.outcomes(sample):
            splits = make_splits(
                FOLDS, sample, family, self._record.options["random_state"]
            )
            with suppress(ValueError):  # a fold may be too small for the kept terms
                folds = fit_folds(sample, self._record, splits)
                mean = fold_errors(sample, family, folds).mean()
                error = f"{number(mean)} ± {standard_error(sample, family, folds):.2g}"
                source = f"with the whole choice repeated on {FOLDS} folds"
        unit = "square" if family.least_squares else "deviance"
        return f"{error} (mean {unit} {source})"

    def _table(self) -> tuple[str, pd.DataFrame]:
        model, spec = self._predictor, self._sample.spec
        sizes = model.spreads(self._sample)
        order = np.argsort(-sizes, kind="stable")
        if not model.curves:
            first = int(spec.intercept)
            rows = np.r_[:first, first + spec.columns_of(model.terms[order])]
            caption = "Coefficients, the terms that matter most first"
            return caption, self._family.tabulate(self.params.iloc[rows])
        shapes = np.where(spec.categorical[model.terms], "factor", "linear").astype(
            object
        )
        shapes[np.isin(model.terms, list(model.curves))] = "curve"
        shares = (sizes / (sizes.max() or 1)) ** 2
        table = {"Shape": shapes, "Share": (shares / (shares.sum() or 1)).round(4)}
        caption = "Selected terms, by their share of the fit's variance"
        return caption, pd.DataFrame(table, self.selected).iloc[order]

    def _pack(self) -> State:
        predictor = self._predictor.pack()
        return {"predictor": predictor, "error": self._error, "sizes": self._spreads}
