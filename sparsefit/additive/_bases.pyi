import numpy as np
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Indices
from sparsefit.wavelets._orthonormal import Pyramid

class Basis:
    rows: int
    size: int
    grouped: bool
    def __init__(self, rows: int) -> None: ...
    def coefficients(self, values: Floats) -> Floats: ...
    def combine(self, coef: Floats) -> Floats: ...

class StoredAtoms(Basis):
    def __init__(self, atoms: Floats) -> None: ...

class Wavelets(Basis):
    def __init__(
        self,
        orders: NDArray[np.int32],
        pyramid: Pyramid,
        current: int,
        roots: Floats | None = None,
    ) -> None: ...
    def peaks(
        self, signals: Floats, which: Indices, pyramids: tuple[Pyramid, ...]
    ) -> Floats: ...
