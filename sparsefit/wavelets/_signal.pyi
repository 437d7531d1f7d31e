import numpy as np
from numpy.typing import NDArray

from sparsefit._arrays import Floats
from sparsefit.wavelets.undecimated import Filter

def shrink_reflected(
    extended: Floats,
    start: int,
    stop: int,
    sigma: float,
    low: Filter,
    high: Filter,
    depth: int,
    selected: NDArray[np.uint8] | None = None,
) -> tuple[Floats, Floats]: ...
