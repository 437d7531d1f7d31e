"""What the jumps of a concave penalty's fit add to its degrees of freedom.

Each block adds the size of the jump with which it enters, times the density of its
statistic at the threshold. This is equation 12 of Sardy, "Adaptive posterior mode
estimation of a sparse sequence for model selection", for each block's part outside the
selected ones. docs/methods/subbotin.md has the formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import inverse_root
from sparsefit.engine._jumps import entries
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.degrees import BATCH_CELLS
from sparsefit.engine.inverse import invert
from sparsefit.engine.problem import Points, Problem, equal_rows

# Of the blocks at zero, those of largest gradient count for themselves, and a sample
# that is evenly spaced by gradient stands for the rest.
STRONGEST, SAMPLED = 40, 80
SHARED_PASS = 8  # fits whose gradients are found at once


@dataclass(frozen=True)
class JumpingPath(PenaltyPath):
    """A path whose df include the jumps, under noise of level `sigma`."""

    sigma: float = 1.0

    def candidates(self, lams: Floats, points: Points) -> Candidates:
        return with_jumps([self], super().candidates(lams, points), self.sigma)


def with_jumps(
    paths: Sequence[PenaltyPath], found: Candidates, sigma: float
) -> Candidates:
    """The candidates with their jumps counted. An empty fit has made none."""
    problem, df = paths[0].problem, found.df.copy()
    concave = {
        path.shape: path
        for path in paths
        if not (path.penalty.rule.convex or path.penalty.counts_columns(1))
    }
    used = problem.in_use(found.points)
    moved = (used.sum(axis=1) > problem.free_width) & (found.lam > 0)
    rows = (moved & [shape in concave for shape in found.shape.tolist()]).nonzero()[0]
    # Fits share a pass over the columns, and if all blocks count, the rest of the work.
    size, together = SHARED_PASS, len(problem.sizes) <= STRONGEST + SAMPLED
    if together:
        size = max(BATCH_CELLS // max(problem.width**2, problem.store.height), 1)
    for first in range(0, len(rows), size):
        batch = rows[first : first + size]
        fits, marks = found.points[batch], used[batch]
        gradients = problem.gradients(fits.trimmed(marks.any(0)))
        shapes, lams = found.shape[batch].tolist(), found.lam[batch]
        ones = (slice(row, row + 1) for row in range(len(batch)))
        parts = []
        for run in equal_rows(np.column_stack([marks, shapes])) if together else ones:
            path, points = concave[shapes[run.start]], fits[run]
            points, levels = points.trimmed(marks[run.start]), path.levels(lams[run])
            parts.append(_entries(path, points, gradients[run], levels, sigma))
        df[batch] += _jumps(parts)
    return replace(found, df=df)


def _jumps(parts: list[Floats]) -> Floats:
    """Each fit's sum over its blocks, from the `entries` of runs of fits."""
    sizes, radius, means, factors = np.hstack([each.reshape(4, -1) for each in parts])
    lengths = [len(row) for each in parts for row in each[0]]
    starts = np.cumsum([0, *lengths[:-1]])
    return np.add.reduceat(factors * _chi_density(radius, sizes, means), starts)


def _entries(
    path: PenaltyPath, points: Points, gradients: Floats, levels: Floats, sigma: float
) -> Floats:
    problem, used = path.problem, path.problem.blocks(points)
    strengths = -problem.norms(gradients[0])
    strengths[used] = -np.inf
    places, counts = _representatives(len(strengths), len(used), problem.n_free)
    blocks = strengths.argsort()[places]
    blocks[: len(used)] = used
    columns, k = problem.columns(blocks), len(points.support)
    pulls = gradients.take(columns, axis=1)
    route = _project_sparse if problem.is_large(k) else _project
    parts = *route(problem, points, columns, pulls[:, :k]), pulls
    thresholds, sizes = levels[:, None] * path.weights[blocks], problem.sizes[blocks]
    rule = path.penalty.rule
    return entries(rule, thresholds, sizes, counts, points.theta, parts, sigma)


@lru_cache
def _representatives(total: int, used: int, free: int) -> tuple[Indices, Floats]:
    """Places among blocks that are in order of strength, and how many each stands for
    unless it is free."""
    single = min(used + STRONGEST, total)
    each, sampled = max((total - single) / SAMPLED, 1), min(total - single, SAMPLED)
    sample = single + ((np.arange(sampled) + 0.5) * each).astype(np.intp)
    counts = np.array([1.0, each]).repeat([single - free, sampled])
    return np.concatenate([np.arange(single), sample]), counts


def _project(
    problem: Problem, points: Points, columns: Indices, pulls: Floats
) -> tuple[Floats, ...]:
    """With A the Hessian on the support, and B its products with the other columns:

    The diagonal of the whole Hessian; that of M'A^-1 M, where M is [I B]; and
    M'A^-1 pulls.
    """
    k = len(points.support)
    diagonals, hessians = problem.bordered(points, columns)
    roots = np.array([inverse_root(each) for each in hessians[:, :, :k]])
    halves = roots @ hessians
    halves[:, :, :k] = roots
    moves = pulls[:, None] @ roots.mT @ halves
    return diagonals, np.add.reduce(halves * halves, 1), moves[:, 0]


def _project_sparse(
    problem: Problem, points: Points, columns: Indices, pulls: Floats
) -> tuple[Floats, ...]:
    """The same, without a dense A."""
    store, k, found = problem.store, len(points.support), []
    for row in range(len(points)):
        inverse = invert(
            problem, theta := points.dense(row, problem.width), points.support
        )
        fits = (inverse.hessian.push(store.take(j[None])[0]) for j in columns[k:])
        cross = np.reshape([store.dot(points.support, fit) for fit in fits], (-1, k)).T
        inside, step = (cross * inverse.times(cross)).sum(0), inverse.times(pulls[row])
        squares, moves = np.r_[inverse.diagonal(), inside], np.r_[step, step @ cross]
        found.append((problem.diagonal(theta)[columns], squares, moves))
    return tuple(map(np.array, zip(*found, strict=True)))


def _chi_density(radius: Floats, sizes: Floats, means: Floats) -> Floats:
    """That of the norm of standard normal vectors whose means have these norms."""
    from scipy.special import ive

    order, means = sizes / 2 - 1, np.maximum(means, 1e-3)
    bell = np.exp(-((radius - means) ** 2) / 2)
    if sizes.max(initial=1) == 1:  # the Bessel function is then a hyperbolic cosine
        return bell * (1 + np.exp(-2 * radius * means)) / np.sqrt(2 * np.pi)
    bessel = ive(order, np.minimum(radius * means, 1e8))
    return radius * (radius / means) ** order * bell * bessel
