from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.columns._store import Columns
from sparsefit.engine._solvers import Solver
from sparsefit.penalties._rules import Rule

class Tolerance:
    def __init__(
        self, share: float, ceiling: float, rounding: float, reach: float
    ) -> None: ...
    def at(self, rule: Rule, threshold: float) -> float: ...

class Screening:
    cap: float
    def __init__(
        self,
        solver: Solver,
        store: Columns | None,
        tolerance: Tolerance,
        n_free: int,
        window: int,
        theta: Floats,
        gradient: Floats,
    ) -> None: ...
    def bound(self, lower: Floats, upper: Floats) -> None: ...
    def begin(self, rule: Rule, weights: Floats) -> int: ...
    def move(self, level: float) -> None: ...
    def run(
        self, levels: Floats, enough: int
    ) -> tuple[Indices, Floats, Floats, Mask]: ...
