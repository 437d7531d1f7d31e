from sparsefit.columns._store import Columns

class Outputs(Columns):
    base: Columns
    m: int
    def __init__(self, base: Columns, m: int) -> None: ...
