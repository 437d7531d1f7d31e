"""Square-root soft thresholding, which minimises ``||z - b||_2 + lam ||b||_1``."""

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.penalties._square_root import find_threshold


def sqrt_threshold(z: Floats, lam: float) -> float:
    """The t at which soft thresholding of `z` gives the minimum: t = lam ||z - b||.

    It is 0 if lam is below 1/sqrt(the number of non-zeros), and at least max |z| if lam
    is at least ``max |z| / ||z||``.

    Examples
    --------
    >>> round(sqrt_threshold(np.array([0.8, -4.0]), 0.8) / 0.8, 4)  # ||z - b||
    1.3333
    """
    # Squares of the raw values could overflow or vanish.
    scale = float(np.abs(z).max(initial=0))
    if not scale:
        return 0.0
    return scale * find_threshold(np.ravel(z / scale).astype(float, copy=False), lam)
