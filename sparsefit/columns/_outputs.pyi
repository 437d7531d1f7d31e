from sparsefit.columns._store import Columns

class Outputs(Columns):
    def __init__(self, base: Columns, m: int) -> None: ...
