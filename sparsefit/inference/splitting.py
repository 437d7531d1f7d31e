"""P-values and intervals by repeated sample splitting.

The method is that of Meinshausen, Meier and Bühlmann, "P-values for high-dimensional
regression" (2009). The intervals hold the values that the same test does not reject.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._record import Record
from sparsefit._runtime import Workers, warn
from sparsefit.families import family_of
from sparsefit.formula import Sample
from sparsefit.inference.halves import Half, divisible, frequencies, split
from sparsefit.inference.held_out import run_tests
from sparsefit.inference.neighbours import bends, find_neighbours

# The least quantile of the splits' p-values that may decide, and the price of looking
# at all those above it.
LEAST_QUANTILE = 0.05
SEARCH_COST = 1 - math.log(LEAST_QUANTILE)


class Evidence(NamedTuple):
    """What one split says of one term or coefficient, among the `tested` ones."""

    pvalue: float
    tested: int
    estimate: float
    error: float
    dof: float
    linear: bool


def multi_split(
    sample: Sample,
    record: Record,
    halves: list[Half],
    seed: int,
    alpha: float,
    by_term: bool,
    workers: Workers,
) -> pd.DataFrame:
    """Test what each half selected on the other half, and combine the splits."""
    sample, spec, n_splits = divisible(sample, record), sample.spec, len(halves)
    found: dict[int, list[Evidence]] = defaultdict(list)
    for unit, evidence in _test_halves(sample, record, halves, seed, by_term, workers):
        found[unit].append(evidence)

    shares, single = frequencies(sample, halves), np.diff(spec.starts) == 1
    if not by_term:
        shares = shares.repeat(np.diff(spec.starts))
        shares.index = pd.Index(spec.columns, name="coefficient")
        single = np.ones(len(shares), dtype=bool)
    per_class = family_of(record).kind == "classes"
    single &= not per_class
    table = np.tile([np.nan, -np.inf, np.inf, 1.0], (len(shares), 1))
    table[~single, :3] = np.nan
    for unit, rows in found.items():
        pvalues, tested, estimates, errors, dofs, linear = np.array(rows).T
        table[unit] = combine(pvalues, estimates, errors, dofs, tested, n_splits, alpha)
        if linear.mean() < 0.5 or per_class:
            table[unit, :3] = np.nan
    frame = pd.DataFrame(table, shares.index, ["estimate", "lower", "upper", "pvalue"])
    frame["frequency"] = shares.to_numpy()
    return frame.iloc[np.lexsort((-frame["frequency"], frame["pvalue"]))]


def combine(
    pvalues: Floats,
    estimates: Floats,
    errors: Floats,
    dofs: Floats,
    tested: Floats,
    n_splits: int,
    alpha: float,
) -> tuple[float, float, float, float]:
    """A coefficient's estimate, bounds and p-value.

    A few splits suffice for `aggregate`, even if the others contradict them. So a value
    is rejected only if most splits also reject it, on the same side, at the plain level
    alpha. That keeps the median estimate inside the interval.
    """
    from scipy.special import stdtrit

    pvalue, known = 1.0, np.isfinite(estimates)
    for side in (1, -1):
        sided = np.where(side * estimates < 0, 1, pvalues)
        most = np.sort(sided)[len(sided) // 2]
        pvalue = min(pvalue, max(most, aggregate(sided * tested, n_splits)))
    if not known.any():
        return np.nan, -np.inf, np.inf, pvalue
    splits = estimates[known], errors[known], dofs[known], tested[known]
    lower, upper = interval(*splits, n_splits, alpha)
    centres, middle = estimates[known], known.sum() // 2
    margins = -stdtrit(np.minimum(dofs[known], 1e12), alpha / 2) * errors[known]
    lower = min(lower, -np.sort(margins - centres)[middle])
    upper = max(upper, np.sort(margins + centres)[middle])
    return float(np.median(centres)), lower, upper, pvalue


def aggregate(pvalues: Floats, n_splits: int) -> float:
    """One p-value from those of the splits that tested; the others count as 1."""
    ranks = _ranks(len(pvalues), n_splits)
    quantiles = np.sort(pvalues)[ranks - 1] * n_splits / ranks
    return float(np.min(SEARCH_COST * quantiles, initial=1))


def interval(
    estimates: Floats,
    errors: Floats,
    dofs: Floats,
    tested: Floats,
    n_splits: int,
    alpha: float,
) -> Floats:
    """The bounds beyond which `aggregate` rejects a coefficient's value at `alpha`.

    It does so once, for any k, k splits reject it at k times their share of alpha.
    """
    from scipy.special import stdtrit

    ranks = _ranks(len(estimates), n_splits)
    levels = alpha * ranks[:, None] / (n_splits * SEARCH_COST * tested)
    margins = -stdtrit(np.minimum(dofs, 1e12), levels / 2) * errors
    kth = np.arange(len(ranks)), ranks - 1
    lower = -np.sort(margins - estimates)[kth].min(initial=np.inf)
    upper = np.sort(margins + estimates)[kth].min(initial=np.inf)
    return np.array([lower, upper])


def _ranks(count: int, n_splits: int) -> Indices:
    """The ranks, among `count` splits, of the quantiles that may decide."""
    return np.arange(math.ceil(round(LEAST_QUANTILE * n_splits, 9)), count + 1)


def _test_halves(
    sample: Sample,
    record: Record,
    halves: list[Half],
    seed: int,
    by_term: bool,
    workers: Workers,
) -> Iterator[tuple[int, Evidence]]:
    """Each split's evidence, under the position of its term or column."""
    spec, family, crowded = sample.spec, family_of(record), 0
    ever = spec.columns_of(np.unique(np.concatenate([half.terms for half in halves])))
    neighbours = find_neighbours(sample, ever)
    for number, half in enumerate(workers.track(halves, "Testing")):
        columns = spec.columns_of(half.terms)
        if not columns.size:
            continue
        rows = sample.take(split(sample, family, seed, number)[1])
        near = neighbours[np.searchsorted(ever, columns)]
        matrix, sources = _regressors(rows, record, half, columns, near)
        owners = spec.terms_of(sources) if by_term else sources
        units = half.terms if by_term else columns
        sets = [np.flatnonzero(owners == unit) for unit in units]
        tests = run_tests(rows, family, matrix, sets)
        if tests is None:
            crowded += 1
            continue
        for j, (unit, own) in enumerate(zip(units.tolist(), sets, strict=True)):
            linear = not np.ptp(sources[own]) and unit not in half.curves
            estimate = tests.estimates[j] if linear else np.nan
            pvalue, error, dof = tests.pvalues[j], tests.errors[j], tests.dofs[j]
            yield unit, Evidence(pvalue, len(sets), estimate, error, dof, linear)
    if crowded:
        warn(
            f"In {crowded:,} of {len(halves):,} splits, one half selected more columns "
            "than a fit to the other could bear, which counts as no evidence. Use a "
            "rule or a lam that selects fewer."
        )


def _regressors(
    rows: Sample, record: Record, half: Half, columns: Indices, near: Indices
) -> tuple[Floats, Indices]:
    """The held-out rows' matrix, and the column of the sample behind each of its own.

    First come the selected columns, then the curves fitted to them, which are fixed
    functions here, and then, while there is room, their neighbours and the runners-up.
    """
    parts = [rows.matrix(columns), *half.curves.values()]
    widths = [curve.size // rows.nobs for curve in half.curves.values()]
    sources = [*columns, *rows.spec.starts[list(half.curves)].repeat(widths)]
    # A likelihood's tests are asymptotic, and so need more rows for each column.
    room = rows.nobs * (2 if family_of(record).least_squares else 1) // 3
    room //= max(len(rows.spec.classes or []) - 1, 1)
    for column in dict.fromkeys([*near.T[near.T >= 0], *half.runners_up]):
        values = rows.raw.column(column)
        added = [] if column in columns else [values]
        if record.additive:
            added += list(bends(values).T)
        if len(sources) + len(added) <= room:
            parts += added
            sources += [column] * len(added)
    return np.column_stack(parts), np.array(sources)
