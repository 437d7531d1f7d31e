"""The penalised fit at one level, by Newton steps on the expansions at the anchors."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._linalg import sound_cholesky
from sparsefit.descent._layout import Gram
from sparsefit.engine._solvers import Solver, Squares
from sparsefit.engine.degrees import penalty_hessians
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem
from sparsefit.penalties.base import Penalty

MOST_STEPS = 30
# Over a change in the linear predictor that is this short, a step cannot overshoot.
SHORT = 0.02


class _Quadratic(LeastSquares):
    """A problem's blocks under a quadratic, whose gradient at zero is minus `pull`."""

    screens = False

    def __init__(self, problem: Problem, hessian: Floats, pull: Floats) -> None:
        vars(self).update(vars(problem), gram=hessian)
        self.pull = pull

    def solver(self) -> Solver:
        return Squares(Gram(self.width, self.gram), self.starts, self.pull, 0, True)

    def mend_deviances(self, points: Points) -> None:
        """They are those of a model, which has no rows to mend them by."""


class Stepper:
    """Moves a solver's theta to the solution, as far as the anchors know of it."""

    def __init__(
        self, solver: PathSolver, penalty: Penalty, weights: Floats, level: float
    ) -> None:
        self.problem: Any = solver.problem
        self.solver, self.penalty, self.weights = solver, penalty, weights
        self.level = level

    def run(self) -> bool:
        """Whether it converged. It stops short where the anchors disagree."""
        problem, theta = self.problem, self.solver.theta
        seen = [problem.anchor(theta)]
        for _ in range(MOST_STEPS):
            new, done = self._propose(theta, 1)
            if self._jumps(theta, new):
                if not self._is_better(new, theta):
                    return self._hold(theta)
            elif (share := self._share(theta, new - theta)) < 1:
                length = share * problem.distance(new, theta)
                theta += share * (new - theta)
                if length <= SHORT:
                    return False
                continue
            short, theta[:] = problem.distance(new, theta) <= SHORT, new
            anchor = problem.anchor(new)
            if anchor is seen[-1] or (short and anchor in seen):
                return done
            seen.append(anchor)
        return False

    def _propose(self, theta: Floats, damping: float) -> tuple[Floats, bool]:
        """The solution under the expansion that is nearest to theta."""
        problem, outer = self.problem, self.solver
        gradient, hessian = problem.tangent(theta, np.arange(problem.width))
        hessian *= damping
        model = _Quadratic(problem, hessian, gradient + hessian @ theta)
        inner = PathSolver(model, theta, outer.tolerance, 1, outer.bounds)
        fit = inner.solve(self.penalty, self.weights, [self.level])
        return inner.theta, bool(fit.converged[0])

    def _jumps(self, old: Floats, new: Floats) -> bool:
        return not self.penalty.rule.convex and bool(((new == 0) != (old == 0)).any())

    def _is_better(self, new: Floats, old: Floats) -> bool:
        rule, thresholds = self.penalty.rule, self.level * self.weights
        found = [self.problem.objective(each, rule, thresholds) for each in (new, old)]
        return bool(found[0] < found[1])

    def _share(self, theta: Floats, step: Floats) -> float:
        """How much of a step to take, so that it does not overshoot."""
        problem, share = self.problem, 1.0
        if (length := problem.distance(step, 0 * step)) <= SHORT:
            return share
        gradient, hessian = problem.tangent(theta, np.arange(problem.width))
        half, modelled = problem.deviance_at(theta) / 2, step @ hessian @ step
        while share * length > SHORT:
            new = theta + share * step
            # The tangent and a convex penalty together fall by at least `modelled`.
            excess = problem.deviance_at(new) / 2 - half + share * (gradient @ step)
            if self.penalty.rule.convex:
                if excess <= 0.9 * share * modelled + 1e-12 * half:
                    break
            elif self._is_better(new, theta):
                break
            share /= 2
        return share

    def _hold(self, theta: Floats) -> bool:
        """After a jump that only the quadratic favours: damped ones, and then none.

        The verdict on each jump asks for an anchor at its end.
        """
        self.problem.knows(self._propose(theta, 1)[0])
        for damping in 4, 16, 64:
            new, _ = self._propose(theta, damping)
            if self._is_better(new, theta):
                theta[:] = new
                break
        for _ in range(MOST_STEPS):
            step = self._on_support(theta)
            if step is None:  # The support has no least, so a block is on its way out.
                theta[:] = self._propose(theta, 2)[0]
                continue
            anchor = self.problem.anchor(theta)
            theta += step
            size = self.problem.distance(step, 0 * step)
            if size < 1e-9 or (
                size < 1e-3 and self.problem.anchor(theta) is not anchor
            ):
                return True
        return False

    def _on_support(self, theta: Floats) -> Floats | None:
        """The Newton step in which no block enters or leaves, if there is one."""
        problem, levels = self.problem, np.array([self.level])
        point = problem.points(theta[None], np.zeros(1), np.ones(1, dtype=bool))
        columns, (blocks, (norms,)) = point.support, problem.block_norms(point)
        slopes = self.penalty.rule.slopes(self.level * self.weights[blocks], norms)[0]
        pulls = np.repeat(slopes / np.where(norms > 0, norms, 1), problem.sizes[blocks])
        gradient, rows = problem.tangent(theta, columns)
        bends = penalty_hessians(problem, point, self.penalty, self.weights, levels)[0]
        if sound_cholesky(hessian := rows[:, columns] + bends, 1e-13) is None:
            return None
        step = np.zeros(problem.width)
        step[columns] = np.linalg.solve(
            hessian, gradient[columns] - pulls * theta[columns]
        )
        penalised = problem.norms(theta) * (self.weights > 0)
        return None if (problem.norms(step) >= penalised)[penalised > 0].any() else step
