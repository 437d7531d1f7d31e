"""Unpenalised fits by statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit.design import Sample


def statsmodels_fit(sample: Sample, columns: Indices, family: str) -> Any:
    """OLS, WLS or a GLM on some columns. A Gaussian offset is subtracted from y."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS, WLS

    spec = sample.spec
    matrix, names = sample.matrix(columns), [spec.columns[each] for each in columns]
    if spec.intercept:
        matrix = np.column_stack([np.ones(sample.nobs), matrix])
        names.insert(0, "Intercept")
    if not names:
        raise ValueError("The model has no intercept and no term, so nothing to refit.")
    exog = pd.DataFrame(matrix, sample.index, names)
    endog = pd.Series(sample.y, sample.index, name=spec.response, copy=True)
    if family == "gaussian":
        if sample.offset is not None:
            endog -= sample.offset
        if sample.weights is None:
            return OLS(endog, exog).fit()
        return WLS(endog, exog, weights=sample.weights).fit()
    kind = families.Binomial() if family == "binomial" else families.Poisson()
    model = GLM(endog, exog, kind, offset=sample.offset, var_weights=sample.weights)
    return model.fit(scale="X2" if family == "quasipoisson" else None)
