from sparsefit._arrays import Floats, Indices
from sparsefit.penalties._rules import Rule

def entries(
    rule: Rule,
    thresholds: Floats,
    sizes: Indices,
    counts: Floats,
    theta: Floats,
    parts: tuple[Floats, ...],
    sigma: float,
) -> Floats: ...
