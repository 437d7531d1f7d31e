from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.penalties._rules import Rule

def derivatives(
    rules: list[Rule], thresholds: Floats, theta: Floats, sizes: Indices
) -> Floats: ...

class Traces:
    def __init__(
        self,
        hessians: Floats,
        place: Indices,
        across: Floats,
        along: Floats,
        direction: Floats,
    ) -> None: ...
    def find(
        self, active: Mask, pulls: Floats | None = None, rows: Floats | None = None
    ) -> Floats: ...
