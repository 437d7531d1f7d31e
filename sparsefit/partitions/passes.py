"""One pass over a Dask DataFrame: tally each slab of rows, and add the tallies up."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from sparsefit._runtime import Workers, import_extra

FAN_IN = 4  # the tallies that one task adds up
# A slab is a run of a partition's rows, whose model matrix has about this many cells.
SLAB_CELLS, FEWEST_ROWS, MOST_ROWS = 1 << 21, 1 << 12, 1 << 15

# From the number of a partition and its slabs to a tally of each.
Job = Callable[[int, Iterator[pd.DataFrame]], Iterator[Any]]


def add(first: Any, second: Any) -> Any:
    """The sum of two tallies: dicts by key, tuples by place, and None as nothing."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in first | second}
    if isinstance(first, tuple):
        return tuple(map(add, first, second))
    return first + second


class Partitions:
    """A Dask DataFrame, and the passes over it.

    Tallies are added in a fixed tree, so the order in which tasks end, or are run again
    after a worker's death, changes nothing.
    """

    def __init__(self, data: Any, workers: Workers) -> None:
        self.dask = import_extra("dask", "dask")
        self.data, self.workers, self.count = data, workers, 0
        self._began = time.monotonic()
        self._labels = {str(label): label for label in data.columns}
        self._parts: dict[tuple[str, ...], list[Any]] = {}
        owner = getattr(self.dask.base.get_scheduler(), "__self__", None)
        self._client: Any = owner if hasattr(owner, "submit") else None
        if self._client is not None and workers.n_jobs not in (None, -1):
            raise ValueError(
                "n_jobs has no effect on a Dask DataFrame while a client is connected, "
                "since all its workers share the passes. Leave it out."
            )

    def tally(self, job: Job, names: Sequence[str], width: int, purpose: str) -> Any:
        """The sum of a job's tallies. Only the named columns are read.

        `width` is the number of columns that the job makes of them.
        """
        if (key := tuple(names)) not in self._parts:
            labels = [self._labels[name] for name in names]
            self._parts[key] = self.data[labels].to_delayed()
        delayed = self.dask.delayed
        # Under one key, the job is sent to each worker once.
        shared = delayed(functools.partial(_tally, job, width), traverse=False)
        level = leaves = [
            delayed(_apply)(shared, number, part)
            for number, part in enumerate(self._parts[key])
        ]
        while len(level) > 1:
            firsts = range(0, len(level), FAN_IN)
            level = [delayed(_total)(*level[k : k + FAN_IN]) for k in firsts]
        self.count += 1
        label, waited = f"Pass {self.count}: {purpose}", time.monotonic() - self._began
        steps = self.workers.track(range(len(leaves)), label, waited=waited)
        if isinstance(steps, range):
            return self._compute(level[0])
        try:
            return self._watch(level[0], leaves, steps)
        finally:
            steps.close()  # type: ignore[attr-defined]

    def _compute(self, total: Any, **options: Any) -> Any:
        if self._client is None and (jobs := self.workers.n_jobs) is not None:
            import joblib

            options["num_workers"] = joblib.effective_n_jobs(jobs)
        return total.compute(**options)

    def _watch(self, total: Any, leaves: list[Any], bar: Any) -> Any:
        """Compute the total, and move the bar as each partition is done."""
        if self._client is None:
            keys = {leaf.key for leaf in leaves}

            def after(key: Any, *_: Any) -> None:
                bar.update(key in keys)

            return self._compute(total, callbacks=[(None, None, None, after, None)])
        from distributed import as_completed

        # Futures of the tallies themselves would keep them all in memory.
        ticks = [self.dask.delayed(type)(leaf) for leaf in leaves]
        future, *futures = self._client.compute([total, *ticks])
        for each in as_completed(futures):
            if each.status != "finished":
                break
            bar.update()
        return future.result()


def _apply(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def slabs_of(part: pd.DataFrame, width: int) -> Iterator[pd.DataFrame]:
    height = min(max(SLAB_CELLS // max(width, 1), FEWEST_ROWS), MOST_ROWS)
    return (part.iloc[k : k + height] for k in range(0, len(part), height))


def _tally(job: Job, width: int, number: int, part: pd.DataFrame) -> Any:
    try:
        return functools.reduce(add, job(number, slabs_of(part, width)), None)
    except ValueError as error:
        raise ValueError(f"{error} (Found in partition {number}.)") from None


def _total(*tallies: Any) -> Any:
    return functools.reduce(add, tallies)
