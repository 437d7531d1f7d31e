from sparsefit._arrays import Floats, Indices
from sparsefit.wavelets.undecimated import Filter

def tune(
    values: Floats, sigma: float, redundancy: float
) -> tuple[float, float, int]: ...
def survivors(values: Floats, cutoff: float) -> Indices: ...
def shrink_blocks(values: Floats, cutoff: float) -> Floats: ...
def shrink_reflected(
    extended: Floats,
    start: int,
    stop: int,
    sigma: float,
    low: Filter,
    high: Filter,
    depth: int,
) -> tuple[Floats, float]: ...
