"""Where a recording is not signal plus noise: gaps, clipping and coarse rounding.

Each function takes one channel of a signal or an image.
"""

import math

import numpy as np

from sparsefit._arrays import Floats, Mask

# Straight stretches count as gaps from this many vanishing second differences, without
# and with ties that occur by chance.
LEAST_RUN, LEAST_TIED_RUN = 2, 12
# Under coarse rounding runs are geometric, and one in 2^24 is this many medians long.
MEDIANS = 24
LEAST_REPEATS = 4
MOST_READ = 2**16


def rounding_step(signal: Floats) -> float:
    """The step of a rounding so coarse that the noise shows as flicker; else 0.

    Neighbours are then often equal, most changes are one step, and many are undone at
    once, unlike a clean stair's.
    """
    changes = np.diff(signal).ravel()
    moving = changes[:-1] != 0
    if not LEAST_REPEATS <= np.count_nonzero(moving) <= 0.9 * changes.size:
        return 0.0
    moves = np.flatnonzero(moving)
    moves = moves[:: moves.size // MOST_READ + 1]
    sizes = np.abs(changes[moves])
    step = np.quantile(sizes, 0.5, method="lower")
    single = moves[np.abs(sizes - step) < step / 100]
    undone = np.sum(np.abs(changes[single] + changes[single + 1]) < step / 100)
    flickers = 2 * single.size >= moves.size and undone >= max(single.size / 16, 2)
    return float(step) if flickers else 0.0


def find_gaps(signal: Floats, step: float) -> Mask:
    """The samples in constant or straight stretches that noise would not leave: masks,
    saturation, and dropouts that were filled, held or interpolated."""
    gaps = np.zeros(signal.shape, bool)
    some = signal.ravel()[:: math.ceil(signal.size / 1024)]
    whole, (mantissas, _) = not (some % 1).any(), np.frexp(some)
    # What is straight depends on the rounding error of the type that the data came in.
    single = not whole and (mantissas == mantissas.astype(np.float32)).all()
    precision = np.finfo(np.float32 if single else float).eps
    tolerance = 4 * float(precision) * max(signal.max(), -signal.min())
    for axis in range(signal.ndim):
        rows, marked = np.moveaxis(signal, axis, -1), np.moveaxis(gaps, axis, -1)
        straight = np.zeros(rows.shape, bool)
        bends = np.diff(rows, 2)
        straight[..., 1:-1] = np.abs(bends, out=bends) <= tolerance
        starts, stops = np.flatnonzero(np.diff(straight.ravel())).reshape(-1, 2).T
        lengths = stops - starts
        # A few whole numbers may tie by chance without showing it in short runs.
        tied = np.sum(lengths == 1) > 2 or (whole and signal.size < 256)
        least = LEAST_TIED_RUN if tied else LEAST_RUN
        if step and lengths.size:
            least = MEDIANS * np.median(lengths)
        if (long := lengths >= least).any():
            edges = np.zeros(signal.size + 1, int)
            edges[starts[long]] += 1
            edges[stops[long] + 2] -= 1
            marked |= edges.cumsum()[:-1].reshape(rows.shape) > 0
    return gaps


def find_clipped(signal: Floats) -> Mask:
    """The samples at an extreme that is commoner than the value next to it."""
    clipped = np.zeros(signal.shape, bool)
    for extreme in (np.min, np.max):
        rail = signal == extreme(signal)
        if LEAST_REPEATS <= (count := np.count_nonzero(rail)) < signal.size:
            beside = np.count_nonzero(signal == extreme(signal[~rail]))
            if count > 2 * beside:
                clipped |= rail
    return clipped


def touching(mask: Mask, before: int, after: int, axis: int = -1) -> Mask:
    """Whether the mask is true anywhere from `before` samples back to `after` ahead."""
    if not mask.any():
        return mask
    size = mask.shape[axis]
    counts = np.insert(mask.cumsum(axis), 0, 0, axis)
    ahead = counts.take(np.minimum(np.arange(size) + after + 1, size), axis)
    return ahead > counts.take(np.maximum(np.arange(size) - before, 0), axis)
