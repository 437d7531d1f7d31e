"""Testing one segment of a recording for wavelet details that noise cannot explain.

At each level the channels' details at one time form a block. Hotelling's T-squared
measures it against the segment's own noise, and its F law allows for the error in that
noise level, which decides the far tail where a whole recording's tests take place.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.denoising import flaws
from sparsefit.denoising.background import (
    TRIM,
    WINDOW,
    Background,
    flicker_level,
    rounding_floors,
    shocks,
    standardise,
)
from sparsefit.denoising.inputs import read_numbers
from sparsefit.wavelets.undecimated import interior_details, reach

# An event is taken to disturb this many samples more on either side.
AFTERMATH = 16
LONGEST_PULSE = 1024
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
    """Events, whether anything could be tested, and whether channels share noise.

    Between events, the noise has so many `shocks`, with this sum of `fourth_powers`.
    """

    events: Floats
    tested: bool
    correlated: bool
    shocks: int
    fourth_powers: float


def stride(level: int) -> int:
    """The distance between tests: a quarter of an orthonormal transform's."""
    return max(2**level // 4, 1)


def scan(rows: Any, segment: Segment, test: Test) -> Findings:
    """The events in `rows`, the samples that the segment reads."""
    values = read_numbers(rows, first_row=segment.first)
    signals = np.ascontiguousarray(values.reshape(len(values), -1).T)
    steps = np.array([flaws.rounding_step(each) for each in signals])
    gaps, missing, flawed = np.stack(list(map(_flaws, signals, steps)), axis=1)
    signals -= signals.mean(axis=1, keepdims=True)
    # Channels of any size then have squares that neither vanish nor overflow.
    spans = np.maximum(np.ptp(signals, axis=1), 1e-300)
    signals /= spans[:, None]
    steps /= spans
    flicker = np.array(list(map(flicker_level, signals, steps)))

    found, correlated, drifts = [np.empty((0, 5))], False, False
    for level, first, details in interior_details(signals, test.lowpass, test.depth):
        step, first = stride(level), first + segment.first
        places, overlap = slice(-first % step, details.shape[1], step), 2**level / step
        times = first + np.arange(details.shape[1])[places]
        own = (segment.start <= times) & (times < segment.stop)
        absent, spoilt = (
            flaws.touching(each, 0, reach(test.lowpass, level))[:, places]
            for each in (missing, flawed)
        )
        for channels, at in _patterns(absent):
            present = np.asarray(~absent[channels].any(axis=0))
            usable = np.asarray(~spoilt[channels].any(axis=0))[present]
            if np.count_nonzero(usable) < WINDOW * overlap:
                usable[:] = True
            block = details[channels, places].compress(present, axis=1)
            floors = rounding_floors(block, steps[channels], flicker[channels], level)
            noise = standardise(block, usable, floors, overlap, drifts)
            if noise is None:
                continue
            drifts, tested = noise.drifts, (own & at)[present]
            when = times[present][tested]
            if (events := _events(noise, tested, when, level, test)) is None:
                continue
            found.append(events)
            chance = 0.1 + 6 / math.sqrt(noise.dof)
            correlated |= np.abs(np.triu(noise.correlation, 1)).max() > chance
    events = merge(np.vstack(found))
    # Without events there is nothing to doubt, and rounding has been allowed for.
    judged = (steps == 0) & bool(len(events))
    skipped = gaps[judged] | _covered(events, segment)
    errors = map(partial(shocks, drifts=drifts), signals[judged], skipped)
    # The cap keeps a burst that was missed from passing for a heavy tail.
    powers = np.minimum(np.abs(np.concatenate([[], *errors])), TRIM) ** 4
    return Findings(events, len(found) > 1, correlated, powers.size, powers.sum())


def _covered(events: Floats, segment: Segment) -> Mask:
    """Which of the samples that the segment reads are disturbed by an event."""
    covered = np.zeros(segment.last - segment.first, bool)
    for start, end in events[:, [START, END]].astype(int) - segment.first:
        covered[max(start - AFTERMATH, 0) : end + 1 + AFTERMATH] = True
    return covered


def _flaws(signal: Floats, step: float) -> tuple[Mask, Mask, Mask]:
    """The gaps, those of them that were not recorded, and all that is unfit to measure
    the noise.

    A short stretch beyond all other values, unless it is zero, is saturation or a
    pulse. Its edges are tested, where a dropout's are not.
    """
    missing = gaps = flaws.find_gaps(signal, step)
    if gaps.any() and not gaps.all():
        within = (signal[~gaps].min() < signal) & (signal < signal[~gaps].max())
        runs = np.cumsum(~gaps)
        long = np.bincount(runs)[runs] > LONGEST_PULSE
        missing = gaps & (within | (signal == 0) | long)
    return gaps, missing, gaps if step else gaps | flaws.find_clipped(signal)


def _patterns(absent: Mask) -> Iterator[tuple[Mask, Mask]]:
    """Each set of channels that is present together, and the times when just it is."""
    changes = np.flatnonzero((absent[:, 1:] != absent[:, :-1]).any(axis=0)) + 1
    for pattern in np.unique(absent[:, np.append(0, changes)], axis=1).T:
        if not pattern.all():
            yield ~pattern, (absent == pattern[:, None]).all(axis=0)


def _events(
    noise: Background, tested: Mask, times: Indices, level: int, test: Test
) -> Floats | None:
    """A row for each significant block among those `tested`, which are at `times`."""
    measure = _hotelling if test.norm == "l2" else _least
    scores = noise.scores.compress(tested, axis=1)
    outcome = measure(scores, noise.correlation, noise.dof, test.alpha / test.count)
    if outcome is None:
        return None
    hits, statistics, pvalues = outcome
    peaks, half = times[hits], 2**level
    columns = peaks - half, peaks + half, peaks, statistics, pvalues * test.count
    return np.column_stack(columns)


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
