"""Fitted coefficients on the data's own scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.formula.sample import Sample
from sparsefit.formula.spec import Spec


@dataclass(frozen=True)
class Coefficients:
    """Fits on the data's own scale, a row each, stored on the sorted `columns`."""

    columns: Indices
    beta: Floats
    intercept: Floats

    def __getitem__(self, row: int) -> "Coefficients":
        used = self.beta[row] != 0
        return Coefficients(
            self.columns[used], self.beta[row, used][None], self.intercept[[row]]
        )

    def predictors(self, sample: Sample) -> Floats:
        """Each fit's linear predictor on a sample's rows, as a row."""
        eta = self.intercept[:, None] + self.beta @ sample.matrix(self.columns).T
        return eta if sample.offset is None else eta + sample.offset

    def frame(self, spec: Spec) -> pd.DataFrame:
        """A column per parameter, the intercept first."""
        first = int(spec.intercept)
        table = np.zeros((len(self.beta), first + len(spec.columns)))
        table[:, :first] = self.intercept[:, None]
        table[:, first + self.columns] = self.beta
        names = ["Intercept"] * first + list(spec.columns)
        return pd.DataFrame(table, columns=names, copy=False)

    def params(self, spec: Spec) -> pd.Series:
        """The first fit's parameters."""
        return self.frame(spec).iloc[0].rename(None)

    def terms(self, sample: Sample) -> tuple[Indices, Mask]:
        """The terms that are kept or stored, and whether each fit has each."""
        owners = sample.spec.terms_of(self.columns)
        terms = np.union1d(owners, np.flatnonzero(sample.kept))
        used = np.tile(sample.kept[terms], (len(self.beta), 1))
        if len(owners):
            stored, firsts = np.unique(owners, return_index=True)
            nonzero = np.logical_or.reduceat(self.beta != 0, firsts, axis=1)
            used[:, np.searchsorted(terms, stored)] |= nonzero
        return terms, used
