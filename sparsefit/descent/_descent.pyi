from sparsefit._arrays import Floats, Indices
from sparsefit.descent._layout import Layout
from sparsefit.penalties._rules import Rule

class Descent:
    def __init__(self, layout: Layout, starts: Indices) -> None: ...
    def minimise(
        self,
        rule: Rule,
        thresholds: Floats,
        tolerance: float,
        theta: Floats,
        state: Floats,
    ) -> None: ...
