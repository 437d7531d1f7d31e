"""Unpenalised fits by statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit.formula import Sample


def statsmodels_fit(sample: Sample, columns: Indices, family: str) -> Any:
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
    model = statsmodels_model(sample, endog, exog, family)
    return model.fit(scale="X2") if family == "quasipoisson" else model.fit()


def statsmodels_model(sample: Sample, endog: Any, exog: Any, family: str) -> Any:
    """OLS, WLS or a GLM with the sample's weights and offset.

    A Gaussian offset is subtracted from the response.
    """
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS, WLS

    if family != "gaussian":
        kind = families.Binomial() if family == "binomial" else families.Poisson()
        return GLM(endog, exog, kind, offset=sample.offset, var_weights=sample.weights)
    if sample.offset is not None:
        endog = endog - sample.offset
    if sample.weights is None:
        return OLS(endog, exog)
    return WLS(endog, exog, weights=sample.weights)
