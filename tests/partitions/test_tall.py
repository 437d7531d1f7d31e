"""`lasso_path` on a tall table, which it condenses, beside the fit of all its rows."""

import numpy as np
import pandas as pd
import pytest

import sparsefit as sf
from sparsefit.formula import build_sample
from sparsefit.partitions import tall

N = 2500


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(tall, "FEWEST_CELLS", 0)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 4)), columns=list("abcd"))
    table["b"] = np.sort(table.b) + 1e6
    table["k"] = rng.integers(9, size=N).astype(np.int8)
    table["g"] = rng.choice(list("uvw"), N)
    table["y"] = table.a - table.b + (table.g == "v") + rng.normal(size=N)
    return table


def agree(monkeypatch, formula, data, **options):
    found = sf.lasso_path(formula, data, **options)
    monkeypatch.setattr(tall, "TALL", np.inf)
    expected = sf.lasso_path(formula, data, **options)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-8)
    assert found.attrs == expected.attrs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": np.arange(N) % 5, "offset": np.arange(N) / N},
        {"keep": "c", "groups": {"both": ["a", "d"]}, "lam": [3, 0, 9]},
        {"l1_ratio": 0.3, "bounds": {"a": (0, 0.5)}, "penalty_factor": {"k": 2}},
    ],
)
def test_the_path_is_that_of_all_rows(data, options, monkeypatch):
    assert tall.condense(build_sample("y ~ .", data)) is not None
    agree(monkeypatch, "y ~ .", data, **options)


@pytest.mark.parametrize(
    "formula",
    ["y ~ 0 + a + c", "y ~ a + I(2 * a)", "y ~ a + I(0 * c)", "y ~ I(a * 1e200)"],
)
def test_what_the_products_cannot_hold_is_not_condensed(data, formula):
    assert tall.condense(build_sample(formula, data)) is None


def test_a_row_that_dwarfs_the_rest_is_not_condensed(data):
    weights = np.where(np.arange(N) == 1, 1e12, 1)
    assert tall.condense(build_sample("y ~ .", data, weights=weights)) is None
