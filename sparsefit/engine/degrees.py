"""Exact degrees of freedom, by differentiating a solution's optimality conditions.

On the active blocks, with H the loss's Hessian and D the penalty's,

    df = trace[(H + D)^-1 (H + W S)].

W S is SBITE's dependence on its pilot b: S is the derivative of b along the columns,
and W is minus that of the penalty's gradient with respect to b. For a Gaussian loss
this is equations 24 to 26 of the SBITE paper, written for the penalty.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from sparsefit._arrays import Floats, Indices
from sparsefit._indices import run_starts, slices
from sparsefit.engine._traces import Traces, derivatives
from sparsefit.engine.inverse import Bends, Inverse, invert
from sparsefit.engine.leverage import Influence, influence
from sparsefit.engine.problem import Points, Problem
from sparsefit.penalties._rules import Rule
from sparsefit.penalties.base import Penalty

BATCH_CELLS = 50_000  # entries of the matrices that are solved in one call


@dataclass(frozen=True)
class Adaptation:
    """Thresholds that are proportional to ``norm(pilot block) ** -exponent``.

    `sensitivity` gives S on some columns, as a matrix or an operator, or None
    where it is the identity.
    """

    pilot: Floats
    exponent: float
    sensitivity: Callable[[Indices], Any]


def batches(count: int, support: Indices) -> list[slice]:
    """The runs, of so many solutions on a support, whose df are computed at once."""
    return slices(count, BATCH_CELLS // max(len(support), 1) ** 2)


def degrees_of_freedom(
    problem: Problem,
    points: Points,
    penalties: Sequence[Penalty],
    weights: Floats,
    levels: Floats,
    adaptation: Adaptation | None = None,
) -> Floats:
    """The divergence of the fitted values at each solution, free columns included.

    There is a penalty and a row of weights for each solution, or one for all.
    """
    df = problem.ranks(points)
    if np.count_nonzero(levels) < len(levels):
        df[levels == 0] = problem.rank
    curved = [
        bool(adaptation) or not p.counts_columns(problem.widest) for p in penalties
    ]
    if not any(curved):
        return df
    rows = ((levels > 0) & (df > problem.free_width) & curved).nonzero()[0]
    by_rows = adaptation is None and len(points.support) > problem.nobs
    for part in batches(len(rows), points.support):
        batch = rows[part]
        some = problem.trim(points if len(batch) == len(points) else points[batch])
        if not (by_rows or problem.is_large(len(some.support))):
            own = batch.tolist() if len(penalties) > 1 else [0]
            rules = [penalties[each].rule for each in own]
            shape = _Geometry(problem, some, rules, weights[own], levels[batch])
            df[batch] = _traces(problem, some, shape, adaptation)
            continue
        for row in batch.tolist():
            point, k = problem.trim(points[[row]]), row % len(penalties)
            parts = problem, point, penalties[k], weights[k], levels[row]
            if by_rows:
                df[row] = influence_of(*parts).df
            else:
                df[row] = _sparse_trace(*parts, adaptation)
    return df


def influence_of(
    problem: Problem,
    point: Points,
    penalty: Penalty,
    weights: Floats,
    level: float,
    bounds: Floats | None = None,
) -> Influence:
    """The rows' influence on one solution. A coefficient at its bound stays there."""
    theta, columns = point.dense(0, problem.width), point.support
    bends: Any
    if len(problem.sizes) == problem.width:
        columns = columns[(point.theta[0] != 0) | (columns < problem.free_width)]
        bends = penalty.rule.slopes(level * weights[columns], np.abs(theta[columns]))[1]
    else:
        point = problem.trim(point)
        shape = _Geometry(problem, point, [penalty.rule], weights, np.array([level]))
        columns, bends = point.support, shape.eigenvalues()
        wide = len(columns) > problem.store.height and bounds is None
        wide &= not problem.is_large(len(columns))
        if wide and bends[problem.free_width :].min(initial=1) > 0:
            return influence(problem, theta, columns, bends, shape.turn)
        bends = shape.bends() if problem.is_large(len(columns)) else shape.hessians()[0]
    if bounds is not None:
        slack = np.abs(bounds[:, columns] - theta[columns]).min(axis=0)
        inside = slack > 1e-9 * np.abs(theta[columns])
        rows = inside if isinstance(bends, Bends) else np.ix_(*[inside] * bends.ndim)
        columns, bends = columns[inside], bends[rows]
    return influence(problem, theta, columns, bends)


def penalty_hessians(
    problem: Problem, points: Points, penalty: Penalty, weights: Floats, levels: Floats
) -> Floats:
    """D at each solution, on the support."""
    return _Geometry(problem, points, [penalty.rule], weights, levels).hessians()


def sensitivity_of(
    problem: Problem, point: Points, penalty: Penalty, weights: Floats, levels: Floats
) -> Callable[[Indices], "_Sensitivity"]:
    """S for a pilot that is a penalised fit on many sparse columns."""
    bends = _Geometry(problem, point, [penalty.rule], weights, levels).bends()
    inverse = invert(problem, point.dense(0, problem.width), point.support, bends)
    return lambda some: _Sensitivity(
        inverse, bends, np.searchsorted(point.support, some)
    )


@dataclass(frozen=True)
class _Sensitivity:
    """``I - (H + D)^-1 D`` on some `places`, for products from the left."""

    inverse: Inverse
    bends: Bends
    places: Indices
    __array_ufunc__ = None  # so that an array leaves the product to us

    def __rmatmul__(self, rows: Any) -> Any:
        shape = len(self.places), len(self.bends.across)
        spread = csr_array(
            (np.ones(shape[0]), self.places, np.arange(shape[0] + 1)), shape
        )
        lost = self.bends.times(self.inverse.times((rows @ spread).T))
        return rows - lost[self.places].T


class _Geometry:
    """The penalty's derivatives at some solutions, by column of the support."""

    def __init__(
        self,
        problem: Problem,
        points: Points,
        rules: list[Rule],
        weights: Floats,
        levels: Floats,
    ) -> None:
        self.blocks = problem.blocks(points)
        sizes, theta = problem.sizes[self.blocks], np.ascontiguousarray(points.theta)
        self.place = np.arange(len(sizes)).repeat(sizes)
        thresholds = levels[:, None] * weights[..., self.blocks]
        self.norms, self.slope, self.bend, self.direction, self.across, self.along = (
            derivatives(rules, thresholds, theta, sizes)
        )

    def eigenvalues(self) -> Floats:
        """The first solution's, with each block's own direction first."""
        values, firsts = self.across[0].copy(), run_starts(self.place)
        values[firsts] = self.bend[0, firsts]
        return values

    def turn(self, columns: Floats) -> Floats:
        """Reflect each block's columns, given as rows, onto those eigenvectors."""
        firsts = run_starts(self.place)
        normal = self.direction[0].copy()
        normal[firsts] += np.where(normal[firsts] < 0, -1, 1)
        normal /= np.sqrt(np.add.reduceat(normal**2, firsts))[self.place]
        along = np.add.reduceat(normal[:, None] * columns, firsts)
        return columns - 2 * normal[:, None] * along[self.place]

    def by_block(self, values: Floats) -> csc_array:
        """A column for each block, with its part of the values."""
        ends = np.searchsorted(self.place, np.arange(len(self.blocks) + 1))
        return csc_array(
            (values, np.arange(len(values)), ends), (len(values), len(ends) - 1)
        )

    def bends(self) -> Bends:
        """The first solution's D, without a dense matrix."""
        firsts = run_starts(self.place)
        signs, wide = (
            (self.bend - self.across)[0, firsts],
            np.diff(firsts, append=len(self.place)) > 1,
        )
        across = np.where(wide[self.place], self.across[0], self.bend[0])
        used = np.flatnonzero(wide & (signs != 0))
        return Bends(across, self.by_block(self.direction[0])[:, used], signs[used])

    def response(
        self, problem: Problem, support: Indices, adaptation: Adaptation
    ) -> tuple[Floats, Floats]:
        """W is the blocks' outer products of these two."""
        pilot = adaptation.pilot[support]
        squares = problem.norms(pilot, self.blocks)[self.place] ** 2
        # The penalty's slope is homogeneous in (threshold, norm), hence this factor.
        pull = adaptation.exponent * (self.slope - self.norms * self.bend)
        return pull * self.direction, pilot / np.where(squares > 0, squares, 1)

    def hessians(self) -> Floats:
        same = self.place[:, None] == self.place
        hessians = self.along[:, :, None] * self.direction[:, None] * same
        np.einsum("mii->mi", hessians)[:] += self.across
        return hessians


def _traces(
    problem: Problem, points: Points, shape: _Geometry, adaptation: Adaptation | None
) -> Floats:
    hessians, active = problem.hessians(points), problem.in_use(points)
    traces = Traces(hessians, shape.place, shape.across, shape.along, shape.direction)
    if adaptation is None:
        return traces.find(active)
    pulls, pilots = shape.response(problem, points.support, adaptation)
    rows = pilots * (shape.place[:, None] == shape.place)
    if (sensitivity := adaptation.sensitivity(points.support)) is not None:
        rows = rows @ sensitivity
    return traces.find(active, pulls, rows)


def _sparse_trace(
    problem: Problem,
    point: Points,
    penalty: Penalty,
    weights: Floats,
    level: float,
    adaptation: Adaptation | None,
) -> float:
    """The same for one trimmed solution, as k - trace[(H + D)^-1 (D - W S)]."""
    shape = _Geometry(problem, point, [penalty.rule], weights, np.array([level]))
    bends, columns = shape.bends(), point.support
    inverse = invert(problem, point.dense(0, problem.width), columns, bends)
    df = len(columns) - inverse.diagonal() @ bends.across
    df -= inverse.trace(bends.vectors * bends.signs, bends.vectors)
    if adaptation is None:
        return float(df)
    pulls, pilots = shape.response(problem, columns, adaptation)
    right, sensitivity = shape.by_block(pilots), adaptation.sensitivity(columns)
    if isinstance(sensitivity, _Sensitivity):
        right = sensitivity.__rmatmul__(right.T).T
    elif sensitivity is not None:
        right = sensitivity.T @ right
    return float(df + inverse.trace(shape.by_block(pulls[0]), right))
