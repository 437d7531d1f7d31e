"""Columns that polars or Arrow cannot hand to pandas in the usual way."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sparsefit.formula import build_sample

PLAIN = {"y": [1.0, 3, 2, 5, 4, 7], "x": [1.0, 2, 3, 4, 5, 6]}
ARROW = {
    "string_view": pa.array(list("ababab"), pa.string_view()),
    "binary_view": pa.array([b"a"] * 6, pa.binary_view()),
    "list_view": pa.array([[1]] * 6, pa.list_view(pa.int8())),
    "struct": pa.array([{"a": 1}] * 6),
    "union": pa.UnionArray.from_sparse(pa.array([0] * 6, "int8"), [pa.array(range(6))]),
    "nanoseconds": pa.array([1] * 6, pa.time64("ns")),
}


def forms(column):
    yield PLAIN | {"u": column}
    if isinstance(column, pl.Series):
        yield pl.DataFrame(PLAIN).with_columns(u=column)
    else:
        yield pa.table(PLAIN).append_column("u", column)
        yield pd.DataFrame(PLAIN).assign(u=pd.arrays.ArrowExtensionArray(column))


WIDE = pl.Series([0, 1] * 3, dtype=pl.Int128)


@pytest.mark.parametrize("column", [WIDE, *ARROW.values()], ids=["Int128", *ARROW])
def test_an_unused_column_does_no_harm(column):
    for table in forms(column):
        for formula in ("y ~ x", "y ~ . - u"):
            sample = build_sample(formula, table)
            np.testing.assert_array_equal(sample.matrix([0])[:, 0], PLAIN["x"])
        with pytest.raises(ValueError, match="Did you mean 'x'"):
            build_sample("y ~ X", table)


@pytest.mark.parametrize("column", [WIDE, ARROW["string_view"]], ids=["Int128", "view"])
def test_numbers_and_text_are_read(column):
    for table in forms(column):
        assert build_sample("y ~ .", table).matrix([1])[:, 0].tolist() == [0, 1] * 3


@pytest.mark.parametrize("name", ["binary_view", "list_view", "struct"])
def test_other_values_get_an_error_that_names_the_column(name):
    for table in forms(ARROW[name]):
        with pytest.raises(ValueError, match="The column 'u' holds values such as"):
            build_sample("y ~ .", table)
