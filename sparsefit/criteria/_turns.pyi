from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.descent._layout import Layout

class Turns:
    def __init__(self, layout: Layout) -> None: ...
    def follow(
        self, support: Indices, used: Mask
    ) -> tuple[Indices, Floats, Floats]: ...
