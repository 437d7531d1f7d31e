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
from sparsefit.engine.candidates import Candidates, PenaltyPath, one_each
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem, join
from sparsefit.penalties.power import subbotin_cutoff, subbotin_lam
from sparsefit.penalties.subbotin_prior import Prior, log_prior

MOST_CYCLES = 500
TOLERANCE = 1e-6  # on lam's relative change in a cycle
MOST_STRETCH = 3.0  # of a secant step over a plain one
SHORTLIST = 50  # zero coefficients that a cycle looks at between checks of them all


def _total(path: PenaltyPath, theta: Floats, sigma: float) -> float:
    """``sum(|alpha|**nu)`` at one solution."""
    total = path.penalty.rule.sum(path.weights, theta, path.problem.starts)
    return float(total / sigma**path.shape)


class SLIC(Criterion):
    """Equation 15 at the lam that equation 14 prefers for each nu; NaN elsewhere.

    At nu = 0, where equation 15 has no limit, it has only the terms of the fit.
    """

    label = "SLIC"

    def __init__(self, problem: Problem, sigma: float, prior: Prior) -> None:
        super().__init__(problem, sigma)
        self.prior = prior

    def scores(self, path: PenaltyPath, fits: Candidates) -> Floats:
        nu, rows = path.shape, range(len(fits))
        own = np.array([self._score(path, fits, row) for row in rows])
        if len(fits) == 1:
            return own
        if nu > 0:
            costs = own + [self.prior.cost(lam, nu) for lam in fits.lam]
        else:  # the prior is then all at one point
            costs = np.abs(subbotin_cutoff(fits.lam, 0) - self.prior.cutoff)
        return np.where(np.arange(len(fits)) == costs.argmin(), own, np.nan)

    def _score(self, path: PenaltyPath, fits: Candidates, row: int) -> float:
        problem, points = self.problem, fits.points
        total = _total(path, points.dense(row, problem.width), self.sigma)
        size = len(path.weights) - problem.n_free
        prior = log_prior(fits.lam[row], path.shape, total, size, problem.outputs)
        return float(points.deviance[row] / (2 * self.sigma**2) - prior)

    def search(
        self, paths: Sequence[PenaltyPath], lams: Floats | None, workers: Workers
    ) -> Candidates:
        """For each nu, the fit and the lam that agree. Each starts from the last."""
        if lams is not None:
            return super().search(paths, lams, workers)
        solver, found = PathSolver(self.problem), {}
        for path in sorted(paths, key=lambda each: -each.shape):
            found[path.shape] = _alternate(path, solver, self.prior, self.sigma)
        ends, parts = zip(*(found[path.shape] for path in paths), strict=True)
        return self._floored(paths, one_each(paths, np.array(ends), join(parts)))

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
    path: PenaltyPath, solver: PathSolver, prior: Prior, sigma: float
) -> tuple[float, Points]:
    """A lam and its fit, going on from where the solver is."""
    problem, nu, theta = path.problem, path.shape, solver.theta
    if nu == 0:
        lam = subbotin_lam(prior.cutoff, 0)
        return lam, path.solve(np.array([lam]))
    lam = prior.balance(nu, _total(path, theta, sigma))
    # A wide design's other columns are looked at only at the start and at the end.
    at_null = (theta == problem.null).all()
    weights = path.weights if at_null else _shortlist(path, solver)
    last = None
    for _ in range(MOST_CYCLES):
        if whole := weights is path.weights:
            point = solver.solve(path.penalty, weights, [path.levels(lam)])
        else:
            solver.move(path.penalty, weights, path.levels(lam))
        gap = prior.balance(nu, _total(path, theta, sigma)) - lam
        agreed = abs(gap) <= TOLERANCE * lam
        if agreed and whole:
            return lam, point
        # On a fixed support the gap is smooth, and a secant finds its zero. What it
        # leaves of the gap is less than the product of the last two.
        support, stretch = theta[problem.free_width :].astype(bool).tobytes(), 1.0
        closing = agreed
        if last and last[0] == support and last[2] != gap:
            stretch = min(max((lam - last[1]) / (last[2] - gap), 1), MOST_STRETCH)
            closing |= abs(gap * last[2]) <= TOLERANCE * lam**2
        if closing:
            weights = path.weights
        elif whole or (last and last[0] != support):
            weights = _shortlist(path, solver)
        last = support, lam, gap
        lam = lam if agreed else max(lam + stretch * gap, (lam + gap) / 2)
    point = solver.solve(path.penalty, path.weights, [path.levels(lam)])
    return lam, replace(point, converged=np.array([False]))


def _shortlist(path: PenaltyPath, solver: PathSolver) -> Floats:
    """The path's weights, infinite for all but the blocks in use or nearly so."""
    problem = path.problem
    if not problem.screens or len(path.weights) <= 4 * SHORTLIST:
        return path.weights
    used, strength = problem.used(solver.theta), problem.norms(solver.gradient)
    strength[used] = np.inf
    count = min(len(used) + SHORTLIST, len(strength))
    listed = strength.argpartition(-count)[-count:]
    weights = np.full(len(strength), np.inf)
    weights[listed] = path.weights[listed]
    return weights
