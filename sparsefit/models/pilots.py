"""SBITE's pilot estimates b = A y, and what its df and Sigma-rescaling need of A."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import SINGULAR, SOUND, solve_semidefinite, sound_cholesky
from sparsefit.criteria.noise import Noise, has_spare_rows
from sparsefit.criteria.tuned_lasso import lasso_by_leave_one_out
from sparsefit.engine.degrees import penalty_hessians
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem
from sparsefit.penalties.base import LASSO
from sparsefit.penalties.power import Power

RIDGES = np.logspace(5, -12, 69)


@dataclass(frozen=True)
class Pilot:
    """An estimate, the variances of its entries per unit noise, and ``A Z``.

    `sensitivity` gives ``A Z`` on some columns, or None where it is the identity.
    """

    theta: Floats
    variances: Callable[[], Floats]
    sensitivity: Callable[[Indices], Floats | None] = lambda columns: None

    def rescaling(self, problem: Problem) -> Floats:
        """Sigma-rescaling: the root mean variance within each block."""
        return problem.norms(np.sqrt(self.variances())) / np.sqrt(problem.sizes)


def is_sound(problem: Problem) -> bool:
    """Whether the unpenalised fit is stable enough to be the default pilot."""
    if not has_spare_rows(problem):
        return False
    if problem.width and sound_cholesky(problem.gram, SOUND) is None:
        return False
    return problem.quadratic or not problem.diverges(problem.full_fit)


def make_pilot(name: str, problem: Problem, noise: Noise) -> Pilot:
    if name == "lasso":
        return lasso_pilot(problem, noise)
    return ridge_pilot(problem) if name == "ridge" else unpenalised_pilot(problem)


def unpenalised_pilot(problem: Problem) -> Pilot:
    """Least squares, or maximum likelihood."""
    fit = problem.full_fit

    def sensitivity(columns: Indices) -> Floats | None:
        if problem.rank == problem.width:
            return None
        rows = np.linalg.svd(problem.store.take().T, full_matrices=False)[2][
            : problem.rank, columns
        ]
        return rows.T @ rows

    return Pilot(fit.theta[0], lambda: _variances(problem, fit), sensitivity)


def lasso_pilot(problem: Problem, noise: Noise) -> Pilot:
    """The (group) lasso, tuned by approximate leave-one-out."""
    anchor = noise.sigma if noise.known else None
    fit = noise.lasso or lasso_by_leave_one_out(problem, anchor)
    point = problem.trim(fit.points)
    theta = point.dense(0, problem.width)
    if problem.sizes[problem.n_free :].max(initial=1) == 1 or not len(point.support):
        return Pilot(theta, lambda: _variances(problem, point))
    hessian = problem.hessians(point)[0]
    bend = penalty_hessians(problem, point, LASSO, problem.lasso_weights, fit.lam)[0]
    derivative = solve_semidefinite(hessian + bend, hessian)

    def sensitivity(columns: Indices) -> Floats:
        places = np.searchsorted(point.support, columns)
        return derivative[places[:, None], places]

    return Pilot(theta, lambda: _variances(problem, point), sensitivity)


def ridge_pilot(problem: Problem) -> Pilot:
    """Ridge regression, tuned by GCV on the quadratic model at the null fit."""
    first, nobs = problem.free_width, problem.nobs
    free, rest = np.hsplit(problem.store.take().T, [first])
    _, singular, rows = np.linalg.svd(
        rest - free @ (free.T @ rest), full_matrices=False
    )
    used = singular > SINGULAR * singular.max(initial=0)
    values, rows = singular[used] ** 2, np.pad(rows[used], ((0, 0), (first, 0)))
    scores = rows @ problem.null_gradient
    residual, curvature = problem.expansion(problem.null)
    shares = values / (values + RIDGES[:, None])
    explained = (shares * (2 - shares)) @ (scores**2 / values)
    rss = np.maximum(np.sum(residual**2 / curvature) - explained, 0)
    df = first + shares.sum(axis=1)
    gcv = rss / np.maximum(nobs - df, 1e-9) ** 2
    best = int(np.where(df <= problem.most_df(), gcv, np.inf).argmin())
    ridge, share = RIDGES[best], shares[best]
    theta = (scores / (values + ridge)) @ rows
    if not problem.quadratic:
        weights = (problem.lasso_weights > 0).astype(float)
        fit = PathSolver(problem).solve(Power(2), weights, [ridge / 2])
        theta = fit.dense(0, problem.width)
    return Pilot(
        theta,
        lambda: (share / (values + ridge)) @ rows**2,
        lambda columns: (rows[:, columns].T * share) @ rows[:, columns],
    )


def _variances(problem: Problem, fit: Points) -> Floats:
    """The diagonal of the inverse Hessian on a fit's support, and zero elsewhere."""
    variances = np.zeros(problem.width)
    factor = sound_cholesky(problem.hessians(fit)[0], SOUND)
    if factor is not None:
        inverse = np.linalg.inv(factor).T
    else:
        weighted = problem.root(fit.dense(0, problem.width), fit.support)
        inverse = np.linalg.pinv(weighted, SINGULAR)
    variances[fit.support] = np.vecdot(inverse, inverse)
    return variances
