"""Tests in an unpenalised fit, on rows that had no part in choosing its columns."""

from dataclasses import dataclass, field, replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.columns._dense import Dense
from sparsefit.engine.problem import Problem
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample
from sparsefit.inference.sandwich import Sandwich

RANK_TOLERANCE = 1e-9
# A loading on a null direction that is above this is not rounding error.
ALIASED = 1e-6
# A variance this many times the usual one belongs to an estimate that grows without
# bound, because its column separates the classes, or the zero counts from the others.
DIVERGED = 1e5


@dataclass(frozen=True, eq=False)
class Tests:
    """For each set of columns, a p-value and the estimate of its first column.

    The estimate and its standard error are NaN where the rows cannot tell. Their ratio
    has Student's distribution on `dofs` degrees of freedom, which may be infinite.
    The sets that were tested have `loadings`, which with the residual `dof` give their
    joint distribution; see `adjust`. Of those, some number `diverged`.
    """

    pvalues: Floats
    estimates: Floats
    errors: Floats
    dofs: Floats
    loadings: dict[int, Floats] = field(default_factory=dict)
    dof: float = np.inf
    deviance: float = 0.0
    diverged: int = 0


class _Fit:
    """The unpenalised fit of a problem on an orthonormal basis.

    `beta` and its `covariance` over the dispersion are in the problem's unit.
    """

    def __init__(self, problem: Problem, basis: Floats, to_beta: Floats) -> None:
        point = problem.unpenalised(np.arange(problem.width))
        values, vectors = np.linalg.eigh(problem.hessians(point)[0])
        self.root = vectors / np.sqrt(np.maximum(values, 1e-15))
        inverse, self.deviance = self.root @ self.root.T, float(point.deviance[0])
        self.to_white = (to_beta @ self.root).T
        residual, curvature = problem.expansion(point.theta[0])
        roots = np.sqrt(np.maximum(curvature, 1e-300))
        self.converged = bool(point.converged[0])
        self.beta = to_beta @ point.theta[0]
        self.covariance = to_beta @ inverse @ to_beta.T
        # These serve the sandwich, which is for families of one output.
        self.columns = roots[: len(basis), None] * basis
        self.residuals = residual / roots
        self.to_influence = inverse @ to_beta.T
        usual = np.square(to_beta).sum(axis=1)
        self.diverged = self.covariance.diagonal() > DIVERGED * usual


def run_tests(
    sample: Sample,
    family: Family,
    matrix: Floats,
    sets: list[Indices],
    wider: float = 1,
) -> Tests | None:
    """Regress on `matrix`, and test that each set of its columns has no effect.

    The matrix may lack full rank, as when a factor's level is absent: a set is tested
    for what it adds to the others. None means that the rows are too few to fit it.
    Variances that the family fixes are multiplied by `wider`.
    """
    constant, matrix, norms = _standardise(sample, matrix)
    varying, to_beta, aliased = _decompose(matrix)
    basis = np.hstack([constant, varying])
    if sample.nobs <= basis.shape[1]:
        return None
    table = np.tile([1, np.nan, np.nan, np.inf], (len(sets), 1))
    if not varying.size:
        return Tests(*table.T)
    problem = _pose(sample, family, constant, varying)
    if not problem.null_gradient.any():  # There is one class, or no count.
        return Tests(*table.T)
    # With several outputs, a column stands for its coefficients in all of them.
    m = problem.width // basis.shape[1]
    to_beta = np.pad(to_beta, ((0, 0), (constant.shape[1], 0)))
    fit, aliased = (
        _Fit(problem, basis, _each_output(to_beta, m)),
        _each_output(aliased, m),
    )
    if not fit.converged:
        return None

    noise, mixing, loadings, diverged = None, np.eye(problem.width), {}, 0
    # A missed term overdisperses counts, even if the whole model would not.
    if not family.known_dispersion or family.overdispersion(sample.y) or family.state:
        # The floor keeps rounding error from passing for an effect.
        floor = max(problem.exact, problem.rounding**2)
        noise = Sandwich(fit.columns, fit.residuals, family.known_dispersion, floor)
        # An estimate that moves with a row of unknown variance cannot be tested.
        lone = fit.columns[noise.unknown] @ fit.to_influence
        sizes = np.linalg.norm(lone, axis=1, keepdims=True)
        aliased = np.vstack([aliased, lone / np.maximum(sizes, 1e-300)])
        spreads = np.sqrt(np.maximum(noise.variances, noise.pooled))[:, None]
        mixing = np.linalg.qr(spreads * fit.columns, "r") @ fit.root

    for place, (row, own) in enumerate(zip(table, sets, strict=True)):
        columns = (m * own[:, None] + np.arange(m)).ravel()
        contrasts = _estimable(aliased[:, columns])
        if not (rank := contrasts.shape[1]):
            continue
        scale, dof = (wider, np.inf) if noise is None else (noise.pooled, noise.dof)
        loadings[place] = mixing @ np.linalg.qr(fit.to_white[:, columns] @ contrasts)[0]
        if fit.diverged[columns].any():
            diverged += 1
            statistic = _score(sample, family, constant, matrix, own)
            row[0] = _upper_tail(statistic / (rank * scale), rank, dof)
            continue
        effects = fit.beta[columns] @ contrasts
        spread = contrasts.T @ fit.covariance[np.ix_(columns, columns)] @ contrasts
        strongest, top = np.linalg.lstsq(spread, effects)[0], float(rank)
        if noise is not None:
            influence = fit.columns @ (fit.to_influence[:, columns] @ contrasts)
            scale, top, dof = noise.behind(influence, strongest)
        row[0] = _upper_tail(effects @ strongest / (rank * scale), top, dof)
        first = columns[0]
        if m == 1 and not (np.abs(aliased[:, first]) > ALIASED).any():
            error = np.sqrt(scale * fit.covariance[first, first])
            row[1:3] = np.array([fit.beta[first], error]) * problem.unit / norms[first]
            row[3] = dof
    dof = np.inf if noise is None else noise.dof
    pvalues, estimates, errors, dofs = table.T
    return Tests(
        pvalues, estimates, errors, dofs, loadings, dof, fit.deviance, diverged
    )


def _each_output(matrix: Floats, m: int) -> Floats:
    return np.kron(matrix, np.eye(m)).astype(float)


def _standardise(sample: Sample, matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Any intercept, the weighted columns of norm 1 or 0, and their former norms."""
    weights, intercept = weights_of(sample), sample.spec.intercept
    if sample.has_constant:
        matrix = matrix - matrix[0]  # A constant column becomes exactly zero.
        matrix -= np.average(matrix, axis=0, weights=weights)
    roots = np.sqrt(weights)[:, None]
    norms = np.hypot.reduce(roots * matrix, axis=0)
    norms[norms == 0] = 1
    constant = roots[:, : int(intercept)] / np.linalg.norm(roots)
    return constant, roots * matrix / norms, norms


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


def _pose(sample: Sample, family: Family, free: Floats, tested: Floats) -> Problem:
    """The problem whose null fit has the `free` columns. All are orthonormal."""
    basis = np.asfortranarray(np.hstack([free, tested]))
    starts = np.unique([0, free.shape[1], basis.shape[1]]).astype(np.intp)
    return family.pose(sample, Dense(basis), starts, int(free.size > 0))


def _score(
    sample: Sample, family: Family, constant: Floats, matrix: Floats, columns: Indices
) -> float:
    """Rao's statistic, which unlike Wald's holds up when an estimate is infinite."""
    others = _decompose(np.delete(matrix, columns, axis=1))[0]
    own = matrix[:, columns]
    added = _decompose(own - others @ (others.T @ own))[0]
    problem = _pose(sample, family, np.hstack([constant, others]), added)
    everything = np.arange(problem.width)
    null = replace(problem.null_point(), support=everything, theta=problem.null[None])
    gradient = problem.null_gradient
    return float(gradient @ np.linalg.lstsq(problem.hessians(null)[0], gradient)[0])


def _upper_tail(statistic: float, top: float, dof: float) -> float:
    """The F test, which is the chi-square test if the dispersion is known."""
    from scipy import special

    if dof > 1e12:
        return float(special.chdtrc(top, top * max(statistic, 0)))
    return float(special.fdtrc(top, dof, max(statistic, 0)))
