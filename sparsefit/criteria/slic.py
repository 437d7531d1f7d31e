"""The sparsity l_nu information criterion, for regression.

Equations are those of Sardy, "Adaptive posterior mode estimation of a sparse sequence
for model selection". Equation 14 gives lam at each nu, and equation 15 compares them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.criteria.search import Candidates, Curve, stack
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points
from sparsefit.penalties.rules import subbotin_cutoff, subbotin_lam
from sparsefit.penalties.subbotin_prior import Prior, log_prior

MOST_CYCLES = 500
TOLERANCE = 1e-6  # on lam's relative change in a cycle
MOST_STRETCH = 3.0  # of a secant step over a plain one
SHORTLIST = 50  # zero coefficients that a cycle looks at between checks of them all


def totals(curve: Curve, points: Points, sigma: float) -> Floats:
    """``sum(|alpha|**nu)`` for each fit."""
    weights = curve.weights[curve.problem.owners[points.support]]
    return ((points.theta != 0) * np.abs(points.theta / sigma) ** curve.nu) @ weights


def slic(curve: Curve, fits: Candidates, sigma: float) -> Floats:
    """Equation 15. At nu = 0, where it has no limit, only the terms of the fit."""
    nu, size = curve.nu, len(curve.weights) - curve.problem.n_free
    values = fits.points.deviance / (2 * sigma**2)
    return values - log_prior(fits.lam, nu, totals(curve, fits.points, sigma), size)


def compare(
    curves: Sequence[Curve], found: Candidates, prior: Prior, sigma: float
) -> Floats:
    """Equation 15 at the lam that equation 14 prefers for each nu; NaN elsewhere."""
    values = np.full(len(found), np.nan)
    for curve in curves:
        rows = np.flatnonzero(found.nu == curve.nu)
        own = costs = slic(curve, found[rows], sigma)
        if len(rows) > 1 and curve.nu > 0:
            costs = own + [prior.cost(lam, curve.nu) for lam in found.lam[rows]]
        elif len(rows) > 1:  # the prior is then all at one point
            costs = np.abs(subbotin_cutoff(found.lam[rows], 0) - prior.cutoff)
        values[rows[costs.argmin()]] = own[costs.argmin()]
    return values


def cycle(curves: Sequence[Curve], prior: Prior, sigma: float) -> Candidates:
    """For each curve, the fit and the lam that agree. Each starts from the last."""
    solver = PathSolver(curves[0].problem)
    found = {}
    for curve in sorted(curves, key=lambda each: -each.nu):
        found[curve.nu] = _alternate(curve, solver, prior, sigma)
    return stack([found[curve.nu] for curve in curves])


def _alternate(
    curve: Curve, solver: PathSolver, prior: Prior, sigma: float
) -> Candidates:
    problem = curve.problem
    if curve.nu == 0:
        return next(curve.walk(np.array([subbotin_lam(prior.cutoff, 0)])))
    point = problem.points(solver.theta[None], np.zeros(1), np.ones(1, dtype=bool))
    lam = prior.balance(curve.nu, totals(curve, point, sigma)[0])
    # A wide design's other columns are looked at only at the start and at the end.
    weights = (
        curve.weights if solver.theta is problem.null else _shortlist(curve, solver)
    )
    last = None
    for _ in range(MOST_CYCLES):
        lams = np.array([lam])
        point = solver.solve(curve.rule, weights, curve.levels(lams))
        gap = prior.balance(curve.nu, totals(curve, point, sigma)[0]) - lam
        agreed = abs(gap) <= TOLERANCE * lam
        if agreed and weights is curve.weights:
            return curve.candidates(lams, point)
        weights = curve.weights if agreed else _shortlist(curve, solver)
        # On a fixed support the gap is smooth, and a secant finds its zero.
        stretch = 1.0
        if last and last[0] == point.support.tobytes() and last[2] != gap:
            stretch = min(max((lam - last[1]) / (last[2] - gap), 1), MOST_STRETCH)
        last = point.support.tobytes(), lam, gap
        lam = lam if agreed else max(lam + stretch * gap, (lam + gap) / 2)
    return curve.candidates(lams, replace(point, converged=np.array([False])))


def _shortlist(curve: Curve, solver: PathSolver) -> Floats:
    """The curve's weights, infinite for all but the blocks in use or nearly so."""
    problem = curve.problem
    if not problem.screens or len(curve.weights) <= 4 * SHORTLIST:
        return curve.weights
    used, strength = problem.used(solver.theta), problem.norms(solver.gradient)
    strength[used] = np.inf
    count = min(len(used) + SHORTLIST, len(strength))
    listed = np.argpartition(strength, -count)[-count:]
    weights = np.full(len(strength), np.inf)
    weights[listed] = curve.weights[listed]
    return weights
