from sparsefit._arrays import Floats
from sparsefit.columns._store import Columns

class Layout: ...

class Residuals(Layout):
    def __init__(self, store: Columns) -> None: ...

class Gram(Layout):
    def __init__(self, width: int, matrix: Floats | None = None) -> None: ...
