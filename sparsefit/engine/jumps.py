"""What the jumps of a concave penalty's fit add to its degrees of freedom.

Each block adds the size of the jump with which it enters, times the density of its
statistic at the threshold. This is equation 12 of Sardy, "Adaptive posterior mode
estimation of a sparse sequence for model selection", for each block's part outside the
selected ones. docs/methods/subbotin.md has the formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import inverse_root
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.degrees import BATCH_CELLS
from sparsefit.engine.inverse import invert
from sparsefit.engine.problem import Points, Problem, equal_rows

# Of the blocks at zero, those of largest gradient count for themselves, and a sample
# that is evenly spaced by gradient stands for the rest.
STRONGEST, SAMPLED = 40, 80
SHARED_PASS = 8  # fits whose gradients are found at once
DEPENDENT = 1e-8  # a block with less than this share outside the others cannot enter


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
        gradients = problem.gradients(found.points[batch].trimmed(used[batch].any(0)))
        kinds = np.c_[used[batch], found.shape[batch] if together else batch]
        for run in equal_rows(kinds):
            these = batch[run]
            path, points = concave[found.shape[these[0]]], found.points[these]
            points, levels = (
                points.trimmed(used[these[0]]),
                path.levels(found.lam[these]),
            )
            df[these] += _jumps(path, points, gradients[run], levels, sigma)
    return replace(found, df=df)


def _jumps(
    path: PenaltyPath, points: Points, gradients: Floats, levels: Floats, sigma: float
) -> Floats:
    problem, penalty, first = path.problem, path.penalty, path.problem.n_free
    used = problem.blocks(points)
    idle, counts = _representatives(problem.norms(gradients[0]), used)
    blocks = np.concatenate([used, idle])
    own, outside, scores = (
        each[:, first:] for each in _partial(problem, points, gradients, blocks)
    )
    counts = np.concatenate([np.ones(len(used)), counts])[first:]
    blocks = blocks[first:]
    thresholds, sizes = levels[:, None] * path.weights[blocks], problem.sizes[blocks]

    # A block enters by its own curvature, and then settles by that outside the others.
    cutoffs = own * penalty.cutoff(thresholds / own)
    units = penalty.cutoff(thresholds / outside) / penalty.cutoff(1.0)
    landings = penalty.rule.threshold(cutoffs / outside / units * (1 + 1e-9), 1) * units
    spreads = sigma * np.sqrt(outside)
    # The pilot of equation 11.
    scores = scores / spreads
    universal = 2 * np.log(max(counts.sum(), 2))
    means = np.where(scores**2 > universal + 2 * (sizes - 1), scores, 0)
    densities = _chi_density(cutoffs / spreads, sizes, means)
    return (landings * outside / spreads * densities) @ counts


def _representatives(strengths: Floats, used: Indices) -> tuple[Indices, Floats]:
    """Some of the blocks at zero, and how many each stands for."""
    strengths[used] = np.inf
    order = (-strengths).argsort()[len(used) :]
    strongest, rest = order[:STRONGEST], order[STRONGEST:]
    each = max(len(rest) / SAMPLED, 1)
    sample = rest[((np.arange(min(len(rest), SAMPLED)) + 0.5) * each).astype(np.intp)]
    counts = np.array([1.0, each]).repeat([len(strongest), len(sample)])
    return np.concatenate([strongest, sample]), counts


def _partial(
    problem: Problem, points: Points, gradients: Floats, blocks: Indices
) -> tuple[Floats, Floats, Floats]:
    """Each block's curvature, that outside the other selected ones, and its score.

    The score is the gradient's norm in the unpenalised fit of those others. The
    selected blocks come first.
    """
    columns, k = problem.columns(blocks), len(points.support)
    pulls = gradients[:, columns]
    project = _project_sparse if problem.is_large(k) else _project
    own, variances, inside, steps, explained = project(
        problem, points, columns, pulls[:, :k]
    )
    own = np.maximum(own, 1e-100)
    outside = np.concatenate([1 / variances, own[:, k:] - inside], 1)
    scores = np.concatenate(
        [(points.theta + steps) / variances, pulls[:, k:] - explained], 1
    )
    if len(columns) > len(blocks):
        starts, sizes = problem.sub_starts(blocks)[:-1], problem.sizes[blocks]
        own, outside = (np.add.reduceat(x, starts, 1) / sizes for x in (own, outside))
    return own, np.maximum(outside, DEPENDENT * own), problem.norms(scores, blocks)


def _project(
    problem: Problem, points: Points, columns: Indices, pulls: Floats
) -> tuple[Floats, ...]:
    """With A the Hessian on the support, and B its products with the other columns:

    The diagonals of the whole Hessian, A^-1 and B'A^-1 B; then A^-1 pulls, and B' that.
    """
    k = len(points.support)
    diagonals, hessians = problem.bordered(points, columns)
    roots = np.array([inverse_root(each) for each in hessians[:, :, :k]])
    inside, coordinates = roots @ hessians[:, :, k:], pulls[:, None] @ roots.mT
    return (
        diagonals,
        (roots**2).sum(1),
        (inside**2).sum(1),
        (coordinates @ roots)[:, 0],
        (coordinates @ inside)[:, 0],
    )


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
        own = problem.diagonal(theta)[columns]
        found.append((own, inverse.diagonal(), inside, step, step @ cross))
    return tuple(map(np.array, zip(*found, strict=True)))


def _chi_density(radius: Floats, sizes: Indices, means: Floats) -> Floats:
    """That of the norm of standard normal vectors whose means have these norms."""
    from scipy.special import ive

    order, means = sizes / 2 - 1, np.maximum(means, 1e-3)
    bell = np.exp(-((radius - means) ** 2) / 2)
    if sizes.max(initial=1) == 1:  # the Bessel function is then a hyperbolic cosine
        return bell * (1 + np.exp(-2 * radius * means)) / np.sqrt(2 * np.pi)
    bessel = ive(order, np.minimum(radius * means, 1e8))
    return radius * (radius / means) ** order * bell * bessel
