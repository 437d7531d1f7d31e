from sparsefit._arrays import Floats
from sparsefit.columns._store import Columns

class Dense(Columns):
    def __init__(self, matrix: Floats) -> None: ...
