"""The results of the models that are linear in their columns."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit._record import Record
from sparsefit._storage import State
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.results.base import Result
from sparsefit.results.predictor import Predictor


class LinearResult(Result):
    """The `Result` of `elastic_net`, `sbite` and `subbotin_glm`."""

    def __init__(self, sample: Sample, record: Record, fits: State) -> None:
        super().__init__(sample, record)
        self._fits = Coefficients(**fits)
        self._fit = self._fits[int(np.argmax(record.path["chosen"]))]
        self._predictor = Predictor.of(sample, self._family, self._fit).with_baseline(
            sample
        )

    @property
    def params(self) -> Any:
        """The coefficients on the data's own scale, with zeros for those left out.

        ``Intercept`` comes first. With several classes they are a DataFrame, with a
        column for each.
        """
        return self._fit.params(self._sample.spec)

    @property
    def coef_path(self) -> pd.DataFrame:
        """The coefficients of each row of `path`."""
        return self._fits.frame(self._sample.spec)

    @property
    def _fitted_columns(self) -> Indices:
        kept = self._sample.spec.columns_of(np.flatnonzero(self._sample.kept))
        return np.union1d(self._fit.columns, kept)

    def _refit_at(self, changes: dict[str, Any]) -> Self:
        # Below nu = 1 the fit depends on its start, so a path point starts at itself.
        path = self._record.path
        if changes.get("nu", 1) < 1:
            same = np.isclose(path["lam"], changes["lam"], rtol=1e-9, atol=0)
            same &= np.isclose(
                path.get("nu", self.nu or 0), changes["nu"], rtol=1e-9, atol=0
            )
            if same.any():
                changes = {**changes, "start": self._fits[int(same.argmax())]}
        return super()._refit_at(changes)

    def _table(self) -> tuple[str, pd.DataFrame]:
        first = int(self._sample.spec.intercept)
        rows = np.r_[:first, first + self._fitted_columns]
        return "Coefficients", self._family.tabulate(self.params.iloc[rows])

    def _pack(self) -> State:
        return {"fits": vars(self._fits)}


class RefittedResult(LinearResult):
    """The `LinearResult` of `group_lasso_cp`. Its `params` are not penalised."""

    def __init__(
        self, sample: Sample, record: Record, fits: State, penalized: State
    ) -> None:
        super().__init__(sample, record, fits)
        self._penalized = Coefficients(**penalized)

    @property
    def penalized_params(self) -> pd.Series:
        """The group lasso's own, shrunken coefficients at the chosen `lam`."""
        return self._penalized.params(self._sample.spec)

    def _table(self) -> tuple[str, pd.DataFrame]:
        sample, first = self._sample, int(self._sample.spec.intercept)
        params, columns = self.params.to_numpy(), self._predictor.columns
        groups = sample.group_of[sample.spec.terms_of(columns)]
        rows = [("Intercept", params[:1])] * first + [
            (sample.group_names[group], params[first + columns[groups == group]])
            for group in np.unique(groups)
        ]
        table = {
            "Size": [len(values) for _, values in rows],
            "Coefficients": [tuple(values.tolist()) for _, values in rows],
        }
        return "Selected groups", pd.DataFrame(table, [name for name, _ in rows])

    def _pack(self) -> State:
        return {**super()._pack(), "penalized": vars(self._penalized)}
