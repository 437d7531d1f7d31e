"""The penalised additive fit of a likelihood: half the deviance, plus lam P.

Its blocks are orthonormal under the null fit's curvature, and no longer once the fit
moves. So the atoms that can be non-zero are written out for the lasso's engine.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.additive._blocks import Block
from sparsefit.additive.dictionary import Dictionary, standardise
from sparsefit.additive.newton import Atoms
from sparsefit.additive.relaxation import MOST_ROUNDS, Fit, Objective, Relaxation
from sparsefit.columns._dense import Dense
from sparsefit.engine._expansion import Expansion
from sparsefit.engine._loss import Loss
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.path import PathSolver
from sparsefit.penalties.base import LASSO

LEAST_CURVATURE = 1e-12  # over the largest
LEAST_NEW_ATOMS = 20
# The written-out wavelets may take the larger of this many values and this many atoms.
MOST_VALUES, MOST_ATOMS = 2**27, 300


@dataclass(frozen=True, eq=False)
class Local:
    """A deviance near the linear predictor `eta`, as a weighted sum of squares.

    `roots` are those of the curvature, and `score` is minus half the gradient.
    """

    loss: Loss
    eta: Floats
    deviance: float
    score: Floats
    roots: Floats

    @classmethod
    def at(cls, loss: Loss, eta: Floats) -> "Local":
        ones = np.ones(eta.size)
        expansion = Expansion(Dense(ones[:, None]), loss, 0 * ones, ones)
        score, curvature = expansion.move_to(eta), expansion.blocks().ravel()
        curvature = np.maximum(curvature, LEAST_CURVATURE * curvature.max())
        return cls(loss, eta, expansion.total(), score, np.sqrt(curvature))

    @property
    def pearson(self) -> Floats:
        """Pearson's residuals."""
        return self.score / self.roots

    def moved(self, change: Floats) -> "Local":
        return Local.at(self.loss, self.eta + change)

    def pose(self, atoms: Floats, starts: Indices, n_free: int) -> Likelihood:
        """The engine's problem of adding to `eta` atoms whose rows carry `roots`."""
        store, weights = Dense(np.asfortranarray(atoms.T)), self.roots**2
        return Likelihood(store, starts, n_free, self.loss, weights, self.eta, self.eta)

    def maximise(self, columns: Floats) -> tuple["Local", bool]:
        """The best fit from adding unweighted `columns`, and whether it is infinite."""
        if not len(columns):
            return self, False
        atoms = columns * self.roots  # a row each
        standardise(atoms, centre=False)
        problem = self.pose(atoms, np.arange(len(atoms) + 1), 0)
        found = problem.maximise(np.arange(len(atoms)))
        change = problem.scale * problem.store.combine(found.theta)
        return self.moved(change), found.diverges


class LikelihoodRelaxation(Relaxation):
    """The solver around a `null` fit, whose Pearson residuals are `scale` times `y`."""

    def __init__(
        self, dictionary: Dictionary, null: Local, scale: float, y: Floats
    ) -> None:
        super().__init__(dictionary, y)
        self.null, self.scale, self.deviance = null, scale, null.deviance

    def _relax(self, robust: bool, tolerance: float) -> bool:
        blocks = list(self.working.values())
        if not blocks:
            return True
        chosen = [block.coef != 0 for block in blocks]
        room = max(MOST_VALUES // self.residual.size, MOST_ATOMS)
        for turn in range(MOST_ROUNDS):
            if not self._widen(blocks, chosen, tolerance) and turn:
                return True
            pool = [(self.fixed, np.arange(self.fixed.basis.size))]
            pool += zip(blocks, map(np.flatnonzero, chosen), strict=True)
            if not (pool := [pair for pair in pool if pair[1].size]):
                return True
            atoms = Atoms(pool)
            if atoms.wavelets > room or not self._minimise(atoms, tolerance):
                break
        return False

    def _widen(self, blocks: list[Block], chosen: list[Mask], tolerance: float) -> bool:
        """Choose the atoms that violate their conditions most; False if none does."""
        excesses = []
        for block, mask in zip(blocks, chosen, strict=True):
            mask |= block.basis.grouped
            slopes = np.abs(block.basis.coefficients(self.residual)) / block.lam
            excesses.append(np.where(mask | (slopes <= 1 + tolerance), 0, slopes))
        found = np.sort(np.concatenate([each[each > 0] for each in excesses]))
        if not found.size:
            return False
        room = max(LEAST_NEW_ATOMS, sum(map(np.count_nonzero, chosen)))
        for mask, each in zip(chosen, excesses, strict=True):
            mask |= each >= found[-room:][0]
        return True

    def _minimise(self, atoms: Atoms, tolerance: float) -> bool:
        """Solve on some atoms; False if that did not converge."""
        problem = self.null.pose(
            atoms.write_out(), atoms.starts, int(not atoms.lams[0])
        )
        unit = self.scale / problem.unit
        solver = PathSolver(problem, unit * atoms.theta, tolerance / 10)
        points = solver.solve(LASSO, atoms.lams, [self.scale * problem.unit])
        theta = points.dense(0, problem.width)
        atoms.store(theta / unit)
        local = self.null.moved(problem.scale * problem.store.combine(theta))
        self.residual = local.score / (self.null.roots * self.scale)
        self.deviance = local.deviance
        return bool(points.converged[0])

    def _fit(self, penalty: Objective, converged: bool) -> Fit:
        fit = super()._fit(penalty, converged)
        return replace(fit, deviance=self.deviance / self.scale**2)
