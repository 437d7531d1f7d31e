"""How every comparison is measured and reported."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

SLOW = 4.0  # seconds, beside which a warm-up is negligible
BRIEF = 0.5
ROUNDS, PATIENCE = 7, 25.0  # of a comparison, and the seconds after which it ends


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


def in_turn(
    ours: Callable[[], float], theirs: Callable[[], float]
) -> tuple[float, float]:
    """Take two measurements in rounds, and return those with the median ratio.

    A shared machine's speed drifts within seconds, so only neighbours are comparable.
    Of two middle rounds, the one that is worse for us counts.
    """
    start, rounds = time.perf_counter(), []
    while len(rounds) < ROUNDS and time.perf_counter() - start < PATIENCE:
        rounds.append((ours(), theirs()))
    return sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]


def race(
    work: str,
    ours: Callable[[], object],
    peer: str,
    theirs: Callable[[], object],
    timer: Callable[[Callable[[], object]], float] = seconds,
) -> Row:
    """The comparison of two calls, which are timed in turn."""
    first, second = in_turn(partial(timer, ours), partial(timer, theirs))
    return Row(work, first, peer, second)


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most memory that Python and NumPy held during the call, beyond the start."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
