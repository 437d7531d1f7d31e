"""The sparsity l_nu information criterion, for regression.

Equations are those of Sardy, "Adaptive posterior mode estimation of a sparse sequence
for model selection". Equation 14 gives lam at each nu, and equation 15 compares them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._runtime import Workers
from sparsefit.criteria.base import Criterion, least
from sparsefit.engine.candidates import Candidates, PenaltyPath, stack
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem
from sparsefit.penalties.power import subbotin_cutoff, subbotin_lam
from sparsefit.penalties.subbotin_prior import Prior, log_prior

MOST_CYCLES = 500
TOLERANCE = 1e-6  # on lam's relative change in a cycle
MOST_STRETCH = 3.0  # of a secant step over a plain one
SHORTLIST = 50  # zero coefficients that a cycle looks at between checks of them all


def _totals(path: PenaltyPath, points: Points, sigma: float) -> Floats:
    """``sum(|alpha|**nu)`` for each fit."""
    blocks, norms = path.problem.block_norms(points)
    powers = (norms / sigma) ** path.shape if path.shape else norms > 0
    return powers @ path.weights[blocks]


class SLIC(Criterion):
    """Equation 15 at the lam that equation 14 prefers for each nu; NaN elsewhere.

    At nu = 0, where equation 15 has no limit, it has only the terms of the fit.
    """

    label = "SLIC"

    def __init__(self, problem: Problem, sigma: float, prior: Prior) -> None:
        super().__init__(problem, sigma)
        self.prior = prior

    def scores(self, path: PenaltyPath, fits: Candidates) -> Floats:
        nu, size = path.shape, len(path.weights) - self.problem.n_free
        own = fits.points.deviance / (2 * self.sigma**2)
        totals = _totals(path, fits.points, self.sigma)
        own -= log_prior(fits.lam, nu, totals, size, self.problem.outputs)
        if len(fits) == 1:
            return own
        if nu > 0:
            costs = own + [self.prior.cost(lam, nu) for lam in fits.lam]
        else:  # the prior is then all at one point
            costs = np.abs(subbotin_cutoff(fits.lam, 0) - self.prior.cutoff)
        return np.where(np.arange(len(fits)) == costs.argmin(), own, np.nan)

    def search(
        self, paths: Sequence[PenaltyPath], lams: Floats | None, workers: Workers
    ) -> Candidates:
        """For each nu, the fit and the lam that agree. Each starts from the last."""
        if lams is not None:
            return super().search(paths, lams, workers)
        solver, point, found = PathSolver(self.problem), self.problem.null_point(), {}
        for path in sorted(paths, key=lambda each: -each.shape):
            found[path.shape] = _alternate(path, solver, point, self.prior, self.sigma)
            point = found[path.shape].points
        return self._floored(paths, stack([found[path.shape] for path in paths]))

    def _floored(self, paths: Sequence[PenaltyPath], found: Candidates) -> Candidates:
        """The same fits, one for each path, unless the best is under the prior's floor.

        Where most columns are real, equation 14 takes the threshold nearly to zero.
        Every fit that is under the floor is then solved again at it.
        """
        floors = np.array([subbotin_lam(self.prior.floor, nu) for nu in found.shape])
        if not (low := found.lam < floors).any():
            return found
        values = [self.scores(path, found[[row]]) for row, path in enumerate(paths)]
        if low[least(paths, found, np.concatenate(values))]:
            for row in np.flatnonzero(low).tolist():
                start = found.points.dense(row, self.problem.width)
                found = found.with_row(row, paths[row].polish(floors[row], start))
        return found


def _alternate(
    path: PenaltyPath, solver: PathSolver, point: Points, prior: Prior, sigma: float
) -> Candidates:
    """Go on from the `point` where the solver is."""
    problem = path.problem
    if path.shape == 0:
        return next(path.walk(np.array([subbotin_lam(prior.cutoff, 0)])))
    lam = prior.balance(path.shape, _totals(path, point, sigma).item())
    # A wide design's other columns are looked at only at the start and at the end.
    at_null = np.array_equal(solver.theta, problem.null)
    weights = path.weights if at_null else _shortlist(path, solver, point)
    last = None
    for _ in range(MOST_CYCLES):
        lams = np.array([lam])
        point = solver.solve(path.penalty, weights, path.levels(lams))
        gap = prior.balance(path.shape, _totals(path, point, sigma).item()) - lam
        agreed = abs(gap) <= TOLERANCE * lam
        if agreed and weights is path.weights:
            return path.candidates(lams, point)
        weights = path.weights if agreed else _shortlist(path, solver, point)
        # On a fixed support the gap is smooth, and a secant finds its zero.
        stretch = 1.0
        if last and last[0] == point.support.tobytes() and last[2] != gap:
            stretch = min(max((lam - last[1]) / (last[2] - gap), 1), MOST_STRETCH)
        last = point.support.tobytes(), lam, gap
        lam = lam if agreed else max(lam + stretch * gap, (lam + gap) / 2)
    return path.candidates(lams, replace(point, converged=np.array([False])))


def _shortlist(path: PenaltyPath, solver: PathSolver, point: Points) -> Floats:
    """The path's weights, infinite for all but the blocks in use or nearly so."""
    problem = path.problem
    if not problem.screens or len(path.weights) <= 4 * SHORTLIST:
        return path.weights
    used, strength = problem.blocks(point), problem.norms(solver.gradient)
    strength[used] = np.inf
    count = min(len(used) + SHORTLIST, len(strength))
    listed = strength.argpartition(-count)[-count:]
    weights = np.full(len(strength), np.inf)
    weights[listed] = path.weights[listed]
    return weights
