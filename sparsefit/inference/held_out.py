"""Classical tests on rows that had no part in the selection."""

import warnings
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.families import Family
from sparsefit.formula import Sample

RANK_TOLERANCE = 1e-9
# A loading on a null direction that is above this is not rounding error.
ALIASED = 1e-6
# A variance this many times the usual one belongs to an estimate that grows without
# bound, because its column separates the classes, or the zero counts from the others.
DIVERGED = 1e5
MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class Tests:
    """A p-value for each set of columns, and each column's estimate and standard error.

    The last two are NaN where the rows cannot tell. The estimates have Student's
    distribution on `dof` degrees of freedom, which may be infinite.
    """

    pvalues: Floats
    estimates: Floats
    errors: Floats
    dof: float


@dataclass(frozen=True, eq=False)
class _Regression:
    """Coefficients, their covariance over the dispersion, and that dispersion."""

    params: Floats
    covariance: Floats
    scale: float


def run_tests(
    sample: Sample, family: Family, matrix: Floats, sets: list[Indices]
) -> Tests | None:
    """Regress on `matrix`, and test that each set of its columns has no effect.

    The matrix may lack full rank, as when a factor's level is absent: a set is tested
    for what it adds to the others. None means that the rows are too few to fit it.
    """
    first = int(sample.spec.intercept)
    matrix, norms = _standardise(matrix, sample.spec.intercept)
    basis, to_beta, aliased = _decompose(matrix)
    if (residuals := sample.nobs - basis.shape[1]) < 1:
        return None
    dof = np.inf if family.known_dispersion else residuals
    pvalues, information = np.ones(len(sets)), _information(sample, family)
    if not (basis.size and information):
        return Tests(pvalues, norms * np.nan, norms * np.nan, dof)
    if (fit := _regress(sample, family, basis)) is None:
        return None

    beta, covariance = to_beta @ fit.params, to_beta @ fit.covariance @ to_beta.T
    variances = np.abs(covariance.diagonal())
    diverged = variances * information > DIVERGED * np.square(to_beta).sum(axis=1)
    for place, columns in enumerate(first + each for each in sets):
        contrasts = _estimable(aliased[:, columns])
        if not (rank := contrasts.shape[1]):
            continue
        if diverged[columns].any():
            statistic = _score(sample, family, matrix, columns)
        else:
            effects = beta[columns] @ contrasts
            spread = contrasts.T @ covariance[np.ix_(columns, columns)] @ contrasts
            statistic = float(effects @ np.linalg.lstsq(spread, effects)[0])
        pvalues[place] = _upper_tail(max(statistic, 0) / fit.scale, rank, dof)
    unknown = diverged | (np.abs(aliased) > ALIASED).any(axis=0)
    found = np.where(unknown, np.nan, [beta, np.sqrt(fit.scale * variances)])
    estimates, errors = found[:, first:] / norms
    return Tests(pvalues, estimates, errors, dof)


def _standardise(matrix: Floats, intercept: bool) -> tuple[Floats, Floats]:
    """Columns of norm 1 or 0, after any intercept, and what they were divided by."""
    if intercept:
        matrix = matrix - matrix[0]  # A constant column becomes exactly zero.
        matrix -= matrix.mean(axis=0)
    norms = np.hypot.reduce(matrix, axis=0)
    norms[norms == 0] = 1
    ones = np.full((len(matrix), int(intercept)), len(matrix) ** -0.5)
    return np.hstack([ones, matrix / norms]), norms


def _decompose(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """An orthonormal basis, the map from its coefficients, and the null directions."""
    left, values, right = np.linalg.svd(matrix, len(matrix) < matrix.shape[1])
    rank = np.count_nonzero(values > RANK_TOLERANCE)
    return left[:, :rank], right[:rank].T / values[:rank], right[rank:]


def _estimable(aliased: Floats) -> Floats:
    """The contrasts of some columns that are orthogonal to the null directions."""
    from scipy.linalg import null_space

    if (largest := np.abs(aliased).max(initial=0)) <= ALIASED:
        return np.eye(aliased.shape[1])
    return null_space(aliased, ALIASED / largest)


def _information(sample: Sample, family: Family) -> float:
    """A row's usual weight in the fit; 0 if there is one class, or no count."""
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    if family.least_squares:
        return float(weights.min())
    mean = np.average(sample.y, weights=weights, keepdims=True)
    return float(family.variance(mean)[0] * weights.mean())


def _regress(sample: Sample, family: Family, basis: Floats) -> _Regression | None:
    """The fit by statsmodels, unless its iterations broke down."""
    dof = sample.nobs - basis.shape[1]
    # statsmodels warns of separation and of exact fits, which are dealt with here.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        model = family.statsmodels(sample, sample.y, basis)
        if family.least_squares:
            fit = model.fit()
            # The floor keeps rounding error from passing for an effect.
            scale = max(fit.ssr / dof, 1e-26 * np.square(model.wendog).mean()) or 1
            return _Regression(fit.params, fit.normalized_cov_params, scale)
        try:
            fit = model.fit(maxiter=MOST_STEPS)
        except ValueError:
            return None
        # A missed term overdisperses counts, even if the whole model would not.
        scale = max(fit.pearson_chi2 / dof, 1 if family.known_dispersion else 1e-12)
        if family.known_dispersion and not family.overdispersion(sample.y):
            scale = 1
        gradient = model.score(fit.params, scale=1)
        if not gradient @ gradient < 1e-4 * scale * _information(sample, family):
            return None
    return _Regression(fit.params, fit.normalized_cov_params, scale)


def _score(sample: Sample, family: Family, matrix: Floats, columns: Indices) -> float:
    """Rao's statistic, which unlike Wald's holds up when an estimate is infinite."""
    others = _decompose(np.delete(matrix, columns, axis=1))[0]
    eta = np.zeros(sample.nobs) if sample.offset is None else sample.offset
    if others.size:
        if (fit := _regress(sample, family, others)) is None:
            return 0.0
        eta = eta + others @ fit.params
    mean = family.mean(eta)
    variance = np.maximum(family.variance(mean), 1e-14)
    roots = np.sqrt(variance * (1 if sample.weights is None else sample.weights))
    weighted, pearson = roots[:, None] * matrix, roots * (sample.y - mean) / variance
    explained = weighted @ np.linalg.lstsq(weighted, pearson)[0]
    return float(explained @ explained)


def _upper_tail(statistic: float, rank: int, dof: float) -> float:
    """The chi-square test, or the F test if the dispersion is estimated."""
    from scipy import special

    if np.isinf(dof):
        return float(special.chdtrc(rank, statistic))
    return float(special.fdtrc(rank, dof, statistic / rank))
