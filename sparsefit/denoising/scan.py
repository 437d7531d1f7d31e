"""Testing one segment of a recording for wavelet details that noise cannot explain.

At each level the channels' details at one time form a block. Hotelling's T-squared
measures it against the segment's own noise, and its F law allows for the error in that
noise level, which decides the far tail where a whole recording's tests take place.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.denoising.inputs import read_numbers
from sparsefit.sequences.blocks import NORMAL_QUARTILE
from sparsefit.wavelets.undecimated import interior_details

# Details beyond this many robust standard deviations are left out of the noise level,
# which keeps this share of a normal variance.
TRIM, TRIMMED_VARIANCE = 4.0, 0.99893
BATCHES = 32
RESOLUTION = 1e-10
# The columns of a table of events.
START, END, PEAK, STATISTIC, PVALUE = range(5)


@dataclass(frozen=True)
class Test:
    """The settings. Each of `count` tests in the recording has level alpha/count."""

    lowpass: Floats
    depth: int
    norm: str
    alpha: float
    count: int


@dataclass(frozen=True)
class Segment:
    """Tests the times start:stop, and reads first:last for the wavelets around them."""

    first: int
    start: int
    stop: int
    last: int


@dataclass(frozen=True)
class Findings:
    """Events, whether anything could be tested, and whether channels share noise."""

    events: Floats
    tested: bool
    correlated: bool


def stride(level: int) -> int:
    """The distance between tests: a quarter of an orthonormal transform's."""
    return max(2**level // 4, 1)


def scan(rows: Any, segment: Segment, test: Test) -> Findings:
    """The events in `rows`, the samples that the segment reads."""
    values = read_numbers(rows, first_row=segment.first)
    signals = np.ascontiguousarray(values.reshape(len(values), -1).T)
    signals -= signals.mean(axis=1, keepdims=True)
    # Channels of any size then have squares that neither vanish nor overflow.
    signals /= np.maximum(np.ptp(signals, axis=1, keepdims=True), 1e-300)
    events, tested, correlated = [np.empty((0, 5))], False, False
    for level, first, details in interior_details(signals, test.lowpass, test.depth):
        step, first = stride(level), first + segment.first
        times = np.arange(first, first + details.shape[1])[-first % step :: step]
        noise = _standardise(details[:, -first % step :: step], 2**level / step)
        if noise is None:
            continue
        scores, correlation, dof = noise
        own = slice(*np.searchsorted(times, [segment.start, segment.stop]))
        measure = _hotelling if test.norm == "l2" else _least
        outcome = measure(scores[:, own], correlation, dof, test.alpha / test.count)
        if outcome is None:
            continue
        tested = True
        correlated |= np.abs(np.triu(correlation, 1)).max() > 0.1 + 6 / math.sqrt(dof)
        hits, statistics, pvalues = outcome
        peaks, half = times[own][hits], 2**level
        columns = peaks - half, peaks + half, peaks, statistics, pvalues * test.count
        events.append(np.column_stack(columns))
    return Findings(merge(np.vstack(events)), tested, correlated)


def merge(events: Floats) -> Floats:
    """Join the events that touch. Each keeps the peak of its most significant part."""
    if not len(events):
        return events
    events = events[np.argsort(events[:, START], kind="stable")]
    reached = np.maximum.accumulate(events[:, END])
    opens = np.append(True, events[1:, START] > reached[:-1] + 1)
    firsts = np.flatnonzero(opens)
    keys = events[:, PEAK], -events[:, STATISTIC], events[:, PVALUE], np.cumsum(opens)
    merged = events[np.lexsort(keys)[firsts]]
    merged[:, START] = events[firsts, START]
    merged[:, END] = np.maximum.reduceat(events[:, END], firsts)
    return merged


def _standardise(
    details: Floats, overlap: float
) -> tuple[Floats, Floats, float] | None:
    """The noisy channels' details over their standard deviations, their correlation,
    and the degrees of freedom of those estimates. None if there is no noise."""
    details = details - np.median(details, axis=1, keepdims=True)
    scales = np.median(np.abs(details), axis=1) / NORMAL_QUARTILE
    live = scales > RESOLUTION
    scores = details[live] / scales[live, None]
    quiet = scores.compress((np.abs(scores) < TRIM).all(axis=0), axis=1)
    if not live.any() or quiet.shape[1] < 2 * BATCHES:
        return None
    covariance = quiet @ quiet.T / (quiet.shape[1] * TRIMMED_VARIANCE)
    spreads = np.sqrt(np.diag(covariance))
    # Noise with a narrow band or a drifting level makes batches differ more.
    size = quiet.shape[1] // BATCHES
    batches = (
        np.square(quiet[:, : size * BATCHES]).reshape(-1, BATCHES, size).mean(axis=2)
    )
    variation = batches.var(axis=1, ddof=1) / spreads**4
    dof = min(quiet.shape[1] / overlap, 2 * BATCHES / max(variation.mean(), 1e-300))
    return scores / spreads[:, None], covariance / np.outer(spreads, spreads), dof


Outcome = tuple[Any, Floats, Floats] | None


def _hotelling(
    scores: Floats, correlation: Floats, dof: float, level: float
) -> Outcome:
    """The blocks whose whitened norm is significant, with norms and p-values."""
    from scipy.special import betainc, betaincinv

    variances, directions = np.linalg.eigh(correlation)
    real = variances > 1e-9
    rank = np.count_nonzero(real)
    if dof < rank + 1:
        return None
    squares = 1 / variances[real] @ np.square(directions[:, real].T @ scores)
    shape, unexplained = ((dof - rank + 1) / 2, rank / 2), dof / (dof + squares)
    hits = np.flatnonzero(unexplained <= betaincinv(*shape, level))
    return hits, np.sqrt(squares[hits]), betainc(*shape, unexplained[hits])


def _least(scores: Floats, correlation: Floats, dof: float, level: float) -> Outcome:
    """The same for the least absolute value, if the channels are independent."""
    from scipy.special import stdtr, stdtrit

    least = np.abs(scores).min(axis=0)
    hits = np.flatnonzero(least >= -stdtrit(dof, level ** (1 / len(scores)) / 2))
    return hits, least[hits], (2 * stdtr(dof, -least[hits])) ** len(scores)
