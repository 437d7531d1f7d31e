"""Tuning the minimiser of ``(z - a)**2 / 2 + lam |a|**nu`` on a Gaussian sequence.

Equations are those of Sardy, "Adaptive posterior mode estimation of a sparse sequence
for model selection".
"""

import math
from functools import partial

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.penalties.power import subbotin_cutoff, subbotin_lam, subbotin_threshold
from sparsefit.penalties.subbotin_prior import Prior, log_prior
from sparsefit.sequences.blocks import (
    Comparison,
    SortedBlocks,
    Table,
    compare,
    search,
    stack,
    table,
)

RISK_POWERS = np.arange(0, 11, 2) / 10
SLIC_POWERS = np.arange(20, 0, -1) / 20
MOST_CYCLES = 200


def by_risk(
    sample: SortedBlocks, lams: Floats | None, nus: Floats | None, select: str
) -> Comparison:
    """Minimise SURE (equation 12) or BIC."""
    nus = RISK_POWERS if nus is None else nus
    score, name = partial(risk, select=select), select.upper()
    if lams is None and nus.max() > 1:
        lams = np.geomspace(100, 0.001, 100)
    if lams is not None:
        return Comparison.best(compare(score, sample, [(nu, lams) for nu in nus]), name)
    log_size = math.log(max(sample.noise.size, 1))
    if select == "bic":
        # The best cutoff for nu = 0 is known, and shrinkage can only lower it.
        cutoffs = np.linspace(1, 0, 41) * math.sqrt(log_size)
        grids = [(nu, subbotin_lam(cutoffs[: 41 if nu else 1], nu)) for nu in nus]
        return Comparison.best(compare(score, sample, grids), name)

    def at_cutoffs(sample: SortedBlocks, cutoffs: Floats, nu: float) -> Table:
        return score(sample, subbotin_lam(cutoffs, nu), nu)

    return search(at_cutoffs, sample, nus, math.sqrt(2 * log_size), name)


def at_cutoff(sample: SortedBlocks, cutoff: float, nus: Floats | None) -> Comparison:
    """The rule with this threshold whose nu minimises SURE."""
    nus = RISK_POWERS if nus is None else nus
    grids = [(nu, np.array([subbotin_lam(cutoff, nu)])) for nu in nus]
    return Comparison.best(compare(partial(risk, select="sure"), sample, grids), "SURE")


def risk(sample: SortedBlocks, lams: Floats, nu: float, select: str) -> Table:
    """Equation 12, or BIC, which counts the selected values."""
    cutoffs = subbotin_cutoff(lams, nu)
    tail = sample.above(cutoffs.min())
    estimates = np.array([subbotin_threshold(tail.norms, lam, nu) for lam in lams])
    kept = estimates > 0
    below = sample.energy[: sample.norms.size - tail.norms.size].sum()
    rss = below + np.square(1 - estimates / tail.norms) @ tail.energy
    selected = kept @ tail.counts
    if select == "bic":
        df = selected
        criterion = rss + math.log(max(sample.noise.size, 1)) * df
    else:
        # At the minimum lam nu a^(nu - 1) = z - a, which gives da/dz without powers.
        slopes = estimates / np.where(
            kept, estimates + (nu - 1) * (tail.norms - estimates), 1
        )
        df = slopes @ tail.counts + _jumps(sample, cutoffs, nu)
        criterion = rss + 2 * df - sample.noise.size
    return table(
        lam=lams, nu=nu, n_selected=selected, df=df, deviance=rss, criterion=criterion
    )


def _jumps(sample: SortedBlocks, cutoffs: Floats, nu: float) -> Floats:
    """The jump (equation 9) times the density at the cutoff under the pilot of 11."""
    if nu >= 1:
        return np.zeros(cutoffs.size)
    size = sample.noise.size
    large = sample.above(sample.noise.universal(size))
    pilot = np.append(large.norms, 0)
    counts = np.append(large.counts, size - large.counts.sum())
    density = sum(
        np.exp(-np.square(cutoffs[:, None] + sign * pilot) / 2) for sign in (-1, 1)
    )
    jump = cutoffs * 2 * (1 - nu) / (2 - nu)
    return jump * (density @ counts) / math.sqrt(2 * math.pi)


def by_slic(
    sample: SortedBlocks, lams: Floats | None, nus: Floats | None
) -> Comparison:
    """Cycle over the estimate, lam (equation 14) and nu (equation 15).

    The path holds the steps of the cycle. Given `lams`, equation 15 compares them.
    """
    nus = SLIC_POWERS if nus is None else nus
    if lams is not None:
        return Comparison.best(stack([_slic(sample, lams, nu) for nu in nus]), "SLIC")
    bins, size = sample.binned(), sample.noise.size
    prior = Prior(max(size, 2), sample.noise.universal(max(size, 2)), gumbel=True)
    which = int(nus.argmax())
    steps = [(subbotin_lam(prior.cutoff, nus[which]), nus[which])]
    while len(steps) < MOST_CYCLES:
        lam, nu = steps[-1]
        sums = subbotin_threshold(bins.norms, lam, nu) ** nus[:, None] @ bins.counts
        lam = prior.balance(nu, sums[which])
        densities = [log_prior(lam, each, sums[k], size) for k, each in enumerate(nus)]
        which = int(np.argmax(densities))
        # Any earlier step ends the cycle, as two values of nu can take turns.
        if any(nu == nus[which] and abs(old - lam) < 1e-6 * lam for old, nu in steps):
            break
        steps.append((lam, nus[which]))
    samples = [bins] * (len(steps) - 1) + [sample]
    rows = [
        _slic(each, np.array([lam]), nu)
        for each, (lam, nu) in zip(samples, steps, strict=True)
    ]
    return Comparison(stack(rows), len(rows) - 1, "SLIC", len(steps) < MOST_CYCLES)


def _slic(sample: SortedBlocks, lams: Floats, nu: float) -> Table:
    """Equation 15."""
    path = compare(partial(risk, select="sure"), sample, [(nu, lams)])
    totals = [
        subbotin_threshold(sample.norms, lam, nu) ** nu @ sample.counts for lam in lams
    ]
    prior = log_prior(lams, nu, np.array(totals), sample.noise.size)
    return path | {"criterion": path["deviance"] / 2 - prior}
