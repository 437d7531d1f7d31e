"""James-Stein shrinkage at a threshold that follows each level's sparsity.

With N blocks of Q coefficients, a share q of which exceed the threshold, it solves

    lam = sqrt(2 log(1 + 1/(q + 1/N))) + sqrt(Q) - 1

by six steps from q = 0. An empty level keeps the universal threshold, and a dense one
is barely shrunk.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit.wavelets._adaptive import shrink_blocks, survivors, tune
from sparsefit.wavelets._signal import shrink_reflected
from sparsefit.wavelets.bands import EVERY, Band, Kept
from sparsefit.wavelets.undecimated import filter_pair, reach, reflect

# With more than one in this many kept, a list of their positions is not worth making.
CROWDED = 4


@dataclass(frozen=True)
class Adapted(Kept):
    """A shrunken band with its threshold, in units of sigma."""

    lam: float

    @property
    def parameters(self) -> dict[str, float]:
        return as_sbite(self.lam)


def as_sbite(lam: float) -> dict[str, float]:
    """The parameters at which SBITE is this rule."""
    return {"lam": lam, "nu": 2.0, "s": 1.0}


def default_depth(size: int) -> int:
    """Levels that leave about size^0.3 smooth coefficients: 8 of 1,024 samples."""
    return round(0.7 * math.log2(size))


def shrink_signal(
    signal: Floats, sigma: float, lowpass: Floats
) -> tuple[Floats, float]:
    """The translation-invariant estimate of a signal, and its divergence.

    `lowpass` is an orthonormal scaling filter. The divergence holds the thresholds
    fixed and neglects that a wavelet near an end meets a sample's mirror image.
    """
    depth = default_depth(signal.size)
    estimate, (_, dfs) = shrink_levels(signal, sigma, lowpass, depth)
    return estimate, sum(dfs.tolist()) + signal.size / 2**depth


def shrink_levels(
    signal: Floats,
    sigma: float,
    lowpass: Floats,
    depth: int,
    selected: Mask | None = None,
) -> tuple[Floats, Floats]:
    """The same to a given depth, with a row of the levels' lam and one of their df.

    The details that are kept are marked in `selected`, levels by samples.
    """
    # The second reach is room for the smooth part to slide into.
    margin = 2 * reach(lowpass, depth)
    (extended,), (data,) = reflect(np.asarray(signal, float)[None], margin)
    marks = None if selected is None else selected.view(np.uint8)
    return shrink_reflected(
        extended, data.start, data.stop, sigma, *filter_pair(lowpass), depth, marks
    )


def shrink_band(band: Band, sigma: float) -> Adapted:
    """SBITE with nu = 2 and s = 1, the channels of a position being one block."""
    values = np.ascontiguousarray(band.values)
    inside = np.ascontiguousarray(band.inside(values))
    lam, df, count = tune(inside, sigma, band.redundancy)
    cutoff = (lam * sigma) ** 2
    if count * CROWDED > inside.shape[1]:
        return Adapted(EVERY, shrink_blocks(values, cutoff), df, lam)
    positions = survivors(values, cutoff)
    return Adapted(positions, shrink_blocks(values.take(positions, 1), cutoff), df, lam)
