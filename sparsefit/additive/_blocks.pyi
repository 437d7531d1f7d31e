from sparsefit._arrays import Floats
from sparsefit.additive._bases import Basis

FLOOR: float

class Block:
    basis: Basis
    lam: float
    root: bool
    def __init__(self, basis: Basis, lam: float, root: bool) -> None: ...
    @property
    def coef(self) -> Floats: ...

def relax_blocks(
    blocks: list[Block], residual: Floats, tolerance: float, sweeps: int
) -> bool: ...
