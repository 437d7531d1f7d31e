"""Unpenalised fits by statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit.families import Family
from sparsefit.formula import Sample


def statsmodels_fit(sample: Sample, columns: Indices, family: Family) -> Any:
    """The fit on some columns, with the names of the columns and the rows."""
    spec = sample.spec
    matrix, names = sample.matrix(columns), [spec.columns[each] for each in columns]
    if spec.intercept:
        matrix = np.column_stack([np.ones(sample.nobs), matrix])
        names.insert(0, "Intercept")
    if not names:
        raise ValueError("The model has no intercept and no term, so nothing to refit.")
    exog = pd.DataFrame(matrix, sample.index, names)
    endog = pd.Series(sample.y, sample.index, name=spec.response, copy=True)
    return family.refit(sample, endog, exog)
