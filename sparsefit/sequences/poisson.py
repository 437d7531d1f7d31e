"""Tuning the l_nu-penalised likelihood of Poisson counts over a background.

This is section 4.2 of Sardy, "Adaptive posterior mode estimation of a sparse sequence
for model selection", with exact Poisson quantiles for its normal ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.penalties.subbotin_prior import log_prior
from sparsefit.sequences._counts import threshold_counts
from sparsefit.sequences.blocks import Comparison, Table, stack, table
from sparsefit.sequences.subbotin import RISK_POWERS, SLIC_POWERS

CUTOFFS = 48


@dataclass(frozen=True)
class Tally:
    """The distinct counts, how often each occurs, and the background intensity."""

    values: Floats
    times: Floats
    background: float

    @property
    def size(self) -> float:
        return float(self.times.sum())


def estimate_background(counts: Floats) -> float:
    """The mean of the counts that such a background could have produced."""
    background = float(counts.mean())
    while background > 0:
        plausible = counts <= plausible_counts(background, counts.size)[1]
        lower = float(counts[plausible].mean())
        if lower >= background:
            break
        background = lower
    return background


def plausible_counts(background: float, size: float) -> tuple[float, float]:
    """The counts beyond which noise goes no more often than normal noise goes beyond
    ``sqrt(2 log size)``, on each side."""
    from scipy.stats import poisson

    tail = math.erfc(math.sqrt(math.log(max(size, 2)))) / 2
    low, high = poisson.ppf([tail, 1 - tail], background)
    return low, max(high, math.ceil(background))


def choose(
    tally: Tally, select: str, lams: Floats | None, nus: Floats | None
) -> Comparison:
    """Tune by "slic", "sure", "bic" or "universal"."""
    if nus is None:
        nus = SLIC_POWERS if select == "slic" else RISK_POWERS
    low, high = plausible_counts(tally.background, tally.size)
    tables = []
    for nu in nus:
        cutoffs = _cutoffs(tally.background, low, high, nu)
        grid, heights = _penalties(cutoffs, tally.background, nu)
        if lams is not None:
            grid = lams
        elif select == "slic":
            grid = np.array([_balance(tally, grid, heights, nu)])
        elif select == "universal":
            grid = grid[:1]
        elif select == "bic" and nu == 0:
            grid = np.array([math.log(tally.size) / 2])
        tables += [_score(tally, lam, nu, select) for lam in grid]
    names = {"slic": "SLIC", "bic": "BIC"}
    return Comparison.best(stack(tables), names.get(select, "unbiased risk estimate"))


def _cutoffs(background: float, low: float, high: float, nu: float) -> Floats:
    """Upper thresholds, down from one whose lam leaves `low` to `high` unselected."""
    top = high + 0.5
    while True:
        (lam,), _ = _penalties(np.array([top]), background, nu)
        if threshold_counts(np.array([low]), background, lam, nu)[0] == background:
            return np.linspace(top, background, CUTOFFS + 1)[:-1]
        top += math.ceil(0.02 * math.sqrt(background))


def _penalties(cutoffs: Floats, background: float, nu: float) -> tuple[Floats, Floats]:
    """The lam whose upper threshold is each cutoff, and lam times d cutoff / d lam.

    lam is the most that a rise above the background can gain per unit of penalty.
    """
    rises = (cutoffs - background)[:, None] * np.linspace(1e-3, 1, 200) ** 2
    logs = np.log1p(rises / background)
    gains = cutoffs[:, None] * logs - rises
    best = np.arange(cutoffs.size), np.argmax(gains / rises**nu, axis=1)
    return gains[best] / rises[best] ** nu, gains[best] / logs[best]


def _balance(tally: Tally, lams: Floats, heights: Floats, nu: float) -> float:
    """The largest lam at which Definition 3 is stationary: the Gaussian equation,
    with `heights` in the place of the cutoffs."""
    previous = lams[0], 0.0
    for lam, height in zip(lams, heights, strict=True):
        means = threshold_counts(tally.values, tally.background, lam, nu)
        load = nu * lam * _size(tally, means, nu) / tally.size
        gap = height / heights[0] - 1 + load
        if gap <= 0:
            return float(np.interp(0, [gap, previous[1]], [lam, previous[0]]))
        previous = lam, gap
    return float(lams[-1])


def _size(tally: Tally, means: Floats, nu: float) -> float:
    """The l_nu norm of the departures from the background, to the power nu."""
    moved = means != tally.background
    return float(tally.times[moved] @ np.abs(means[moved] - tally.background) ** nu)


def _score(tally: Tally, lam: float, nu: float, select: str) -> Table:
    from scipy.special import kl_div

    counts, times = tally.values, tally.times
    below, means, above = (
        threshold_counts(np.maximum(counts + shift, 0), tally.background, lam, nu)
        for shift in (-1, 0, 1)
    )
    deviance = 2 * times @ kl_div(counts, means)
    selected = times @ (means != tally.background)
    # Both rest on Hudson's identity for Poisson Y: E[mu f(Y)] = E[Y f(Y - 1)].
    df = times @ (above - means)
    risk = times @ ((means - counts) ** 2 + 2 * counts * (means - below) - counts)
    if select == "slic":
        prior = log_prior(lam, nu, _size(tally, means, nu), tally.size)
        criterion = deviance / 2 - prior
    elif select == "bic":
        df, criterion = selected, deviance + math.log(tally.size) * selected
    else:
        criterion = risk
    return table(
        lam=np.array([lam]),
        nu=nu,
        n_selected=selected,
        df=df,
        deviance=deviance,
        criterion=criterion,
    )
