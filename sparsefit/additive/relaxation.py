"""The penalised additive fit, by block relaxation on a working set.

It minimises ``||r|| + lam P``, Sardy and Ma's equation 9, or ``||r||^2 / 2 + lam P``,
where P is the weighted sum of the blocks' norms. Huber's loss adds one atom per row.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.additive._bases import Basis, StoredAtoms
from sparsefit.additive._blocks import FLOOR, Block, relax_blocks
from sparsefit.additive.dictionary import LINEAR, Dictionary
from sparsefit.additive.newton import solve_jointly

TOLERANCE = 1e-7
MOST_ROUNDS = 300
MOST_SCANS = 200
LEAST_GROWTH = 10
# A lam so small that the fit passes through every row leaves a linear programme. It is
# slow and of no use, so beyond this many rows the solver stops, unconverged.
MOST_INTERPOLATED = 200
# Residuals are clipped at this many times the clipped residuals' root mean square,
# which is 2 sigma for Gaussian noise.
HUBER = 2.085


@dataclass(frozen=True, eq=False)
class Objective:
    """`lam` times ``weights[term, kind]``, which is infinite for a block not in use.

    The loss is the residual's norm if `root`, and Huber's version of it if `robust`.
    A likelihood has no such form, so its residual's `norm` counts as fixed.
    """

    lam: float
    weights: Floats
    root: bool = True
    robust: bool = False
    norm: float | None = None

    def threshold(self, residual: Floats) -> float:
        """What the peak of an optimal residual in a block of weight 1 cannot exceed."""
        return self.lam * self._norm(residual) if self.root else self.lam

    def as_root(self, residual: Floats) -> "Objective":
        """The square-root penalty that has the same solution, given its residual."""
        if self.root:
            return self
        return replace(self, lam=self.lam / self._norm(residual), root=True)

    def _norm(self, residual: Floats) -> float:
        return self.norm or max(float(np.linalg.norm(residual)), FLOOR)


@dataclass(frozen=True, eq=False)
class Fit:
    """An additive fit, by its parts' values on the rows.

    The response is the sum of `fixed`, `lines`, `curves`, `outliers` and `residual`.
    Only terms in the fit have entries. `dfs` are by term, and `df` adds the fixed part.
    Under a likelihood the parts are those of the linear predictor, the residual is the
    score, and the `deviance` stands in for its sum of squares.
    """

    fixed: Floats
    lines: dict[int, Floats]
    curves: dict[int, Floats]
    outliers: Floats
    residual: Floats
    dfs: dict[int, float]
    df: float
    converged: bool = True
    deviance: float | None = None

    @property
    def rss(self) -> float:
        squares = float(self.residual @ self.residual)
        return squares if self.deviance is None else self.deviance

    @property
    def freedom(self) -> float:
        """The residual's degrees of freedom. An outlier takes one."""
        return self.residual.size - self.df - np.count_nonzero(self.outliers)

    @property
    def sigma(self) -> float:
        return math.sqrt(self.rss / max(self.freedom, 1))

    def part(self, term: int) -> Floats:
        zero = np.zeros(self.residual.size)
        return self.lines.get(term, zero) + self.curves.get(term, zero)

    def total(self) -> Floats:
        return sum((*self.lines.values(), *self.curves.values()), self.fixed)


class Relaxation:
    """The solver for one response, whose norm should be near 1. It starts warm."""

    def __init__(self, dictionary: Dictionary, y: Floats) -> None:
        self.dictionary = dictionary
        self.residual = np.array(y, float)
        self.fixed = Block(StoredAtoms(dictionary.fixed), 0, False)
        self.outliers = Block(Basis(y.size), HUBER / np.sqrt(y.size), True)
        self.working: dict[tuple[int, int], Block] = {}

    def solve(self, penalty: Objective, tolerance: float = TOLERANCE) -> Fit:
        """Relax the working blocks, and add those that violate their conditions."""
        for key, block in self.working.items():
            block.lam, block.root = penalty.lam * penalty.weights[key], penalty.root
        for _ in range(MOST_SCANS):
            converged = self._relax(penalty.robust, tolerance)
            self.working = {
                key: block for key, block in self.working.items() if block.coef.any()
            }
            if not (converged and self._grow(penalty, tolerance)):
                return self._fit(penalty, converged)
        return self._fit(penalty, False)

    def propose(self, penalty: Objective) -> Fit:
        """The fit on the worst violators only, which takes one scan."""
        self._relax(penalty.robust, TOLERANCE)
        self._grow(penalty, TOLERANCE)
        return self._fit(penalty, self._relax(penalty.robust, TOLERANCE))

    def _relax(self, robust: bool, tolerance: float) -> bool:
        blocks = [self.fixed, *self.working.values(), *[self.outliers] * robust]
        for _ in range(MOST_ROUNDS):
            atoms = _count_atoms(blocks)
            # About as many sweeps as a joint solution costs.
            sweeps = min(8 + atoms * (100 + atoms) // (50 * len(blocks)), 200)
            if relax_blocks(blocks, self.residual, tolerance, sweeps):
                return True
            if self._interpolates(blocks) and self.residual.size > MOST_INTERPOLATED:
                break
            solve_jointly(blocks, self.residual, tolerance / 10)
        return False

    def _interpolates(self, blocks: list[Block]) -> bool:
        exact = np.linalg.norm(self.residual) < 1000 * FLOOR
        return bool(exact) and _count_atoms(blocks) >= self.residual.size - 1

    def _grow(self, penalty: Objective, tolerance: float) -> bool:
        """Add the worst violators among the other blocks; False if there are none."""
        wanted = np.isfinite(penalty.weights)
        for key in self.working:
            wanted[key] = False
        peaks = self.dictionary.peaks(self.residual[None], wanted)[..., 0]
        scores = (peaks / penalty.weights).ravel()
        bound = penalty.threshold(self.residual) * (1 + tolerance) + 1e-12
        violators = np.flatnonzero(scores > bound)
        # Rounding lets the first of equal blocks win, whatever the order of the rows.
        worst = np.argsort(-scores[violators].astype(np.float32), kind="stable")
        for index in violators[worst[: max(LEAST_GROWTH, len(self.working))]]:
            key = divmod(int(index), wanted.shape[1])
            lam = penalty.lam * penalty.weights[key]
            self.working[key] = Block(self.dictionary.basis(*key), lam, penalty.root)
        return bool(violators.size)

    def _fit(self, penalty: Objective, converged: bool) -> Fit:
        lines: dict[int, Floats] = {}
        curves: dict[int, Floats] = {}
        dfs: dict[int, float] = {}
        wavelets: dict[int, list[Block]] = {}
        threshold = penalty.threshold(self.residual)
        for (term, kind), block in self.working.items():
            if not block.coef.any():
                continue
            parts = lines if kind == LINEAR else curves
            parts[term] = parts.get(term, 0) + block.basis.combine(block.coef)
            dfs.setdefault(term, 0.0)
            if kind == LINEAR:  # Yuan and Lin's formula for a group
                norm = float(np.linalg.norm(block.coef))
                shrinkage = norm / (norm + threshold * penalty.weights[term, kind])
                dfs[term] += 1 + (block.basis.size - 1) * shrinkage
            else:
                wavelets.setdefault(term, []).append(block)
        for term, blocks in wavelets.items():
            dfs[term] += self._count_distinct(blocks)
        return Fit(
            self.fixed.basis.combine(self.fixed.coef),
            lines,
            curves,
            self.outliers.coef.copy(),
            self.residual.copy(),
            dfs,
            self.fixed.basis.size + sum(dfs.values()),
            converged,
        )

    def _count_distinct(self, blocks: list[Block]) -> int:
        """The atoms in use, counting once those that two wavelets have in common.

        An odd length or ties make such twins, and only rounding decides whether one or
        both are used. They have the same product with any vector.
        """
        if len(blocks) == 1:
            return _count_atoms(blocks)
        products = [b.basis.coefficients(self._probe)[b.coef != 0] for b in blocks]
        marks = np.sort(np.abs(np.concatenate(products)))
        return 1 + int(np.count_nonzero(np.diff(marks) > 1e-11))

    @cached_property
    def _probe(self) -> Floats:
        return np.random.default_rng(0).standard_normal(self.residual.size)


def _count_atoms(blocks: list[Block]) -> int:
    return int(np.count_nonzero(np.concatenate([block.coef for block in blocks])))


def null_residual(dictionary: Dictionary, y: Floats, robust: bool) -> Floats:
    """The residual of the intercept and the kept terms alone, clipped if `robust`."""
    return (
        null_fit(dictionary, y, True).residual if robust else dictionary.project_out(y)
    )


def null_fit(dictionary: Dictionary, y: Floats, robust: bool) -> Fit:
    nothing = Objective(1, np.full(dictionary.sizes.shape, np.inf), robust=robust)
    return Relaxation(dictionary, y).solve(nothing)


def emptying_lam(dictionary: Dictionary, residual: Floats, penalty: Objective) -> float:
    """Just over the least lam at which the null `residual` is optimal: equation 12."""
    peaks = dictionary.peaks(residual[None], np.isfinite(penalty.weights))[..., 0]
    top = float((peaks / penalty.weights).max(initial=0)) * (1 + 1e-6)
    return top / replace(penalty, lam=1).threshold(residual)
