"""From a DataFrame and ``y ~ .`` to the standardised design, beside NumPy alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.speed.timing import Row, seconds
from sparsefit.columns.standardized import standardize
from sparsefit.formula import build_sample


def design(table: pd.DataFrame, groups: dict[str, list[str]] | None) -> object:
    return standardize(build_sample("y ~ .", table, groups=groups), grouped=True)


def by_numpy(table: pd.DataFrame) -> object:
    matrix = table.to_numpy()[:, 1:]
    matrix = matrix - matrix.mean(axis=0)
    matrix /= np.linalg.norm(matrix, axis=0)
    return matrix


def rows() -> Iterator[Row]:
    for height, width in ((500, 10_000), (50_000, 200)):
        values = np.random.default_rng(0).normal(size=(height, width + 1))
        names = ["y", *(f"x{j}" for j in range(width))]
        fives = {f"g{j}": names[j : j + 5] for j in range(1, width, 5)}
        by_rows = pd.DataFrame(values, columns=names, copy=False)
        by_columns = pd.DataFrame(np.asfortranarray(values), columns=names, copy=False)
        split = {name: values[:, j].copy() for j, name in enumerate(names)}
        for layout, table, groups in (
            ("row order", by_rows, None),
            ("column order", by_columns, None),
            ("a block per column", pd.DataFrame(split, copy=False), None),
            ("groups of five", by_columns, fives),
        ):
            yield Row(
                f"Formula to design, {height:,} x {width:,}, {layout}",
                seconds(partial(design, table, groups)),
                "NumPy, centring and scaling only",
                seconds(partial(by_numpy, table)),
            )
