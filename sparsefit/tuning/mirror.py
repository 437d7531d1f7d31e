"""Mallows' Cp for a least squares refit, with the mirror correction on any design.

Equations are those of Marquis and Jansen, "Information criteria bias correction for
group selection". The formula for general designs is derived in docs/methods.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.solvers.least_squares import LeastSquares
from sparsefit.solvers.path import Walker
from sparsefit.solvers.problem import Points
from sparsefit.solvers.rules import LASSO
from sparsefit.solvers.span import Span

DEPENDENT = 1e-8  # a group with less than this share outside the others is skipped
REMOTE = 8.0  # standard deviations beyond which a group's fate is certain


@dataclass(frozen=True)
class Refit:
    """A group lasso fit and its least squares refit, with both counts of df."""

    shrunken: Points
    refit: Points
    plain_df: float
    mirror_df: float


def correction(sizes: Indices, x: Floats, c: Floats, selected: int) -> float:
    """What selection adds to the degrees of freedom.

    Group j is selected if a chi-square with `sizes[j]` degrees of freedom and
    non-centrality `c[j]` exceeds `x[j]`. With c = 0 this is equation 17.
    """
    from scipy.special import chdtrc, chndtr
    from scipy.stats import ncx2

    gap = np.sqrt(x) - np.sqrt(c)
    certain = np.count_nonzero(gap < -REMOTE)
    unsure = (gap >= -REMOTE) & (gap < REMOTE + np.sqrt(sizes))
    under_null = chdtrc(sizes[x < 50 * sizes + 50], x[x < 50 * sizes + 50]).sum()
    sizes, x, c = sizes[unsure], x[unsure], c[unsure]
    excess = 2 * (x @ ncx2.pdf(x, sizes, c) - c @ ncx2.pdf(x, sizes + 2, c))
    expected = certain + np.sum(1 - chndtr(x, sizes, c))
    allowed = max(selected, under_null)
    return float(excess * allowed / expected if expected > allowed else excess)


def refit_path(
    problem: LeastSquares, lams: Floats, sigma: float, corrected: bool = True
) -> Iterator[Refit]:
    """The refits at decreasing lams."""
    state, done = _State(problem), 0
    for points in Walker(problem).walk(LASSO, problem.lasso_weights, sigma * lams):
        these = lams[done : done + len(points)]
        done += len(points)
        yield from state.advance(points, these, sigma, corrected)


class _State:
    """The span of the selected groups, and how much of each group lies in it."""

    def __init__(self, problem: LeastSquares) -> None:
        self.problem, self.span = problem, Span(problem)
        self.inside = np.zeros(problem.width)

    def advance(
        self, points: Points, lams: Floats, sigma: float, corrected: bool
    ) -> Iterator[Refit]:
        problem = self.problem
        support = np.union1d(self.span.columns, points.support)
        steps = [
            self._refit(problem.trim(points[[row]]), support)
            for row in range(len(lams))
        ]
        # One pass over the design serves all the points.
        if corrected:
            vectors = np.vstack([step.vectors for step in steps])
            ends = np.cumsum([len(step.vectors) for step in steps])
            products = np.split(problem.correlate(support, vectors), ends[:-1])
        for row, step in enumerate(steps):
            extra = (
                self._extra(step, products[row], lams[row], sigma) if corrected else 0
            )
            yield Refit(points[[row]], step.refit, step.rank, step.rank + extra)

    def _refit(self, point: Points, support: Indices) -> "_Step":
        problem, span = self.problem, self.span
        directions, signs = span.move_to(point.support, support)
        root = span.root[np.argsort(span.columns)]
        shrunken = point.theta[0]
        blocks = np.unique(problem.owners[point.support])
        # The shrunken residual's products with the selected columns give the refit.
        pull = problem.null_gradient[point.support]
        pull = pull - problem.products_with(point.support, shrunken)
        coordinates = pull @ root
        relief = root @ coordinates
        rss = np.maximum(point.deviance - coordinates @ coordinates, 0)
        refit = Points(point.support, (shrunken + relief)[None], rss, point.converged)
        vectors = np.vstack([np.zeros(len(support)), directions])
        vectors[0, np.searchsorted(support, point.support)] = relief
        own = _own_parts(problem.sub_starts(blocks), root, pull, relief)
        return _Step(refit, round(span.rank), vectors, signs, blocks, *own)

    def _extra(
        self, step: "_Step", products: Floats, lam: float, sigma: float
    ) -> float:
        problem = self.problem
        self.inside += step.signs @ products[1:] ** 2
        sizes, first = problem.sizes, problem.n_free
        if lam == 0 or len(sizes) == first:
            return 0.0
        outside = 1 - np.add.reduceat(self.inside, problem.starts[:-1]) / sizes
        shifts = problem.norms(products[0]) ** 2
        outside[step.blocks], shifts[step.blocks] = step.outside, step.shifts
        used = first + np.flatnonzero(outside[first:] > DEPENDENT)
        x = lam**2 * sizes[used] / outside[used]
        c = shifts[used] / (sigma**2 * outside[used])
        return correction(sizes[used], x, c, len(step.blocks) - first)


@dataclass(frozen=True)
class _Step:
    """A refit, and what its correction needs.

    `vectors` are coefficients: of the shrunken residual's projection, then of the
    directions that the span gained or lost. `outside` and `shifts` belong to `blocks`.
    """

    refit: Points
    rank: float
    vectors: Floats
    signs: Floats
    blocks: Indices
    outside: Floats
    shifts: Floats


def _own_parts(
    starts: Indices, root: Floats, pull: Floats, relief: Floats
) -> tuple[Floats, Floats]:
    """For each selected group, s^2 and ``||X' P r||^2``, with P on the other groups.

    Its block of the inverse Gram matrix is the inverse of ``X' (I - P) X``.
    """
    sizes = np.diff(starts)
    outside, shifts = np.empty((2, len(sizes)))
    for size in np.unique(sizes):
        blocks = np.flatnonzero(sizes == size)
        columns = starts[blocks, None] + np.arange(size)
        rows = root[columns]
        own = np.linalg.inv(rows @ rows.transpose(0, 2, 1))
        outside[blocks] = np.einsum("jii->j", own) / size
        shared = pull[columns] - np.einsum("jab,jb->ja", own, relief[columns])
        shifts[blocks] = np.vecdot(shared, shared)
    return outside, shifts
