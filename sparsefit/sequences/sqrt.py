"""Tuning square-root soft thresholding, the minimiser of ``||z - b|| + lam ||b||_1``.

It is soft thresholding at a `cutoff` that follows from lam and the data (Sardy and Ma,
"Sparse additive models in high dimensions with wavelets", Theorem 2).
"""

import math

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.penalties.square_root import sqrt_threshold
from sparsefit.sequences.blocks import Comparison, SortedBlocks, Table
from sparsefit.sequences.stein import soft_sure


def by_qut(sample: SortedBlocks, tail: float) -> Comparison:
    """The lam that one value of pure noise exceeds with probability `tail`."""
    from scipy.special import betainccinv

    size = sample.norms.size
    lam = math.sqrt(betainccinv(0.5, (size - 1) / 2, tail)) if size > 1 else 1.0
    return Comparison(_path(sample, np.array([lam])), 0, "quantile universal threshold")


def by_sure(sample: SortedBlocks, lams: Floats | None) -> Comparison:
    """Minimise the risk estimate of Theorem 4."""
    return Comparison.best(_path(sample, lams), "SURE")


def _path(sample: SortedBlocks, lams: Floats | None) -> Table:
    if lams is None:
        cutoffs = sample.knots()
    else:
        cutoffs = np.array([sqrt_threshold(sample.norms, lam) for lam in lams])
    path = soft_sure(sample, cutoffs)
    del path["nu"], path["s"]
    if lams is None:
        lams = cutoffs / np.sqrt(np.maximum(path["deviance"], 1e-300))
    return path | {"lam": lams, "cutoff": cutoffs}
