"""The quantile universal threshold of an additive model.

It is the lam at which pure noise gives an empty fit with probability 1 - alpha. Half
of alpha goes to the wavelets, and half to the terms' own columns, whose weights make
them as hard to select at that lam as their own threshold would.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._runtime import Workers
from sparsefit._threads import in_threads
from sparsefit.additive._blocks import FLOOR
from sparsefit.additive.dictionary import LINEAR, Dictionary
from sparsefit.additive.relaxation import Fit, Objective, Relaxation, null_residual
from sparsefit.sequences.blocks import mad
from sparsefit.tables.matrix import chunks

EXCEEDANCES = 100  # draws expected beyond the quantile: its level is good to a tenth
LEAST_SIMULATED_ALPHA = 1e-3
MOST_UPDATES = 500
PROBES = 32
# Columns are simulated once they behave like less than this share of independent ones.
LEAST_INDEPENDENCE = 0.7


@dataclass(frozen=True, eq=False)
class Null:
    """How to draw noise: for which loss, from which seed, and on which workers.

    Draw i goes to row ``rows()[i]``, so that the order of the data need not matter.
    """

    root: bool
    robust: bool
    seed: int
    rows: Callable[[], Indices]
    workers: Workers


def universal_penalty(
    dictionary: Dictionary, used: Mask, alpha: float, null: Null, simulate: bool
) -> tuple[Objective, str]:
    """The penalty of the `used` blocks, for noise of variance 1, and how it was found.

    With `simulate` its lam is by Monte Carlo throughout.
    """
    sizes = dictionary.sizes * used
    freedom = dictionary.rows - len(dictionary.fixed) if null.root else None
    linear, wavelets = sizes[:, LINEAR] > 0, sizes[:, 1:] > 0
    level = _share(alpha, int(linear.any()) + int(wavelets.any()))
    thresholds = np.full(sizes.shape, np.inf)
    source = "closed form"
    if linear.any():
        each = _share(level, linear.sum())
        thresholds[linear, LINEAR] = quantile(each, sizes[linear, LINEAR], freedom)
        feasible = level >= LEAST_SIMULATED_ALPHA / 2
        if feasible and _collinear(dictionary, linear, each, freedom):
            thresholds *= _simulate(dictionary, thresholds, level, null)
            source = "closed form, and Monte Carlo for the collinear lines"
    lam = float(thresholds.min(initial=np.inf))
    if wavelets.any():
        lam = float(quantile(_share(level, sizes[:, 1:].sum()), 1, freedom))
        thresholds[:, 1:][wavelets] = lam
    if math.isinf(lam):
        return Objective(1, thresholds, null.root, null.robust), source
    weights = thresholds / lam
    if simulate:
        lam, source = _simulate(dictionary, weights, alpha, null), "Monte Carlo"
    return Objective(lam, weights, null.root, null.robust), source


def solve_amlet(solver: Relaxation, unit: Objective) -> tuple[Fit, float, float]:
    """The fit at `unit` times its own residual's MAD, with that lam and sigma.

    This is Sardy and Tseng's AMlet. Sigma may only fall, which makes it converge.
    """
    sigma = _spread(solver.dictionary.project_out(solver.residual))
    for _ in range(MOST_UPDATES):
        lam = unit.lam * sigma
        fit = solver.solve(replace(unit, lam=lam))
        if (lower := _spread(fit.residual)) > sigma * (1 - 1e-4):
            return fit, lam, sigma
        sigma = lower
    return replace(fit, converged=False), lam, sigma


def _spread(residual: Floats) -> float:
    """The MAD as an estimate of sigma, unless ties make it vanish."""
    least = FLOOR / math.sqrt(residual.size)
    spread = float(mad(residual))
    return spread if spread > least else max(float(residual.std()), least)


def quantile(level: float, rank: Indices | int, freedom: int | None) -> Floats:
    """The upper quantile of the norm of Gaussian noise in `rank` directions.

    It is relative to the norm in all `freedom` directions, or with None to sigma.
    """
    from scipy import special

    ranks, where = np.unique(rank, return_inverse=True)
    if freedom is None:
        squares = special.chdtri(ranks, level)
    else:
        squares = special.betainccinv(ranks / 2, (freedom - ranks) / 2, level)
        squares[ranks >= freedom] = 1 + 1e-6  # such a block would fit any noise exactly
    return np.sqrt(squares)[where].reshape(np.shape(rank))


def _share(alpha: float, tests: int) -> float:
    """Sidak's level for each test, which is on the safe side if they are dependent."""
    return -math.expm1(math.log1p(-alpha) / max(tests, 1))


def _collinear(
    dictionary: Dictionary, linear: Mask, level: float, freedom: int | None
) -> bool:
    """Whether noise that carries one column over its threshold tends to carry more."""
    from scipy import special

    columns = dictionary.starts[:-1][linear & (np.diff(dictionary.starts) == 1)]
    if columns.size < 2:
        return False
    probes = dictionary.lines[columns[:: math.ceil(columns.size / PROBES)]]
    square = special.ndtri(level / 2) ** 2

    def company_in(part: slice) -> Floats:
        close = np.minimum(np.abs(dictionary.lines[columns[part]] @ probes.T), 1)
        # Given that one normal passes the bound, the chance that a correlated one does.
        apart = (1 - close) / (1 + close)
        if freedom is None:
            squares = square * apart
        else:
            # The same for correlations, by Wallace's normal approximation. They are
            # bounded, so columns that are alike by chance in a few rows do not count.
            shares = np.minimum(np.expm1(square / freedom) * apart, 1 - 1e-12)
            squares = -freedom * np.log1p(-shares)
        return 2 * special.ndtr(-np.sqrt(squares)).sum(axis=0)

    parts = chunks(columns.size, dictionary.rows + PROBES)
    company = sum(in_threads(company_in, parts, dictionary.lines.size))
    return bool(np.mean(1 / company) < LEAST_INDEPENDENCE)


def _simulate(
    dictionary: Dictionary, weights: Floats, alpha: float, null: Null
) -> float:
    """The upper quantile of the least lam that leaves noise empty: equation 12."""
    wavelets = np.isfinite(weights[:, 1:]).sum()
    work = dictionary.rows * (wavelets + len(dictionary.lines) / 20 + 10)
    batch = int(np.clip(2e7 // work, 1, 250))
    batches = range(math.ceil(EXCEEDANCES / alpha / batch))
    kinds = slice(None if wavelets else 1)
    penalty = Objective(1, weights[:, kinds], null.root, null.robust)
    scanned = replace(dictionary, sizes=dictionary.sizes[:, kinds])
    draw = partial(_draw, scanned, penalty, null.rows(), null.seed, batch)
    statistics = np.concatenate(null.workers.map(draw, batches, "QUT"))
    return float(np.quantile(statistics, 1 - alpha))


def _draw(
    dictionary: Dictionary,
    penalty: Objective,
    rows: Indices,
    seed: int,
    count: int,
    batch: int,
) -> Floats:
    noise = np.empty((count, dictionary.rows))
    generator = np.random.default_rng([seed, batch])
    noise[:, rows] = generator.standard_normal(noise.shape)
    if penalty.robust:
        noise = np.array([null_residual(dictionary, row, True) for row in noise])
    else:
        noise = dictionary.project_out(noise)
    weights = penalty.weights
    peaks = dictionary.peaks(noise, np.isfinite(weights)) / weights[..., None]
    norms = np.sqrt(np.einsum("ij,ij->i", noise, noise)) if penalty.root else 1
    return peaks.max(axis=(0, 1)) / norms
