"""The best subset of each size: exactly for few columns, by local search for more."""

from collections.abc import Iterator

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import solve_semidefinite
from sparsefit.engine.problem import Points, Problem

# The most penalised columns for an exact search: Gaussian, and for other families.
MOST_ENUMERATED, MOST_BRANCHED = 20, 12
DEPENDENT = 1e-11  # the share of a column's square below which it is in the span
TRIED_SWAPS = 3


def is_exact(problem: Problem) -> bool:
    most = MOST_ENUMERATED if problem.quadratic else MOST_BRANCHED
    return problem.width - problem.free_width <= most


def best_subsets(problem: Problem) -> Iterator[list[Points]]:
    """Lists whose entry k is the best fit found with k penalised columns.

    An exact search yields one list. A local search yields ever longer ones, until
    the caller has seen enough or no column helps.
    """
    if not is_exact(problem):
        yield from _float(problem)
    elif problem.quadratic:
        yield [_fit(problem, subset) for subset in _enumerate(problem)]
    else:
        yield _branch(problem)


def _fit(problem: Problem, subset: Indices) -> Points:
    return problem.unpenalised(np.union1d(np.arange(problem.free_width), subset))


def _enumerate(problem: Problem) -> list[Indices]:
    """Every subset's RSS, by eliminating or skipping one column after another."""
    gradient, first = problem.null_gradient, problem.free_width
    bordered = np.block(
        [[problem.gram, gradient[:, None]], [gradient, problem.null_deviance]]
    )[None]
    sizes = np.zeros(1, dtype=np.intp)
    for column in range(problem.width):
        pivot, edge, rest = bordered[:, 0, 0], bordered[:, 0, 1:], bordered[:, 1:, 1:]
        scaled = edge / np.where(pivot > DEPENDENT, pivot, np.inf)[:, None]
        bordered = rest - scaled[:, :, None] * edge[:, None, :]
        if column >= first:  # bit j of a subset's position says whether it has column j
            bordered = np.concatenate([rest, bordered])
            sizes = np.concatenate([sizes, sizes + 1])
    bits = np.arange(problem.width - first)
    best = []
    for size in range(len(bits) + 1):
        positions = np.flatnonzero(sizes == size)
        winner = positions[bordered[positions, 0, 0].argmin()]
        best.append(first + np.flatnonzero(winner >> bits & 1))
    return best


def _branch(problem: Problem) -> list[Points]:
    """Branch and bound: dropping columns never lowers the deviance."""
    best: dict[int, Points] = {}

    def visit(fixed: Indices, optional: Indices, fit: Points) -> None:
        size = len(fixed) + len(optional)
        if size not in best or fit.deviance[0] < best[size].deviance[0]:
            best[size] = fit
        sizes = range(len(fixed), size)
        if all(k in best and best[k].deviance[0] <= fit.deviance[0] for k in sizes):
            return
        subset = np.concatenate([fixed, optional])
        fits = [_fit(problem, subset[subset != column]) for column in optional]
        order = np.argsort([-each.deviance[0] for each in fits])
        for rank in reversed(range(len(order))):
            kept = np.concatenate([fixed, optional[order[:rank]]])
            visit(kept, optional[order[rank + 1 :]], fits[order[rank]])

    everything = np.arange(problem.free_width, problem.width)
    visit(everything[:0], everything, _fit(problem, everything))
    return [best[size] for size in sorted(best)]


def _float(problem: Problem) -> Iterator[list[Points]]:
    """Grow, swap and shrink subsets until no such move beats the best of its size."""
    best = [problem.null_point()]
    unexplored = {0}
    while unexplored:
        size = min(unexplored)
        unexplored.remove(size)
        if size == len(best) - 1:
            yield best
        for subset in _neighbours(problem, best[size]):
            fit, k = _fit(problem, subset), len(subset)
            rival = best[min(k, len(best) - 1)].deviance[0]
            if fit.deviance[0] < rival - 1e-11 * problem.null_deviance:
                best[k : k + 1] = [fit]
                unexplored.add(k)
    yield best


def _neighbours(problem: Problem, fit: Points) -> Iterator[Indices]:
    """The best addition, deletion and swaps, on the quadratic model at a fit."""
    first, columns = problem.free_width, fit.support
    gradient, cross = problem.tangent(dense := fit.dense(0, problem.width), columns)
    inverse = solve_semidefinite(cross[:, columns], np.eye(len(columns)))
    loadings = inverse @ cross
    squares = problem.diagonal(dense)
    outside = squares - np.einsum("kj,kj->j", cross, loadings)
    subset = columns[first:]

    def gains(pull: Floats, room: Floats) -> Floats:
        gain = pull**2 / np.where(room > DEPENDENT * squares, room, np.inf)
        gain[..., columns] = 0
        return gain

    added = gains(gradient, outside)
    if added.max() > 0:
        yield np.append(subset, added.argmax())
    if not len(subset):
        return
    theta = fit.theta[0, first:, None]
    spread = np.maximum(inverse.diagonal()[first:, None], 1e-300)
    losses = theta**2 / spread
    yield np.delete(subset, losses.argmin())
    shares = loadings[first:] / spread
    swaps = (
        gains(gradient + shares * theta, outside + shares * loadings[first:]) - losses
    )
    entering, net = swaps.argmax(axis=1), swaps.max(axis=1)
    for leaving in np.argsort(-net)[:TRIED_SWAPS]:
        if net[leaving] > 0:
            yield np.append(np.delete(subset, leaving), entering[leaving])
