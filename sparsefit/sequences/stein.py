"""Tuning the smooth James-Stein rule ``(1 - (lam/norm)**nu)_+ ** s`` on a sequence.

Equations are those of Sardy, "Smooth blockwise iterative thresholding".
"""

import math
from functools import partial

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.penalties.james_stein import smooth_james_stein
from sparsefit.sequences.blocks import (
    FEW_BLOCKS,
    Comparison,
    SortedBlocks,
    Table,
    compare,
    search,
    table,
)

SURE_POWERS = np.array([1, 1.5, 2, 3, 4, 6, 8, 10])
SLIC_POWERS = np.append(SURE_POWERS, [14, 20])
SPARSE_POWER = 8.0
# GSURE is 0/0 where all values are kept, so it needs this share of the df left over.
LEAST_LEFT = 0.25


def factors(norms: Floats, lam: float, nu: float, s: float) -> Floats:
    """Equation 15, for norms above lam."""
    return smooth_james_stein(1.0, (lam / norms) ** nu, s)


def by_default(sample: SortedBlocks) -> Comparison:
    """A fixed high threshold if few blocks exceed it, and otherwise SURE."""
    if not sample.sparse:
        return by_sure(sample, None, None, None)
    path = sure(sample, np.array([sample.noise.once]), SPARSE_POWER, s=1.0)
    return Comparison(path, 0, f"fixed rule, as at most {FEW_BLOCKS} stand out")


def by_sure(
    sample: SortedBlocks, lams: Floats | None, nus: Floats | None, s: float | None
) -> Comparison:
    """Minimise Stein's unbiased risk estimate."""
    nus = SURE_POWERS if nus is None else nus
    score = partial(sure, s=s)
    if lams is not None:
        return Comparison.best(
            compare(score, sample, [(nu, lams) for nu in nus]), "SURE"
        )
    if (nus == 1).all() and s in (None, 1):
        return Comparison.best(soft_sure(sample, sample.knots()), "SURE")
    # Noise exceeds this in one sample of a hundred, so a higher one cannot gain.
    top = sample.noise.quantile(0.01 / max(sample.noise.size, 1))
    return search(score, sample, nus, top, "SURE")


def by_gsure(
    sample: SortedBlocks, lams: Floats | None, nus: Floats | None, s: float | None
) -> Comparison:
    """Minimise generalised SURE, (RSS/n)/(1 - df/n)^2, in which sigma has no part."""
    nus, size = SURE_POWERS if nus is None else nus, sample.widths.sum()

    def score(sample: SortedBlocks, lams: Floats, nu: float) -> Table:
        path = sure(sample, lams, nu, s)
        left = 1 - path["df"] / size
        ratio = path["deviance"] / size / np.maximum(left, LEAST_LEFT) ** 2
        return path | {"criterion": np.where(left < LEAST_LEFT, np.inf, ratio)}

    if lams is None:
        return search(score, sample, nus, sample.norms[-1], "GSURE")
    return Comparison.best(compare(score, sample, [(nu, lams) for nu in nus]), "GSURE")


def by_slic(
    sample: SortedBlocks, lams: Floats | None, nus: Floats | None
) -> Comparison:
    """Minimise the sparsity weighted l2 information criterion of section 4.2."""
    nus = SLIC_POWERS if nus is None else nus
    size = max(sample.noise.size, 2)
    universal = sample.noise.quantile(1 / (size * max(math.log(size), 1)))
    score = partial(slic, universal=universal)
    if lams is not None:
        return Comparison.best(
            compare(score, sample, [(nu, lams) for nu in nus]), "SL2wIC"
        )
    return search(score, sample, nus, universal, "SL2wIC")


def sure(sample: SortedBlocks, lams: Floats, nu: float, s: float | None) -> Table:
    """Section 4.1, for all of `lams` at once. s defaults to 2 log nu + 1."""
    s = 2 * math.log(nu) + 1 if s is None else s
    tail = sample.above(lams.min())
    kept = tail.norms > lams[:, None]
    # Powers of exact zeros are slow, and 1/2 is as good where nothing is kept.
    ratio = np.full(kept.shape, 0.5)
    ratio = np.divide(lams[:, None], tail.norms, out=ratio, where=kept) ** nu
    slope = kept * (1 - ratio) ** (s - 1)
    factor = slope * (1 - ratio)
    df = factor @ tail.widths + nu * s * ((slope * ratio) @ tail.counts)
    below = sample.energy[: sample.norms.size - tail.norms.size].sum()
    rss = below + np.square(1 - factor) @ tail.energy
    return _risk(sample, lams, nu, s, kept @ tail.counts, df, rss)


def soft_sure(sample: SortedBlocks, lams: Floats) -> Table:
    """`sure` for nu = s = 1, from running sums."""
    inverse = 1 / np.maximum(sample.norms, 1e-100)
    rss = sample.sum_below(sample.energy, lams)
    rss += lams**2 * sample.sum_above(sample.energy * inverse**2, lams)
    df = sample.sum_above(sample.widths, lams)
    df -= lams * sample.sum_above((sample.widths - sample.counts) * inverse, lams)
    return _risk(sample, lams, 1, 1, sample.sum_above(sample.counts, lams), df, rss)


def slic(sample: SortedBlocks, lams: Floats, nu: float, universal: float) -> Table:
    """SL2wIC at the estimate, less the terms that involve neither lam nor nu.

    The prior's double exponential is left out: it vanishes unless lam is near zero,
    where the criterion is unbounded anyway.
    """
    path = sure(sample, lams, nu, s=1.0)
    norms = np.maximum(sample.norms, 1e-8)
    ratio = np.minimum(lams[:, None] / norms, 1) ** nu
    power = sample.widths.sum() * nu + 1
    path["criterion"] = (
        path["deviance"] / 2
        + (ratio * (1 - ratio)) @ sample.energy
        + (nu - 1) * (sample.widths @ np.log(norms))
        + power * ((lams / universal) ** 2 / 2 - np.log(np.maximum(lams, 1e-300)))
        - math.log(power)
    )
    return path


def _risk(
    sample: SortedBlocks,
    lams: Floats,
    nu: float,
    s: float,
    selected: Floats,
    df: Floats,
    rss: Floats,
) -> Table:
    risk = rss + 2 * df - sample.noise.counts @ sample.noise.widths
    return table(
        lam=lams, nu=nu, s=s, n_selected=selected, df=df, deviance=rss, criterion=risk
    )
