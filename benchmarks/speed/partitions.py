"""Fits to Parquet files that are four times the size of a cap on the process's memory.

Each measurement runs in a fresh process with one thread, under Linux's RLIMIT_DATA,
which counts all that the process allocates, its imports included.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.timing import Row

CAP = 500e6  # bytes
FILES, ROWS, COLUMNS = 100, 50_000, 50
EFFECTS = np.r_[1, -0.8, 0.6, -0.4, 0.2, 0.1, 0.02, 0.005, np.zeros(COLUMNS - 8)]
# Allocators that reserve far more than they use would count against the cap.
ALLOCATORS = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"}
FORMULAS = {
    "gaussian": "y ~ . - label - g",
    "factor": "y ~ . - label",
    "binomial": "label ~ . - y - g",
}


def write(folder: Path) -> list[str]:
    """Correlated columns, the last with a mean of 1e9, a factor, and two responses."""
    paths = []
    for number in range(FILES):
        rng = np.random.default_rng(number)
        X = rng.normal(size=(ROWS, COLUMNS)) + 0.5 * rng.normal(size=(ROWS, 1))
        eta = X @ EFFECTS
        X[:, -1] += 1e9
        table = pd.DataFrame(X).add_prefix("x")
        table["g"] = rng.choice([*"abcde"], ROWS)
        table["y"], table["label"] = rng.normal(eta), rng.logistic(eta) > 1
        paths.append(str(folder / f"{number:03}.parquet"))
        table.to_parquet(paths[-1], use_dictionary=["g"])
    return paths


def work(task: str, paths: list[str]) -> dict[str, Any]:
    """Do one task, and return its time, its peak memory and its passes."""
    import dask
    import dask.dataframe as dd
    import pyarrow

    import sparsefit as sf
    from sparsefit.partitions.passes import Partitions

    dask.config.set(scheduler="synchronous")
    pyarrow.set_cpu_count(1)
    pyarrow.set_io_thread_count(1)
    data, passes, tally = dd.read_parquet(paths), [], Partitions.tally

    def counted(*arguments: Any) -> Any:
        passes.append(arguments)
        return tally(*arguments)

    Partitions.tally = counted
    start, found = time.process_time(), {}
    if task == "collect":
        data.compute()
    elif task == "products":
        parts = data.drop(columns=["g", "label"]).to_delayed()
        products = dask.delayed(lambda part: (X := part.to_numpy()).T @ X)
        dask.delayed(sum)([products(part) for part in parts]).compute()
    else:
        family = "binomial" if task == "binomial" else "gaussian"
        found["converged"] = sf.sbite(FORMULAS[task], data, family=family).converged
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return found | {"s": time.process_time() - start, "MB": peak, "passes": len(passes)}


def capped(task: str, paths: list[str]) -> dict[str, Any] | None:
    """The same in a process under the cap, or None if that fails."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (int(CAP), int(CAP)))

    done = subprocess.run(
        [sys.executable, "-m", __spec__.name, task, *paths],
        env=os.environ | ALLOCATORS,
        preexec_fn=limit,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if task == "collect" else None,
        check=task != "collect",
    )
    return None if done.returncode else json.loads(done.stdout)


def differences(paths: list[str]) -> Iterator[Row]:
    """The largest difference from the coefficients of the fit in memory."""
    import dask.dataframe as dd

    import sparsefit as sf

    data = dd.read_parquet(paths)
    for family, task in ("gaussian", "factor"), ("binomial", "binomial"):
        whole, parted = (
            sf.sbite(FORMULAS[task], each, family=family).params
            for each in (data.compute(), data)
        )
        label = f"Difference from memory, {family}, {len(paths) * ROWS:,} rows"
        gap, size = (parted - whole).abs().max(), whole.abs().max()
        yield Row(label, gap, "the largest coefficient", size, "")


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        paths = write(Path(folder))
        size, tenth = sum(map(os.path.getsize, paths)) / 1e6, paths[: FILES // 10]
        assert size >= 4 * CAP / 1e6
        assert capped("collect", paths) is None, "The cap does not bind."
        tasks = {task: capped(task, paths) for task in ("products", *FORMULAS)}
        small, peer, large = capped("gaussian", tenth), *list(tasks.values())[:2]
        assert all(tasks[task]["converged"] for task in FORMULAS)
        label, reading = f"`sbite`, {FILES * ROWS:,} x {COLUMNS}", "reading and X'X"
        yield Row("The files", size, "the cap", CAP / 1e6, "MB")
        yield Row(label, large["s"], reading, peer["s"])
        yield Row(f"{label} and a factor", tasks["factor"]["s"], reading, peer["s"])
        for unit in "s", "MB":
            yield Row(label, large[unit], "a tenth of the rows", small[unit], unit)
        passes = tasks["binomial"]["passes"], "Gaussian", large["passes"], ""
        yield Row(f"Passes of {label}, binomial", *passes)
        for unit in "s", "MB":
            ours = tasks["binomial"][unit]
            yield Row(f"{label}, binomial", ours, "Gaussian", large[unit], unit)
        yield from differences(paths[:2])


if __name__ == "__main__":
    print(json.dumps(work(sys.argv[1], sys.argv[2:])))
