"""`detect_bursts`: transient events in concurrent recordings."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._options import check_choice, check_number, refuse_unused
from sparsefit._runtime import Workers, import_extra, warn
from sparsefit.denoising.inputs import read_numbers
from sparsefit.denoising.scan import Findings, Segment, Test, merge, scan, stride
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import reach

SEGMENT = 2**16
# A level is tested if a segment holds this many of its orthonormal wavelets.
LEAST_DETAILS = 48
DASK_BATCH = 64
# The excess kurtosis that draws a warning, and the standard errors that it must reach.
LEAST_KURTOSIS, KURTOSIS_SCORE = 0.08, 3.3


def detect_bursts(
    y: Any,
    *,
    alpha: float = 0.05,
    wavelet: str = "sym8",
    norm: str = "l2",
    rate: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Find short events that stand out from the noise of concurrent recordings.

    The noise may have any spectrum. It is estimated level by level in each segment of
    at most 65,536 samples, and followed if it drifts. Dropouts are skipped. The noise
    is taken to be Gaussian, and heavier tails draw a warning.

    Parameters
    ----------
    y : array, Series, DataFrame, memory-mapped array or Dask array
        Samples by channels. It is read a segment at a time, and a Dask array's
        segments are scanned on its workers.
    alpha : float
        The chance of any false event in the whole recording.
    wavelet : str
        An orthonormal wavelet of PyWavelets. Shorter ones suit spikes.
    norm : {"l2", "min"}
        "l2" pools the channels. "min" wants a burst in every one of them, and so
        ignores a disturbance in one; their noises must then be independent.
    rate : float, optional
        Samples per second. With it, times are in seconds from the first sample.
        Without, they are positions, or labels of the index of a pandas `y`.
    n_jobs : int, optional
        Threads among which to share the segments; -1 is one per core.
    progress : bool, optional
        Whether to show a progress bar. By default long work in a terminal does.

    Returns
    -------
    DataFrame
        A row per event, in order of time: its `start`, `end` (inclusive) and `peak`,
        the `statistic` at the peak in standard deviations of the noise, and a `pvalue`
        that is adjusted for the whole recording.

    Examples
    --------
    >>> import numpy as np
    >>> y = np.random.default_rng(0).normal(size=(20_000, 3)).cumsum(axis=0)
    >>> y[5000:5008] += np.outer([1, -1] * 4, [1, 3, 0.2])
    >>> events = detect_bursts(y, rate=1000)
    >>> events["peak"].round(2).tolist()
    [5.0]
    """
    alpha = check_number("alpha", alpha, 0, 1, strict=True)
    rate = None if rate is None else check_number("rate", rate, 0, strict=True)
    check_choice("norm", norm, ("l2", "min"))
    lowpass, workers = get_filters(wavelet).low, Workers(n_jobs, progress)
    if not hasattr(y, "shape"):
        y = read_numbers(y)
    size = _count_samples(y, lowpass)

    parts = -(-size // SEGMENT)
    depth = _depth(size // parts, lowpass)
    count = sum(-(-size // stride(level)) for level in range(1, depth + 1))
    test = Test(lowpass, depth, norm, alpha, count)
    margin, edges = reach(lowpass, depth), [size * k // parts for k in range(parts + 1)]
    segments = [
        Segment(max(start - margin, 0), start, stop, min(stop + margin, size))
        for start, stop in itertools.pairwise(edges)
    ]
    if hasattr(y, "__dask_graph__"):
        refuse_unused("on a Dask array, whose scheduler shares the work", n_jobs=n_jobs)
        findings = _scan_on_dask(y, segments, test, workers)
    else:
        rows = getattr(y, "iloc", y)
        tasks = [(rows[each.first : each.last], each, test) for each in segments]
        findings = workers.map(_scan_task, tasks, "Segments")
    _check_findings(findings, norm)
    return _table(merge(np.vstack([each.events for each in findings])), y, rate)


def _count_samples(y: Any, lowpass: Floats) -> int:
    shape, least = y.shape, 2 * LEAST_DETAILS + reach(lowpass, 1)
    if not all(isinstance(side, int | np.integer) for side in shape):
        raise ValueError(
            "y must have a known shape. For a Dask array call y.compute_chunk_sizes(), "
            "and for a Dask DataFrame y.to_dask_array(lengths=True)."
        )
    if len(shape) not in (1, 2) or shape[0] < least or not 0 < shape[-1] <= shape[0]:
        raise ValueError(
            f"y must be samples by channels, with at least {least} samples, but has "
            f"shape {shape}. Transpose it if its rows are the channels."
        )
    return int(shape[0])


def _depth(size: int, lowpass: Floats) -> int:
    depth = 1
    while size - reach(lowpass, depth + 1) >= LEAST_DETAILS * 2 ** (depth + 1):
        depth += 1
    return depth


def _scan_task(task: tuple[Any, Segment, Test]) -> Findings:
    return scan(*task)


def _scan_on_dask(
    y: Any, segments: list[Segment], test: Test, workers: Workers
) -> list[Findings]:
    """The same segments whatever the chunks are, so the events are the same too."""
    dask, arrays = import_extra("dask", "dask"), import_extra("dask.array", "dask")
    findings: list[Findings] = []
    for start in workers.track(range(0, len(segments), DASK_BATCH), "Batches"):
        batch = segments[start : start + DASK_BATCH]
        sizes = tuple(each.last - each.first for each in batch)
        joined = arrays.concatenate([y[each.first : each.last] for each in batch])
        chunks = joined.rechunk((sizes, -1)[: y.ndim]).to_delayed().ravel()
        pairs = zip(chunks, batch, strict=True)
        findings += dask.compute(*(dask.delayed(scan)(*pair, test) for pair in pairs))
    return findings


def _check_findings(findings: list[Findings], norm: str) -> None:
    if blind := sum(not each.tested for each in findings):
        warn(
            f"{blind} of {len(findings)} segments could not be searched: they have no "
            "noise to measure against, or too few samples for so many channels."
        )
    if norm == "min" and any(each.correlated for each in findings):
        warn(
            "The channels' noises are correlated, so with norm='min' false events are "
            "likelier than alpha. norm='l2' allows for the correlation."
        )
    count = max(sum(each.shocks for each in findings), 1)
    excess = sum(each.fourth_powers for each in findings) / count - 3
    if excess > max(LEAST_KURTOSIS, KURTOSIS_SCORE * math.sqrt(24 / count)):
        warn(
            "The noise between the events has heavy tails or an unsteady level (excess "
            f"kurtosis {excess:.2g}), so false events are likelier than alpha. Trust "
            "only the strongest, or with several channels use norm='min'."
        )


def _table(events: Floats, y: Any, rate: float | None) -> pd.DataFrame:
    *times, statistic, pvalue = events.T
    positions = np.clip(times, 0, y.shape[0] - 1).astype(np.int64)
    columns: dict[str, Any] = dict(
        zip(("start", "end", "peak"), positions, strict=True)
    )
    if rate is not None:
        columns = {name: each / rate for name, each in columns.items()}
    elif isinstance(y, pd.Series | pd.DataFrame):
        columns = {
            name: y.index[each].to_flat_index() for name, each in columns.items()
        }
    return pd.DataFrame(columns | {"statistic": statistic, "pvalue": pvalue})
