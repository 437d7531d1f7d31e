from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.columns._layout import Layout
from sparsefit.penalties.rules import Rule

class Descent:
    def __init__(self, layout: Layout, starts: Indices, curvatures: Floats) -> None: ...
    def run(
        self,
        rule: Rule,
        working: Indices,
        weights: Floats,
        levels: Floats,
        tolerances: Floats,
        theta: Floats,
        state: Floats,
        damping: float = 1,
        repeated: bool = False,
    ) -> tuple[Floats, Floats, Mask]: ...
