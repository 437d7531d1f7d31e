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
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.leverage import inverse_root
from sparsefit.engine.problem import Points, Problem

# Of the blocks at zero, those of largest gradient count for themselves, and a sample
# that is evenly spaced by gradient stands for the rest.
STRONGEST, SAMPLED = 40, 80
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
    df = found.df.copy()
    for path in paths:
        problem = path.problem
        if path.penalty.rule.convex or path.penalty.counts_columns(1):
            continue
        moved = (problem.ranks(found.points) > problem.free_width) & (found.lam > 0)
        for row in np.flatnonzero(moved & (found.shape == path.shape)):
            point = problem.trim(found.points[[row]])
            df[row] += _jumps(path, point, path.levels(found.lam)[row], sigma)
    return replace(found, df=df)


def _jumps(path: PenaltyPath, point: Points, level: float, sigma: float) -> float:
    problem, penalty = path.problem, path.penalty
    gradient = _gradient(problem, point)
    used = np.unique(problem.owners[point.support])
    idle, counts = _representatives(problem.norms(gradient), used)
    blocks = np.concatenate([used, idle])
    own, outside, scores = (
        each[problem.n_free :] for each in _partial(problem, point, gradient, blocks)
    )
    counts = np.concatenate([np.ones(len(used)), counts])[problem.n_free :]
    blocks = blocks[problem.n_free :]
    thresholds, sizes = level * path.weights[blocks], problem.sizes[blocks]

    # A block enters by its own curvature, and then settles by that outside the others.
    cutoffs = own * penalty.cutoff(thresholds / own)
    units = penalty.cutoff(thresholds / outside) / penalty.cutoff(1.0)
    landings = penalty.rule.threshold(cutoffs / outside / units * (1 + 1e-9), 1) * units
    spreads = sigma * np.sqrt(outside)
    # The pilot of equation 11.
    scores /= spreads
    universal = 2 * np.log(max(counts.sum(), 2))
    means = np.where(scores**2 > universal + 2 * (sizes - 1), scores, 0)
    densities = _chi_density(cutoffs / spreads, sizes, means)
    return float(counts @ (landings * outside / spreads * densities))


def _gradient(problem: Problem, point: Points) -> Floats:
    if isinstance(problem, LeastSquares):
        return problem.null_gradient - problem.correlate(point.support, point.theta)[0]
    fit = problem.store.combine(point.dense(0, problem.width))
    return problem.store.correlate(problem.residual(fit))


def _representatives(strengths: Floats, used: Indices) -> tuple[Indices, Floats]:
    """Some of the blocks at zero, and how many each stands for."""
    order = np.argsort(-strengths)
    strongest, rest = np.split(order[~np.isin(order, used)], [STRONGEST])
    each = max(len(rest) / SAMPLED, 1)
    sample = rest[((np.arange(min(len(rest), SAMPLED)) + 0.5) * each).astype(np.intp)]
    counts = np.repeat([1.0, each], [len(strongest), len(sample)])
    return np.concatenate([strongest, sample]), counts


def _partial(
    problem: Problem, point: Points, gradient: Floats, blocks: Indices
) -> tuple[Floats, Floats, Floats]:
    """Each block's curvature, that outside the other selected ones, and its score.

    The score is the gradient's norm in the unpenalised fit of those others. The
    selected blocks come first.
    """
    columns, k = problem.columns(blocks), len(point.support)
    hessian = problem.hessian(point.dense(0, problem.width), columns)
    own, pulls = np.maximum(hessian.diagonal(), 1e-100), gradient[columns]
    root = inverse_root(hessian[:k, :k])
    inside, coordinates = root @ hessian[:k, k:], root @ pulls[:k]
    outside = np.concatenate([1 / (root**2).sum(0), own[k:] - (inside**2).sum(0)])
    refit = point.theta[0] + coordinates @ root
    scores = np.concatenate([outside[:k] * refit, pulls[k:] - coordinates @ inside])
    starts, sizes = problem.sub_starts(blocks)[:-1], problem.sizes[blocks]
    own, outside = (np.add.reduceat(each, starts) / sizes for each in (own, outside))
    return own, np.maximum(outside, DEPENDENT * own), problem.norms(scores, blocks)


def _chi_density(radius: Floats, sizes: Indices, means: Floats) -> Floats:
    """That of the norm of standard normal vectors whose means have these norms."""
    from scipy.special import ive

    order, means = sizes / 2 - 1, np.maximum(means, 1e-3)
    bell = np.exp(-((radius - means) ** 2) / 2)
    bessel = ive(order, np.minimum(radius * means, 1e8))
    return radius * (radius / means) ** order * bell * bessel
