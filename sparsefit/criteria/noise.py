"""The noise level of a regression: sigma, or the root of a GLM's dispersion."""

from dataclasses import dataclass

import numpy as np

from sparsefit.criteria.tuned_lasso import lasso_by_leave_one_out
from sparsefit.engine.candidates import Candidates
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem
from sparsefit.families import Family
from sparsefit.penalties.power import Power, subbotin_lam

# A response that is fitted exactly is given this share of its spread as noise.
LEAST_NOISE = 1e-8
# The family-wise level and the l_nu penalty that find the significant columns.
REFIT_ALPHA, REFIT_POWER = 0.05, 0.3


@dataclass(frozen=True)
class Noise:
    """A positive `sigma`, and the phrase that says where it came from.

    `dof` is set for a least squares estimate, and `lasso` for one from that fit.
    A `known` one owes nothing to the response.
    """

    sigma: float
    source: str
    dof: float | None = None
    lasso: Candidates | None = None
    known: bool = False


def has_spare_rows(problem: Problem) -> bool:
    """Whether the unpenalised fit leaves enough residuals to judge the noise by."""
    penalised = problem.width - problem.free_width
    return 2 * penalised <= problem.capacity - max(problem.free_width - 1, 0) and (
        problem.width < min(problem.capacity, problem.store.height + 1)
    )


def noise_level(problem: Problem, family: Family, sigma: float | None) -> Noise:
    """The caller's sigma, the family's, or an estimate from the residuals."""
    if known := _known(family, sigma):
        return known
    if has_spare_rows(problem):
        dof = problem.nobs - problem.rank
        source = f"residuals of the full fit, on {dof:,} degrees of freedom"
        return Noise(residual_scale(problem, problem.full_fit, dof), source, dof)
    lasso = lasso_by_leave_one_out(problem)
    sigma = residual_scale(problem, lasso.points, problem.nobs - lasso.df[0])
    return Noise(sigma, "residuals of a lasso tuned by leave-one-out", lasso=lasso)


def fitted_noise(
    problem: Problem, family: Family, sigma: float | None, fit: Candidates
) -> Noise:
    """The same, with an estimate from the residuals of a fit that is already chosen."""
    estimate = residual_scale(problem, fit.points, problem.nobs - fit.df[0])
    return _known(family, sigma) or Noise(estimate, "residuals of this fit, by its df")


def _known(family: Family, sigma: float | None) -> Noise | None:
    if sigma is not None:
        return Noise(sigma, "given", known=True)
    if family.known_dispersion:
        return Noise(1.0, "fixed by the family", known=True)
    return None


def residual_scale(problem: Problem, fit: Points, dof: float) -> float:
    """The root of the RSS, or of Pearson's chi-square, per degree of freedom."""
    least = max(LEAST_NOISE**2 * problem.null_deviance / problem.nobs, problem.exact)
    return float(np.sqrt(max(problem.pearson(fit) / max(dof, 1), least))) or 1.0


def refitted_noise(problem: Problem, noise: Noise) -> Noise:
    """Sigma from an unpenalised fit of the columns that are significant at that sigma.

    The lasso's estimate errs low often enough to double a selection rule's false
    alarms. With this one, the first column to enter faces an exact t test.
    """
    from scipy.special import stdtrit

    if noise.lasso is None:
        return noise
    solver = PathSolver(problem, noise.lasso.points.dense(0, problem.width))
    tail = REFIT_ALPHA / (2 * max(problem.width - problem.free_width, 1))
    penalty, sigma, dof = Power(REFIT_POWER), noise.sigma, problem.nobs
    seen = set()
    while True:
        level = subbotin_lam(-float(stdtrit(dof, tail)) * sigma, REFIT_POWER)
        support = solver.solve(penalty, problem.lasso_weights, [level]).support
        if support.tobytes() in seen:
            source = f"residuals of a refit of {len(support):,} significant columns"
            return Noise(sigma, source, dof)
        seen.add(support.tobytes())
        dof = max(problem.nobs - len(support), 1)
        sigma = residual_scale(problem, problem.unpenalised(support), dof)
