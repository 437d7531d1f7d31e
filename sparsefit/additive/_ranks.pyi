import numpy as np
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Indices

def sort_rows(
    covariates: Floats,
) -> tuple[NDArray[np.int32], Indices, NDArray[np.uint64]]: ...
