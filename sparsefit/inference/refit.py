"""Unpenalised fits by statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit.families import Family
from sparsefit.formula import Sample

# Below this ratio of singular values, raw columns cost statsmodels too many digits.
CONDITION = 1e-8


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
    if not family.plain:
        return family.refit(sample, endog, exog)
    centred, to_raw = _standardise(matrix, spec.intercept)
    raw, own = (np.linalg.svd(each, compute_uv=False) for each in (matrix, centred))
    rank = np.count_nonzero(own > 1e-10 * own[0])
    if raw[rank - 1] >= CONDITION * raw[0]:
        return family.refit(sample, endog, exog)
    # statsmodels would take a column far from zero, or a tiny one, as dependent.
    sound = family.refit(sample, sample.y, centred)
    model = family.statsmodels(sample, endog, exog)
    model.df_model, model.df_resid = sound.df_model, sound.df_resid
    covariance = to_raw @ sound.normalized_cov_params @ to_raw.T
    params = to_raw @ sound.params
    if family.least_squares:
        model.pinv_wexog, model.rank = to_raw @ sound.model.pinv_wexog, sound.model.rank
        return type(sound)(type(sound._results)(model, params, covariance))
    fit = model.fit(params, maxiter=0, scale=sound.model.scaletype)
    fit._results.normalized_cov_params = covariance
    fit._results.converged = sound.converged
    fit._results.fit_history = sound.fit_history
    return fit


def _standardise(matrix: Floats, intercept: bool) -> tuple[Floats, Floats]:
    """Centred columns of norm 1, and the map from their coefficients to raw ones."""
    means = matrix.mean(axis=0) * intercept
    means[: int(intercept)] = 0
    norms = np.hypot.reduce(matrix - means, axis=0)
    norms[norms <= 1e-15 * np.abs(means) * len(matrix) ** 0.5] = (
        np.inf
    )  # A constant column.
    to_raw = np.diag(1 / norms)
    to_raw[0] -= means / norms
    return (matrix - means) / norms, to_raw
