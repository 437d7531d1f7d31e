from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.descent._layout import Layout

def left_out_squares(
    leverages: Floats,
    y: Floats,
    vectors: Floats,
    signs: Floats,
    df: Floats,
    least_room: float,
) -> Floats: ...

class Turns:
    def __init__(self, layout: Layout) -> None: ...
    def follow(
        self, support: Indices, used: Mask
    ) -> tuple[Indices, Floats, Floats]: ...
