"""The refits of a group lasso path, with the mirror correction to their df.

Equations are those of Marquis and Jansen, "Information criteria bias correction for
group selection". docs/methods/group-lasso-cp.md has the formula for general designs,
and for likelihoods.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.criteria.span import Span, rank_of, ridged_root
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.leverage import influence
from sparsefit.engine.path import PathSolver
from sparsefit.engine.problem import Points, Problem, join
from sparsefit.penalties.base import LASSO

DEPENDENT = 1e-8  # a group with less than this share outside the others is skipped
REMOTE = 7.0  # standard deviations beyond which a group's fate is certain
NEARLY_NORMAL = 1e6  # a non-centrality beyond which chndtr loses digits, then fails

# s^2 and ``||X' P r||^2``, with a row for each point and a column for each group.
Overlaps = tuple[Floats, Floats]


@dataclass(frozen=True)
class Refits:
    """Group lasso fits and their unpenalised refits.

    `plain_df` is a refit's rank, `given_df` its df had its columns been given, and
    `excess` what their selection adds.
    """

    shrunken: Points
    refits: Points
    plain_df: Floats
    given_df: Floats
    excess: Floats

    @property
    def mirror_df(self) -> Floats:
        return self.given_df + self.excess

    def __getitem__(self, rows: slice | Indices) -> "Refits":
        return Refits(*(field[rows] for field in vars(self).values()))

    @classmethod
    def stack(cls, parts: list["Refits"]) -> "Refits":
        return cls(
            join([part.shrunken for part in parts]),
            join([part.refits for part in parts]),
            np.concatenate([part.plain_df for part in parts]),
            np.concatenate([part.given_df for part in parts]),
            np.concatenate([part.excess for part in parts]),
        )


def correction(sizes: Indices, x: Floats, c: Floats, selected: Floats) -> Floats:
    """What selection adds to the degrees of freedom, for each row of `x` and `c`.

    Group j is selected if a chi-square with `sizes[j]` degrees of freedom and
    non-centrality `c[j]` exceeds `x[j]`. With c = 0 this is equation 17.
    """
    excess, expected = _tails(sizes, x, c)
    allowed = np.maximum(selected, _tails(sizes, x, None)[1])
    return excess * np.minimum(allowed / np.maximum(expected, 1e-300), 1)


def _tails(sizes: Indices, x: Floats, c: Floats | None) -> tuple[Floats, Floats]:
    """Row sums of ``2 [x f(x; w, c) - c f(x; w + 2, c)]`` and of P(beyond x)."""
    from scipy.special import chdtrc, chndtr, ndtr

    gap = np.sqrt(x) if c is None else np.sqrt(x) - np.sqrt(c)
    excess, chance = np.zeros(x.shape), (gap < 0).astype(float)
    unsure = (gap > -REMOTE) & (gap < REMOTE + np.sqrt(sizes - 1))
    single, wider = unsure & (sizes == 1), unsure & (sizes > 1)
    if c is not None and (normal := wider & (c > NEARLY_NORMAL)).any():
        # The root of the chi-square is normal about that of c + w - 1.
        extra, root = np.broadcast_to(sizes - 1, x.shape)[normal], np.sqrt(x[normal])
        z = root - np.sqrt(c[normal] + extra)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        excess[normal] = density * (gap[normal] + extra / (2 * root))
        chance[normal], wider = ndtr(-z), wider & ~normal
    near = gap[single]
    far = 2 * np.sqrt(x[single]) - near
    chance[single] = ndtr(-near) + ndtr(-far)
    w = np.broadcast_to(sizes, x.shape)[wider]
    if c is None:
        chance[wider] = chdtrc(w, x[wider])
    else:
        densities = near * np.exp(-(near**2) / 2) + far * np.exp(-(far**2) / 2)
        excess[single] = densities / np.sqrt(2 * np.pi)
        # 2 f(w + 2) = F(w) - F(w + 2), and x f(w) = w f(w + 2) + c f(w + 4).
        low, middle, high = (chndtr(x[wider], w + more, c[wider]) for more in (0, 2, 4))
        excess[wider] = (w - c[wider]) * (low - middle) + c[wider] * (middle - high)
        chance[wider] = 1 - low
    return excess.sum(axis=1), chance.sum(axis=1)


def shrunken_path(problem: Problem, levels: Floats) -> Iterator[Points]:
    """The group lasso at decreasing levels, a few at a time."""
    return PathSolver(problem).walk(LASSO, problem.lasso_weights, levels)


def refit_path(
    problem: Problem,
    lams: Floats,
    sigma: float,
    corrected: bool = True,
    walk: Iterator[Points] | None = None,
) -> Iterator[Refits]:
    """The refits at decreasing lams, from the `walk` of those fits if there is one."""
    walk = walk or shrunken_path(problem, sigma * lams)
    if isinstance(problem, LeastSquares):
        parts = _projected(problem, walk, corrected)
    else:
        parts = _reweighted(problem, walk, sigma, corrected)
    first = problem.n_free
    for fits, overlaps in parts:
        these, lams = np.split(lams, [len(fits.refits)])
        if overlaps is None or problem.width == problem.free_width:
            yield fits
            continue
        outside, shifts = (each[:, first:] for each in overlaps)
        used = (outside > DEPENDENT) & (these[:, None] > 0)
        outside, sizes = np.where(used, outside, 1), problem.sizes[first:]
        x = np.where(used, np.outer(these**2, sizes) / outside, np.inf)
        selected = (problem.block_norms(fits.shrunken)[1][:, first:] > 0).sum(1)
        excess = correction(sizes, x, shifts / (sigma**2 * outside), selected)
        yield replace(fits, excess=excess)


def _projected(
    problem: LeastSquares, walk: Iterator[Points], corrected: bool
) -> Iterator[tuple[Refits, Overlaps | None]]:
    """Least squares refits, from projections that are updated along the path."""
    span, inside = Span(problem), np.zeros(problem.width)
    for points in walk:
        support = np.union1d(span.columns, points.support)
        stretches = [_refit(span, same, support) for same in problem.runs(points)]
        df = np.concatenate(
            [np.full(len(each.refits), each.rank) for each in stretches]
        )
        fits = Refits(points, join([each.refits for each in stretches]), df, df, 0 * df)
        yield (
            fits,
            _geometry(problem, stretches, support, inside) if corrected else None,
        )


def _reweighted(
    problem: Problem, walk: Iterator[Points], sigma: float, corrected: bool
) -> Iterator[tuple[Refits, Overlaps | None]]:
    """Maximum likelihood refits, and the overlaps under each shrunken fit's weights."""
    refit = None
    for points in (same for batch in walk for same in problem.runs(batch)):
        columns, rows = points.support, np.zeros(len(points), dtype=np.intp)
        if refit is None or not np.array_equal(columns, refit.support):
            refit = problem.unpenalised(columns)
            rank = float(round(rank_of(ridged_root(problem.store.gram(columns)))))
            df = _optimism(problem, refit, rank, sigma) if corrected else rank
        converged = refit.converged & points.converged
        refits = replace(refit[rows], converged=converged)
        fits = Refits(points, refits, *np.outer([rank, df, 0], np.ones(len(points))))
        yield fits, _weighted_overlaps(problem, points) if corrected else None


def _optimism(problem: Problem, refit: Points, rank: float, sigma: float) -> float:
    """Half of what the deviance gains by leave-one-out, had the columns been given.

    AIC takes that to be the rank, which is far too little as classes near separation.
    Once they separate, about `rank` rows would be misjudged, each at odds of n to 1.
    """
    theta, columns = refit.dense(0, problem.width), refit.support
    error = problem.units.error(
        influence(problem, theta, columns, np.zeros(len(columns)))
    )
    gain = (error - problem.within - refit.deviance[0]) / (2 * sigma**2)
    return max(float(np.fmin(gain, rank * np.log(problem.observations))), rank)


def _weighted_overlaps(problem: Problem, points: Points) -> Overlaps:
    """The overlaps of the weighted least squares problem that is tangent at each."""
    columns = points.support
    outside, shifts = np.empty((2, len(points), len(problem.sizes)))
    for row in range(len(points)):
        theta = points.dense(row, problem.width)
        gradient, products = problem.tangent(theta, columns)
        pulls, root = gradient[columns], ridged_root(products[:, columns])
        inside, coordinates = root.T @ products, pulls @ root
        squares = problem.diagonal(theta) - np.einsum("kj,kj->j", inside, inside)
        outside[row] = np.add.reduceat(squares, problem.starts[:-1]) / problem.sizes
        shifts[row] = problem.norms(coordinates @ inside) ** 2
        own = _own_overlaps(problem, columns, root, pulls[None])
        blocks = np.unique(problem.owners[columns])
        outside[row, blocks], shifts[row, blocks] = own
    return outside, shifts


def _own_overlaps(
    problem: Problem, columns: Indices, root: Floats, pulls: Floats
) -> Overlaps:
    """Those of the selected groups, whose columns have these products with r.

    A group's block of the inverse Gram matrix is the inverse of X' (I - P) X.
    """
    blocks, reliefs = np.unique(problem.owners[columns]), pulls @ root @ root.T
    starts, sizes = problem.sub_starts(blocks), problem.sizes[blocks]
    outside, shifts = np.empty(len(blocks)), np.empty((len(pulls), len(blocks)))
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        places = starts[alike, None] + np.arange(size)
        own = np.linalg.inv(root[places] @ root[places].transpose(0, 2, 1))
        outside[alike] = np.einsum("jii->j", own) / size
        shared = pulls[:, places] - np.einsum("jab,mjb->mja", own, reliefs[:, places])
        shifts[:, alike] = np.vecdot(shared, shared)
    return outside, shifts


@dataclass(frozen=True)
class _Stretch:
    """The refits of consecutive points that select the same `blocks`.

    `reliefs` are the coefficients of the shrunken residuals' projections, and
    `directions` those of the vectors that the span gained or lost, as `signs` says.
    `outside` and `shifts` are s^2 and ``||X' P r||^2`` for the selected blocks.
    """

    refits: Points
    rank: float
    blocks: Indices
    reliefs: Floats
    directions: Floats
    signs: Floats
    outside: Floats
    shifts: Floats


def _refit(span: Span, points: Points, support: Indices) -> _Stretch:
    problem, columns = span.problem, points.support
    directions, signs = span.move_to(columns, support)
    root = span.root[np.argsort(span.columns)]
    # The shrunken residual's products with the selected columns lead to the refit.
    pulls = problem.null_gradient[columns] - problem.products_with(
        columns, points.theta
    )
    coordinates = pulls @ root
    reliefs = coordinates @ root.T
    rss = max(points.deviance[-1] - coordinates[-1] @ coordinates[-1], 0)
    theta = np.tile(points.theta[-1] + reliefs[-1], (len(points), 1))
    refits = Points(columns, theta, np.full(len(points), rss), points.converged)

    blocks = np.unique(problem.owners[columns])
    outside, shifts = _own_overlaps(problem, columns, root, pulls)
    spread = np.zeros((len(points), len(support)))
    spread[:, np.searchsorted(support, columns)] = reliefs
    rank = float(round(span.rank))
    return _Stretch(refits, rank, blocks, spread, directions, signs, outside, shifts)


def _geometry(
    problem: LeastSquares, stretches: list[_Stretch], support: Indices, inside: Floats
) -> Overlaps:
    """The overlaps at every point of some stretches, in one pass over the columns.

    `inside`, each column's square within the span, is brought up to date.
    """
    vectors = [part for each in stretches for part in (each.reliefs, each.directions)]
    ends = np.cumsum([len(part) for part in vectors])[:-1]
    products = iter(np.split(problem.correlate(support, np.vstack(vectors)), ends))
    outsides, shifts = [], []
    for each in stretches:
        shift = problem.norms(next(products)) ** 2
        inside += each.signs @ next(products) ** 2
        outside = 1 - np.add.reduceat(inside, problem.starts[:-1]) / problem.sizes
        outside[each.blocks], shift[:, each.blocks] = each.outside, each.shifts
        outsides.append(np.broadcast_to(outside, shift.shape))
        shifts.append(shift)
    return np.vstack(outsides), np.vstack(shifts)
