"""The threads that share out the steps of one fit, in the memory that it works on.

Only the thread that opened a `crew` hands out work, so tasks that already run side by
side, such as folds, start no more.
"""

import contextvars
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

LEAST_CELLS = 2**20  # of a table, for its work to be worth waking a thread


class _Crew(threading.local):
    pool: ThreadPoolExecutor | None = None
    size = 1


_own = _Crew()


@contextmanager
def crew(size: int) -> Iterator[None]:
    """Let the functions below use so many threads. They start when first needed."""
    before = _own.pool, _own.size
    _own.pool, _own.size = ThreadPoolExecutor(size) if size > 1 else None, size
    try:
        yield
    finally:
        if _own.pool:
            _own.pool.shutdown(wait=False, cancel_futures=True)
        _own.pool, _own.size = before


def share(tasks: Sequence[Iterable[Outcome]], cells: float) -> Iterator[Outcome]:
    """The outcomes of independent iterators over a table of `cells`, in their order."""
    outcomes: Iterable[Iterable[Outcome]] = tasks
    # A lone task stays in this thread, where it can still hand out work.
    if (pool := _own.pool) and cells >= LEAST_CELLS and len(tasks) > 1:
        # The context holds NumPy's handling of floating-point errors.
        runs = (partial(contextvars.copy_context().run, list, task) for task in tasks)
        futures: list[Future[list[Outcome]]] = [pool.submit(run) for run in runs]
        outcomes = (future.result() for future in futures)
    for each in outcomes:
        yield from each


def in_threads(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], cells: float
) -> Iterator[Outcome]:
    """A function's outcomes for independent parts of a table of `cells`, in order."""
    return share([map(function, [task]) for task in tasks], cells)


def split(
    function: Callable[[slice], object], width: int, height: int, multiple: int = 1
) -> None:
    """Run a compiled pass over parts of the columns, each from a `multiple` on."""
    if not (pool := _own.pool) or width * height < LEAST_CELLS:
        function(slice(0, width))
        return
    step = -(-width // (_own.size * multiple)) * multiple
    own, *others = (slice(j, min(j + step, width)) for j in range(0, width, step))
    futures = [pool.submit(function, part) for part in others]
    try:
        function(own)
    finally:
        wait(futures)  # even after Ctrl-C, since they write to the caller's memory
    for future in futures:
        future.result()
