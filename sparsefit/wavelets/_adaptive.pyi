from sparsefit._arrays import Floats
from sparsefit.wavelets.undecimated import Filter

def tune(
    energy: Floats, sigma: float, redundancy: float, width: float
) -> tuple[float, float]: ...
def shrink_reflected(
    extended: Floats,
    start: int,
    stop: int,
    sigma: float,
    low: Filter,
    high: Filter,
    depth: int,
) -> tuple[Floats, float]: ...
