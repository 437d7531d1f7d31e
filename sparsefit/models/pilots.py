"""SBITE's pilot estimates b = A y, and what its df and Sigma-rescaling need of A."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import SINGULAR, SOUND, solve_semidefinite, sound_cholesky
from sparsefit.criteria.noise import Noise, has_spare_rows
from sparsefit.criteria.tuned_lasso import lasso_by_leave_one_out
from sparsefit.engine.degrees import penalty_hessians, sensitivity_of
from sparsefit.engine.inverse import invert
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem
from sparsefit.penalties.base import LASSO
from sparsefit.penalties.power import Power
from sparsefit.tables.limits import MAX_TERM_COLUMNS

RIDGES = np.logspace(5, -12, 69)


@dataclass(frozen=True)
class Pilot:
    """An estimate, the variances of its entries per unit noise, and ``A Z``.

    `sensitivity` gives ``A Z`` on some columns, or None where it is the identity.
    """

    theta: Floats
    variances: Callable[[], Floats]
    sensitivity: Callable[[Indices], Any] = lambda columns: None

    def rescaling(self, problem: Problem) -> Floats:
        """Sigma-rescaling: the root mean variance within each block."""
        return problem.norms(np.sqrt(self.variances())) / np.sqrt(problem.sizes)


def is_sound(problem: Problem) -> bool:
    """Whether the unpenalised fit is stable enough to be the default pilot."""
    if not has_spare_rows(problem):
        return False
    if not problem.well_conditioned:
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
        rows = _spectrum(problem, 0)[1][: problem.rank, columns]
        return rows.T @ rows

    return Pilot(fit.theta[0], lambda: _variances(problem, fit), sensitivity)


def lasso_pilot(problem: Problem, noise: Noise) -> Pilot:
    """The (group) lasso, tuned by approximate leave-one-out."""
    anchor = noise.sigma if noise.known else None
    fit = noise.lasso or lasso_by_leave_one_out(problem, anchor)
    point = problem.trim(fit.points)
    theta = point.dense(0, problem.width)
    if problem.widest == 1 or not len(point.support):
        return Pilot(theta, lambda: _variances(problem, point))
    if problem.is_large(len(point.support)):
        lasso = LASSO, problem.lasso_weights, fit.lam
        return Pilot(
            theta,
            lambda: _variances(problem, point),
            sensitivity_of(problem, point, *lasso),
        )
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
    singular, rows = _spectrum(problem, first)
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


def _spectrum(problem: Problem, first: int) -> tuple[Floats, Floats]:
    """The singular values and right vectors of the columns beyond the `first` ones."""
    if not problem.is_large(problem.width):
        free, rest = np.hsplit(problem.store.take().T, [first])
        return np.linalg.svd(rest - free @ (free.T @ rest), full_matrices=False)[1:]
    if problem.width > MAX_TERM_COLUMNS:
        raise ValueError(
            f"With {problem.width:,} sparse columns this pilot would need their dense "
            f"Gram matrix, and the limit is {MAX_TERM_COLUMNS:,}. Use pilot='lasso'."
        )
    cross, own = np.vsplit(problem.gram[:, first:], [first])
    squares, vectors = np.linalg.eigh(own - cross.T @ cross)
    squares[squares < 1e-13 * squares.max(initial=0)] = 0
    return np.sqrt(squares[::-1]), vectors.T[::-1]


def _variances(problem: Problem, fit: Points) -> Floats:
    """The diagonal of the inverse Hessian on a fit's support, and zero elsewhere."""
    variances = np.zeros(problem.width)
    if problem.is_large(len(fit.support)):
        theta = fit.dense(0, problem.width)
        variances[fit.support] = invert(problem, theta, fit.support).pseudo_diagonal()
        return variances
    factor = sound_cholesky(problem.hessians(fit)[0], SOUND)
    if factor is not None:
        inverse = np.linalg.inv(factor).T
    else:
        weighted = problem.root(fit.dense(0, problem.width), fit.support)
        inverse = np.linalg.pinv(weighted, SINGULAR)
    variances[fit.support] = np.vecdot(inverse, inverse)
    return variances
