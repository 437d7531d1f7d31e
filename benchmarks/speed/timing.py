"""How every comparison is measured and reported."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

SLOW = 4.0  # seconds, beside which a warm-up is negligible


@dataclass(frozen=True)
class Row:
    """One comparison. It meets its `target` if ``ours / theirs`` is at most that."""

    work: str
    ours: float
    peer: str
    theirs: float
    target: float | None = None
    unit: str = "s"
    remark: str = ""


def seconds(call: Callable[[], object], repeats: int = 5, budget: float = 8.0) -> float:
    """The best wall time after a warm-up, from fewer runs if they outlast `budget`."""
    start = time.perf_counter()
    call()
    if (first := time.perf_counter() - start) > SLOW:
        return first
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most memory that Python and NumPy held during the call, beyond the start."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
