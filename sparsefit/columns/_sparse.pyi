from typing import Any

from sparsefit._arrays import Floats, Indices
from sparsefit.columns._store import Columns

class Sparse(Columns):
    def __init__(
        self,
        body: Floats,
        values: Floats,
        rows: Any,
        places: Indices,
        scales: Floats,
        means: Floats,
        root: Floats,
        turns: Indices,
        factors: Floats,
        inner_of: Indices,
        turn_of: Indices,
        magnification: float,
    ) -> None: ...

def longest_disjoint(places: Indices, rows: Any, height: int) -> tuple[int, int]: ...
