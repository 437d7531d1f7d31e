from sparsefit._arrays import Floats
from sparsefit.columns._store import Columns
from sparsefit.descent._layout import Layout

class Deferred(Layout):
    def __init__(self, columns: Columns) -> None: ...
    def diagonal(self, weights: Floats) -> Floats: ...
