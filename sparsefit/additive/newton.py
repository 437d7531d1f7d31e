"""The exact fit on an additive model's non-zero atoms, for when relaxation crawls.

It does on collinear covariates. The atoms are then written out as columns and handed
to the lasso's engine, which takes Newton steps. With too many rows for that, a few rows
that have the same inner products stand in for them.
"""

import math

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.additive._blocks import FLOOR, Block
from sparsefit.columns._dense import Dense
from sparsefit.descent._descent import Descent
from sparsefit.descent._layout import Residuals
from sparsefit.penalties.base import LASSO

MOST_VALUES = 2**25  # in the written-out wavelets
MOST_COMPRESSED = 1000  # wavelets, where fewer than these could be written out
MOST_ATOMS = 500  # of one block; a fuller one, such as many outliers, is held fixed
MOST_STEPS = 30

Pool = list[tuple[Block, Indices]]


class Atoms:
    """Some atoms of some blocks, as the engine's groups and their coefficients."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.theta = np.concatenate([block.coef[support] for block, support in pool])
        groups = [
            (block, width)
            for block, support in pool
            for width in ([support.size] if block.basis.grouped else [1] * support.size)
        ]
        self.starts = np.cumsum([0, *(width for _, width in groups)])
        self.lams = np.array([block.lam for block, _ in groups])
        self.root = np.array([block.root for block, _ in groups])
        self.wavelets = sum(not block.basis.grouped for block, _ in groups)

    def write_out(self) -> Floats:
        return np.vstack([_write_out(block, support) for block, support in self.pool])

    def store(self, theta: Floats) -> None:
        ends = np.cumsum([support.size for _, support in self.pool])[:-1]
        for (block, support), coef in zip(
            self.pool, np.split(theta, ends), strict=True
        ):
            block.coef[support] = coef


def solve_jointly(blocks: list[Block], residual: Floats, tolerance: float) -> None:
    """Minimise over the blocks' non-zero coefficients. Updates them and `residual`."""
    pool = _choose_atoms(blocks, residual.size)
    if not pool:
        return
    atoms = Atoms(pool)
    if atoms.wavelets * residual.size <= MOST_VALUES:
        _minimise(atoms, atoms.write_out(), residual, 0.0, tolerance)
        return
    before = [block.coef.copy() for block, _ in pool]
    values, inside = _compress(pool, residual)
    outside = max(float(residual @ residual - inside @ inside), 0)
    _minimise(atoms, values, inside, outside, tolerance)
    for (block, _), coef in zip(pool, before, strict=True):
        residual += block.basis.combine(coef - block.coef)


def _minimise(
    atoms: Atoms, values: Floats, residual: Floats, outside: float, tolerance: float
) -> None:
    """`outside` is the part of the squared residual norm that `residual` leaves out."""
    theta, lams, root = atoms.theta, atoms.lams, atoms.root
    engine = Descent(Residuals(Dense(values.T)), atoms.starts)

    def solve(square: float) -> float:
        """The squared residual norm when the thresholds take it to be `square`."""
        thresholds = np.where(root, lams * math.sqrt(square), lams)
        slack = tolerance * min(thresholds[thresholds > 0], default=0) + 1e-14
        engine.minimise(LASSO.rule, thresholds, slack, theta, residual)
        return max(float(residual @ residual) + outside, FLOOR**2)

    # A square-root loss needs a fixed point of `solve`, which is linear in between
    # changes of the support, so the secant method ends on it.
    square = max(float(residual @ residual) + outside, FLOOR**2)
    low, high, last = FLOOR**2, math.inf, None
    for _ in range(MOST_STEPS):
        found = solve(square)
        if not root.any() or abs(found - square) <= tolerance * square:
            break
        low, high = (square, high) if found > square else (low, square)
        slope = min((found - last[1]) / (square - last[0]), 0.999) if last else 0
        last = square, found
        guess = max(square + (found - square) / (1 - slope), FLOOR**2, square / 100)
        square = guess if low <= guess <= high else found
        if square == last[0]:
            break
    atoms.store(theta)


def _choose_atoms(blocks: list[Block], rows: int) -> Pool:
    """Whole groups, and of other blocks the supports that there is room for."""
    pool, room = [], max(MOST_VALUES // rows, MOST_COMPRESSED)
    for block in blocks:
        support = np.flatnonzero(block.coef)
        if block.basis.grouped:
            if support.size or not block.lam:
                pool.append((block, np.arange(block.basis.size)))
        elif 0 < support.size <= min(MOST_ATOMS, room):
            pool.append((block, support))
            room -= support.size
    return pool


def _compress(pool: Pool, residual: Floats) -> tuple[Floats, Floats]:
    """The atoms and the residual in an orthonormal basis of the atoms' span."""
    sizes = np.array([support.size for _, support in pool])
    places = np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])
    gram = np.eye(sizes.sum())
    # Atoms of one block are orthonormal, so the fullest block is never written out.
    order = np.argsort(sizes, kind="stable").tolist()
    for rank, j in enumerate(order[:-1]):
        block, support = pool[j]
        for place, index in zip(places[j], support, strict=True):
            atom = _write_out(block, np.array([index]))[0]
            for k in order[rank + 1 :]:
                products = pool[k][0].basis.coefficients(atom)[pool[k][1]]
                gram[place, places[k]] = gram[places[k], place] = products
    squares, axes = np.linalg.eigh(gram)
    sound = squares > 1e-13 * squares[-1]
    axes, roots = axes[:, sound], np.sqrt(squares[sound])
    slopes = [block.basis.coefficients(residual)[support] for block, support in pool]
    return np.ascontiguousarray(axes * roots), np.concatenate(slopes) @ axes / roots


def _write_out(block: Block, support: Indices) -> Floats:
    units = np.zeros((support.size, block.basis.size))
    units[np.arange(support.size), support] = 1
    return block.basis.combine(units)
