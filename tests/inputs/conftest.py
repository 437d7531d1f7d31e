"""Every formula function, and ways to compare what any of them returns."""

import numpy as np
import pandas as pd
import pytest

import sparsefit as sf

MODELS = [
    "sbite",
    "subbotin_glm",
    "group_lasso_cp",
    "sramlet",
    "elastic_net",
    "autofit",
]


@pytest.fixture(params=[*MODELS, "lasso_path"], scope="session")
def fit(request):
    """Each function that takes a formula."""
    return getattr(sf, request.param)


@pytest.fixture(params=MODELS, scope="session")
def model(request):
    """Each function that returns a result."""
    return getattr(sf, request.param)


@pytest.fixture(params=["sbite", "subbotin_glm", "lasso_path"], scope="session")
def glm(request):
    """Each function of single paths that takes a family."""
    return getattr(sf, request.param)


class View:
    """What a result and a path of coefficients have in common."""

    def __init__(self, outcome):
        if isinstance(outcome, pd.DataFrame):
            self.numbers = outcome.to_numpy()
            used = outcome.columns[outcome.iloc[len(outcome) // 5] != 0]
            names = (name.partition("[T.")[0] for name in used if name != "Intercept")
            self.selected = list(dict.fromkeys(names))
            self.text = " ".join(outcome.attrs["notes"])
            self.nobs = outcome.attrs["nobs"]
        else:
            self.numbers = outcome.fittedvalues.to_numpy()
            self.selected, self.nobs = outcome.selected, outcome.nobs
            self.text = " ".join(str(outcome.summary()).split())
        assert np.isfinite(self.numbers).all()

    def assert_same(self, outcome, tolerance=1e-9):
        other = View(outcome)
        np.testing.assert_allclose(other.numbers, self.numbers, tolerance, tolerance)
        assert len(other.selected) == len(self.selected)


@pytest.fixture(scope="session")
def view():
    return View


@pytest.fixture
def data():
    """y depends on x, t and the factor f, and not on noise."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "x": rng.normal(size=90).round(3),
            "t": rng.integers(1, 100, 90),
            "noise": rng.normal(size=90).round(3),
            "f": rng.choice(["a", "b", "c"], 90),
        }
    )
    signal = 20 + 1.5 * table.x + table.t / 20 + 3 * (table.f == "b")
    # An error orthogonal to the columns leaves no chance effect to be selected.
    columns, error = pd.get_dummies(table).to_numpy(float), 0.3 * rng.normal(size=90)
    error -= columns @ np.linalg.lstsq(columns, error)[0]
    return table.assign(y=(signal + error).round(3))
