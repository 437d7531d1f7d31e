from sparsefit._arrays import Floats

def filter_rows(
    source: Floats, taps: Floats, first: int, step: int, out: Floats, add: bool
) -> None: ...
