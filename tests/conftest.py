import numpy as np
import pandas as pd
import pytest

import sparsefit as sf

MODELS = ["sbite", "subbotin_glm", "group_lasso_cp", "sramlet", "elastic_net"]


def make_table():
    """Three real terms with awkward names, three idle ones, and a missing value."""
    rng = np.random.default_rng(0)
    names = ["<b>x", "$a_{$", "u", "v", "w"]
    index = pd.Index([f"row {i // 2}" for i in range(121)], name="who")
    table = pd.DataFrame(rng.normal(size=(121, 5)), index, names)
    table["g"] = rng.choice(["$p$", "q", "r"], 121)
    mean = 3 * table["<b>x"] - 2 * table["$a_{$"] + 4 * (table["g"] == "q")
    table["y"] = mean + rng.normal(size=121)
    table.iloc[5, 0] = np.nan
    return table


@pytest.fixture
def table():
    return make_table()


@pytest.fixture(scope="session", params=MODELS)
def model(request):
    return getattr(sf, request.param)


@pytest.fixture(scope="session")
def fitted(model):
    return model("y ~ .", make_table())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests that need the cluster in one process, so that it starts once."""
    for item in items:
        if "client" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.xdist_group("cluster"))


@pytest.fixture(scope="session")
def _cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@pytest.fixture
def client(_cluster):
    """A client of the one cluster, which is Dask's default only during the test."""
    with _cluster.get_client() as connected:
        yield connected
