"""A tall table in memory as a few stand-in rows, from one pass and with no copy."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit.columns._gram import add_gram
from sparsefit.formula import Sample
from sparsefit.partitions.moments import Moments, stand_ins
from sparsefit.tables import _columns
from sparsefit.tables.matrix import RawMatrix

# It pays from this many rows to a column, and this many cells.
TALL, FEWEST_CELLS = 100, 10**6
STRETCH, NARROW = 512, 128  # rows taken at a time, and more on fewer columns than this
GLIMPSES, RUN = 32, 8  # so many runs of so many rows are looked at first
FAR = 16  # a squared distance from the origin, in variances, that would cost digits


@np.errstate(all="ignore")
def condense(sample: Sample) -> tuple[Sample, Floats] | None:
    """Centred rows with the same least squares problem, and the means, y's last.

    None means that it would not pay, or that the products have too few digits: the
    columns are nearly dependent, or of extreme size.
    """
    n, width = sample.raw.shape
    if n < max(TALL * width, FEWEST_CELLS / max(width, 1)) or not width:
        return None
    if not sample.spec.intercept or sample.raw.sparse.any():
        return None
    y = sample.y if sample.offset is None else sample.y - sample.offset
    # A few rows give an origin near the mean, and spare most passes that would fail.
    firsts = np.linspace(0, n - RUN, GLIMPSES + 2 * width // RUN).astype(np.intp)
    few = np.add.outer(firsts, np.arange(RUN)).ravel()
    glimpse = np.column_stack([sample.raw.take(few).to_array(), y[few]])
    trial = Moments.of(glimpse, np.ones(len(few)))
    if _root(trial) is None:
        return None
    moments = _about(trial.mean, sample.raw, y, sample.weights)
    near = moments.weight * moments.drift**2 < FAR * moments.norms**2
    if not near.all() or (root := _root(moments)) is None:
        return None
    rows = stand_ins(root, moments.weight, height := width + 2)
    return replace(
        sample,
        y=rows[:, -1],
        weights=np.full(height, moments.weight / height),
        offset=None,
        index=pd.RangeIndex(height),
        raw=RawMatrix.of(rows[:, :-1]),
    ), moments.mean


def _root(moments: Moments) -> Floats | None:
    usual = (moments.norms > 1e-50) & (moments.norms < 1e50) & moments.varies()
    return moments.sound_root() if usual.all() else None


def _about(
    origin: Floats, raw: RawMatrix, y: Floats, weights: Floats | None
) -> Moments:
    """The moments, from the products about an origin of the columns, y and 1."""
    size = len(origin) + 1
    stretch = STRETCH * max(NARROW // size, 1)
    space, sums = np.empty(stretch * size + 8), np.zeros((size, size), order="F")
    space = space[-space.ctypes.data // 8 % 8 :]  # from a cache line on
    for first in range(0, len(y), stretch):
        rows = slice(first, min(first + stretch, len(y)))
        part = space[: (rows.stop - first) * size].reshape(size, -1)
        some = raw.between(first, rows.stop)
        _columns.gather(some.layout, some.rows, part[:-2].T, origin)
        part[-2], part[-1] = y[rows] - origin[-1], 1
        if weights is not None:
            part *= np.sqrt(weights[rows])
        add_gram(part.T, sums)
    sums += np.tril(sums, -1).T
    weight = sums[-1, -1]
    drift = sums[-1, :-1] / weight
    products = sums[:-1, :-1] - weight * np.outer(drift, drift)
    return Moments(len(y), weight, origin, drift, products)
