from collections.abc import Callable

from sparsefit._arrays import Floats

class Loss:
    rows: int
    outputs: int
    coupled: bool
    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]: ...
    def pearson(self, eta: Floats) -> float: ...
    def deviances(self, etas: Floats) -> Floats: ...

class NumpyLoss(Loss):
    def __init__(
        self, rows: int, function: Callable[[Floats], tuple[float, Floats, Floats]]
    ) -> None: ...
