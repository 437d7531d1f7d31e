import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

ROWS = 600


@pytest.fixture(autouse=True)
def _one_thread(request):
    if "client" in request.fixturenames:
        yield
        return
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def rows():
    """Gaps, zero weights, and a first level that occurs only in the last rows."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=[*"xzuv"])
    table["z"] += table["x"] / 2
    table["g"] = [*rng.choice([*"bcd"], ROWS - 40), *"a" * 40]
    table["k"] = rng.integers(0, 4, ROWS)
    table["w"] = rng.uniform(0.5, 2, ROWS) * (np.arange(ROWS) % 97 > 0)
    table["o"] = rng.normal(size=ROWS) / 5
    eta = 0.8 * table["x"] - 0.5 * table["z"] + 0.6 * (table["g"] == "c")
    table["y"] = rng.normal(eta)
    table["count"] = rng.poisson(np.exp(eta))
    table["label"] = np.where(rng.logistic(eta) > 0.5, "yes", "no")
    table["amount"] = rng.gamma(3, np.exp(eta) / 3)
    table.loc[rng.choice(ROWS, 20), "u"] = np.nan
    table.loc[rng.choice(ROWS, 10), "g"] = None
    return table


def _split(table, edges=(0, 0, 1, 250, 250, 500), reads=None):
    def read(first, stop):
        if reads is not None:
            reads.append(first)
        return table.iloc[first:stop]

    starts = list(edges)
    return dd.from_map(read, starts, [*starts[1:], len(table)], meta=table.iloc[:0])


@pytest.fixture
def split():
    """Partitions, with empty ones and one of a single row."""
    return _split


@pytest.fixture
def passes(monkeypatch):
    """The columns that each pass has read."""
    from sparsefit.partitions.passes import Partitions

    found, tally = [], Partitions.tally

    def counted(self, job, names, *rest):
        found.append(list(names))
        return tally(self, job, names, *rest)

    monkeypatch.setattr(Partitions, "tally", counted)
    return found


@pytest.fixture
def agree():
    """Fit a table in memory and in partitions, and check that all agrees."""

    def check(model, formula, table, within=1e-9, **options):
        whole = model(formula, table, **options)
        parted = model(formula, _split(table), **options)
        if isinstance(whole, pd.DataFrame):
            pd.testing.assert_frame_equal(parted, whole, rtol=within, atol=within)
            assert parted.attrs == whole.attrs
            return parted
        assert (parted.selected, parted.nobs) == (whole.selected, whole.nobs)
        pd.testing.assert_series_equal(
            parted.params, whole.params, rtol=within, atol=within
        )
        for name in "lam", "df", "sigma", "deviance", "llf", "rsquared", "converged":
            assert_allclose(getattr(parted, name), getattr(whole, name), 100 * within)
        assert set(parted.summary().notes) == set(whole.summary().notes)
        return parted

    return check
