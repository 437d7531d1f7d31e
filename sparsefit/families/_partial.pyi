from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.engine._loss import Loss

class PartialLoss(Loss):
    saturated: float
    def __init__(
        self, y: Floats, w: Floats, entry: Indices, last: Indices, opens: Mask
    ) -> None: ...
    def hazards(self, eta: Floats) -> Floats: ...
