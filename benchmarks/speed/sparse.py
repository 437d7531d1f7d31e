"""A factor of many levels and a sparse matrix, beside the peers' sparse code."""

import ctypes
import re
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import sparsefit as sf
from benchmarks.speed import peers
from benchmarks.speed.timing import Row, seconds

ROWS, LEVELS, SHAPE = 50_000, 3_000, (20_000, 100_000)


def factor() -> pd.DataFrame:
    """Ten numeric columns of which three count, and levels of which a tenth do."""
    rng = np.random.default_rng(0)
    X, codes = rng.standard_normal((ROWS, 10)), rng.integers(0, LEVELS, ROWS)
    effects = rng.standard_normal(LEVELS) * (rng.random(LEVELS) < 0.1)
    y = X[:, :3].sum(axis=1) / 2 + effects[codes] + rng.standard_normal(ROWS)
    return pd.DataFrame(X).add_prefix("x").assign(g=[f"g{k}" for k in codes], y=y)


def matrix() -> dict[str, Any]:
    """0.1% of normal entries, in columns of variance 1; a hundred of them count."""
    rng, (n, p) = np.random.default_rng(0), SHAPE
    cells = tuple(rng.integers(0, size, n * p // 1000, np.int32) for size in SHAPE)
    X = sparse.csc_array((rng.standard_normal(len(cells[0])), cells), SHAPE)
    X.data /= np.sqrt((X**2).mean(axis=0) - X.mean(axis=0) ** 2).repeat(
        np.diff(X.indptr)
    )
    return {
        "y": X[:, :100] @ rng.choice([-0.1, 0.1], 100) + rng.standard_normal(n),
        "X": X,
    }


def megabytes(model: str, table: str) -> float:
    """How far one fit raises the resident memory of a fresh process, on Linux."""
    command = [sys.executable, "-m", __name__, model, table]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def objectives(case: peers.Case, path: Any) -> Any:
    squares = np.square(case.X @ path[:, 1:].T + path[:, 0] - case.y[:, None]).mean(
        axis=0
    )
    return squares / 2 + case.alphas * np.abs(path[:, 1:]).sum(axis=1)


def rows() -> Iterator[Row]:
    data = factor()
    dummies = pd.get_dummies(data.g, sparse=True, dtype=float, drop_first=True)
    X = sparse.hstack([data.filter(like="x"), dummies.sparse.to_coo()], "csc")
    theirs, _ = peers.glmnet(peers.Case(X, data.y.to_numpy(), np.ones(1)), "tune")
    for model in "subbotin_glm", "sbite":
        work = f"Default `{model}`, {ROWS:,} rows and {LEVELS:,} levels"
        yield Row(
            work,
            seconds(partial(getattr(sf, model), "y ~ .", data)),
            "cv.glmnet",
            theirs,
        )
        dense = 8e-6 * ROWS * X.shape[1]
        yield Row(
            "Its memory", megabytes(model, "factor"), "the dense matrix", dense, "MB"
        )

    data, paths = matrix(), []
    ours = seconds(lambda: paths.append(sf.lasso_path("y ~ .", data)), repeats=1)
    X, work = data["X"], "Lasso path, {:,} x {:,} at 0.1%".format(*SHAPE)
    case = peers.Case(X, data["y"], paths[0].index.to_numpy())
    own = objectives(case, paths[0].to_numpy())
    for peer in filter(peers.installed, [peers.glmnet, peers.adelie, peers.sklearn]):
        theirs, path = peer(case)
        gaps = objectives(case, path) / own - 1
        remark = f"from {gaps.min():+.0e} to {gaps.max():+.0e}"
        yield Row(work, ours, peer.__name__, theirs, remark=remark)
    size = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes) / 1e6
    yield Row("Its memory", megabytes("lasso_path", "matrix"), "the matrix", size, "MB")


def resident(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


if __name__ == "__main__":
    model, table = getattr(sf, sys.argv[1]), globals()[sys.argv[2]]()
    model("lpsa ~ .", sf.datasets.load_prostate())  # the imports
    ctypes.CDLL(None).malloc_trim(0)  # or the fit could hide in memory that is free
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    model("y ~ .", table)
    print(resident("VmHWM") - before)
