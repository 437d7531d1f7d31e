from sparsefit._arrays import Floats

def add_filtered(
    source: Floats, taps: Floats, first: int, step: int, out: Floats
) -> None: ...
