from sparsefit._arrays import Floats, Indices
from sparsefit.descent._layout import Layout
from sparsefit.engine._expansion import Expansion

class Solver: ...

class Squares(Solver):
    def __init__(
        self,
        layout: Layout,
        starts: Indices,
        at_zero: Floats,
        null_deviance: float = ...,
        curved: bool = ...,
    ) -> None: ...

class Reweighting(Solver):
    def __init__(self, local: Expansion, held: Expansion, starts: Indices) -> None: ...
