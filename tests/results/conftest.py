import numpy as np
import pandas as pd
import pytest

import sparsefit as sf

MODELS = ["sbite", "subbotin_glm", "group_lasso_cp", "sramlet"]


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
