"""How every comparison is measured and reported."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

SLOW = 4.0  # seconds, beside which a warm-up is negligible
BRIEF = 0.5


@dataclass(frozen=True)
class Row:
    """One comparison."""

    work: str
    ours: float
    peer: str
    theirs: float
    unit: str = "s"
    remark: str = ""


def seconds(
    call: Callable[[], object],
    repeats: int = 5,
    budget: float = 8.0,
    clock: Callable[[], float] = time.process_time,
) -> float:
    """The least time after a warm-up, from fewer runs if they outlast `budget`.

    Quick calls are repeated until they have filled `BRIEF`.
    """
    times: list[float] = []
    while sum(times[1:]) < (BRIEF if len(times) > repeats else budget):
        start = clock()
        call()
        times.append(clock() - start)
        if times[0] > SLOW:
            return times[0]
    return min(times[1:])


def elapsed(call: Callable[[], object]) -> float:
    """The same by the wall clock, for work in several threads or another process."""
    return seconds(call, clock=time.perf_counter)


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most memory that Python and NumPy held during the call, beyond the start."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
