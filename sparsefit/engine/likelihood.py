"""The problem of any likelihood, and its maximum likelihood fits."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import EPSILON, solve_semidefinite, solve_wide
from sparsefit.columns._store import Columns
from sparsefit.engine._expansion import Expansion
from sparsefit.engine._loss import Loss
from sparsefit.engine._solvers import Reweighting, Solver
from sparsefit.engine.inverse import Inverse, invert
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.problem import Points, Problem
from sparsefit.penalties._rules import Rule

# A search for jumps looks at this many rows times blocks, and at least FEWEST_TRIED.
MOST_CELLS, FEWEST_TRIED = 2**18, 10
MOST_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Maximum:
    """A maximum likelihood fit. If it `diverges`, the maximum is at infinity."""

    theta: Floats
    deviance: float
    converged: bool
    diverges: bool


class Likelihood(Problem):
    """Half the deviance of ``eta = offset + unit * (Z @ theta) / sqrt(weights)``.

    Z's rows carry the square roots of the prior weights. `unit` is one over the root
    of the mean curvature at the null fit, so that theta is in standard errors. The
    search for that fit starts from the linear predictor nearest to `guess`.
    """

    def __init__(
        self,
        store: Columns,
        starts: Indices,
        n_free: int,
        loss: Loss,
        weights: Floats,
        offset: Floats,
        guess: Floats,
    ) -> None:
        super().__init__(store, starts, n_free)
        self.loss, self.offset, self.nobs = loss, offset, loss.rows
        self.outputs = loss.outputs
        self.observations = self.capacity = float(self.nobs)
        roots, free = (
            np.tile(np.sqrt(weights), loss.outputs),
            np.arange(self.free_width),
        )
        self.scale = 1 / roots
        self._by_thread = threading.local()
        self.null = np.zeros(self.width)
        self.null[free] = store.dot(free, roots * (guess - offset))
        fit = self.maximise(free)
        residual, curvature = self.expansion(fit.theta)
        self.unit = float(np.average(curvature, weights=roots**2) ** -0.5)
        self.scale *= self.unit
        self.null, self.null_deviance = fit.theta / self.unit, fit.deviance
        self._null_diverges = fit.diverges
        self.null_gradient = self.unit * store.correlate(residual)
        if fit.diverges and fit.deviance < 1e-8:  # nothing is left to explain
            self.null_gradient[:] = 0
        sizes = np.abs(residual) + 2 * curvature * roots
        self.rounding = 200 * EPSILON * self.unit * float(np.linalg.norm(sizes))
        self.rounding *= store.magnification

    @property
    def _local(self) -> Expansion:
        """This thread's own, since it is moved about."""
        own = self._by_thread
        if not hasattr(own, "expansion"):
            own.expansion = Expansion(self.store, self.loss, self.offset, self.scale)
        return own.expansion

    def around(self, theta: Floats) -> Expansion:
        """The loss's expansion, which holds until the next one is asked for."""
        self._local.move_to(self.store.combine(theta))
        return self._local

    def deviance(self, fit: Floats) -> float:
        return float(self.loss.deviances((self.offset + self.scale * fit)[None])[0])

    def residual(self, fit: Floats) -> Floats:
        return self._local.move_to(fit)

    def curvature(self, theta: Floats) -> tuple[Floats, Floats]:
        residual = self._local.move_to(self.store.combine(theta))
        return residual, self._local.blocks()

    def squares(self, fit: Floats) -> float:
        return float(self.loss.pearson(self.offset + self.scale * fit))

    def hessian(self, theta: Floats, columns: Indices) -> Floats:
        return self.around(theta).hessian(columns)

    def hessians(self, points: Points) -> Floats:
        return self._local.hessians(points.support, np.ascontiguousarray(points.theta))

    def second_derivatives(
        self, theta: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats], bool]:
        local = Expansion(self.store, self.loss, self.offset, self.scale)
        local.move_to(self.store.combine(theta))
        return local.blocks(), lambda fit: local.push(fit[None])[0], not local.defers()

    @property
    def gram_inverse(self) -> Inverse:
        squares = LeastSquares(self.store, self.starts, 0, np.zeros(self.store.height))
        squares.outputs = self.outputs
        return squares.gram_inverse

    def information(self, fit: Points) -> float:
        return float(self.expansion(fit.dense(0, self.width))[1] @ self.scale**-2)

    def diagonal(self, theta: Floats) -> Floats:
        return self.around(theta).diagonal()

    def maximise(self, columns: Indices, start: Floats | None = None) -> Maximum:
        """Newton's method with step halving, on some columns."""
        theta, local = self.null if start is None else start, self._local
        fit = self.store.combine(theta)
        residual, deviance = local.move_to(fit), local.total()
        if not len(columns):
            return Maximum(theta, deviance, converged=True, diverges=False)
        for _ in range(MOST_NEWTON_STEPS):
            gradient = self.store.dot(columns, residual)
            step = np.zeros(self.width)
            if self.is_large(len(columns)):
                step[columns] = invert(self, theta, columns).solve(gradient)
            elif len(columns) > len(fit):
                Z = self.store.take(columns)
                step[columns] = solve_wide(Z, local.push, gradient)
            else:
                step[columns] = solve_semidefinite(local.hessian(columns), gradient)
            change = self.store.combine(step)
            reach = np.abs(self.scale * change).max()
            # Under separation the gain vanishes while the steps stay long.
            finished = reach < 1e-7 or step[columns] @ gradient < 1e-11 * (1 + deviance)
            farthest = np.abs(self.offset + self.scale * fit).max()
            length = min(1.0, (20 + farthest) / max(reach, 1))
            while True:
                residual, trial = local.move_to(fit + length * change), local.total()
                # A step may be so short that only rounding can object.
                if trial <= deviance or length * reach < 1e-4:
                    break
                length /= 2
            theta, fit, deviance = theta + length * step, fit + length * change, trial
            if finished:
                return Maximum(theta, deviance, converged=True, diverges=reach > 0.3)
        return Maximum(theta, deviance, converged=False, diverges=True)

    def diverges(self, fit: Points) -> bool:
        # A free column may have run so far that its curvature is lost to rounding.
        start = fit.dense(0, self.width)
        return self._null_diverges or self.maximise(fit.support, start).diverges

    def jump(self, theta: Floats, rule: Rule, thresholds: Floats) -> Floats | None:
        fit = self.store.combine(theta)
        gradient = self.store.correlate(self._local.move_to(fit))
        half, norms, pulls = (
            self._local.total() / 2,
            self.norms(theta),
            self.norms(gradient),
        )
        bends = np.add.reduceat(self._local.diagonal(rough=True), self.starts[:-1])
        bends /= self.sizes
        best, gain = None, 1e-9 * (1 + 2 * half)
        used = np.flatnonzero((norms > 0) & (thresholds > 0))
        if self.is_large(len(used)):  # only those that gain least against their penalty
            costs = list(
                map(rule.total, thresholds[used].tolist(), norms[used].tolist())
            )
            order = np.argsort(bends[used] * norms[used] ** 2 / costs)
            used = used[order[: max(MOST_CELLS // len(fit), FEWEST_TRIED)]]
        for block in used:
            without = theta * (self.owners != block)
            saved = rule.total(thresholds[block], norms[block])
            if (saved := saved + half - self.around(without).total() / 2) > gain:
                best, gain = without, saved
        # Try the blocks whose Newton step gains most against its penalty.
        zero = np.flatnonzero((norms == 0) & (thresholds > 0) & (pulls > 0))
        steps = pulls[zero] / bends[zero]
        costs = list(map(rule.total, thresholds[zero].tolist(), steps.tolist()))
        order = np.argsort(-steps * pulls[zero] / costs)
        tried = zero[order[: max(MOST_CELLS // len(fit), FEWEST_TRIED)]]
        units = gradient / np.maximum(pulls, 1e-300)[self.owners]
        sizes, values = self._local.line_minima(
            fit, units, self.starts, tried, rule, thresholds
        )
        if len(tried) and half - values[row := values.argmin()] > gain:
            best = theta + sizes[row] * units * (self.owners == tried[row])
        return best

    def solver(self) -> Solver:
        parts = self.store, self.loss, self.offset, self.scale
        return Reweighting(Expansion(*parts), Expansion(*parts), self.starts)

    def unpenalised(self, columns: Indices) -> Points:
        fit = self.maximise(columns)
        theta, deviance = fit.theta[None, columns], np.array([fit.deviance])
        return Points(columns, theta, deviance, np.array([fit.converged]))

    def coefficients(self, points: Points) -> Floats:
        return points.theta * self.unit
