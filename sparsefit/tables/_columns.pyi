from typing import Any

from sparsefit._arrays import Floats, Indices

def locate(blocks: list[Any], block_of: Indices, place_of: Indices) -> Indices: ...
def scan(layout: Indices, rows: Indices | None, n: int) -> Floats: ...
def gather(
    layout: Indices, rows: Indices | None, out: Floats, origin: Floats | None = None
) -> None: ...
def gather_standardised(
    layout: Indices,
    rows: Indices | None,
    root: Floats,
    probe: Floats,
    centre: bool,
    out: Floats,
    moments: Floats,
) -> None: ...
def compact(matrix: Floats, columns: Indices) -> None: ...
