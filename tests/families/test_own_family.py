"""A family is one class and a line in a table, even if its link is not canonical."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, ndtr

import sparsefit as sf
from sparsefit.engine._loss import NumpyLoss
from sparsefit.families import FAMILIES
from sparsefit.families.binomial import Binomial
from tests.references import simulate, split

LINK = sm.families.Binomial(sm.families.links.Probit())


class Probit(Binomial):
    name, link_name = "probit", "probit"

    def mean(self, eta):
        return ndtr(eta)

    def slope(self, eta):
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def loss(self, y, weights):
        sign = 2 * y - 1

        def expand(eta):
            logs = log_ndtr(sign * eta)
            score = sign * np.exp(-(eta**2) / 2 - logs) / np.sqrt(2 * np.pi)
            return -2 * weights @ logs, weights * score, weights * score * (score + eta)

        return NumpyLoss(len(y), expand)

    def statsmodels_family(self):
        return LINK


@pytest.fixture(autouse=True)
def _probit(monkeypatch):
    monkeypatch.setitem(FAMILIES, "probit", Probit())


@pytest.mark.parametrize("lam", [0, 1e-9])
def test_without_a_penalty_it_is_statsmodels(lam):
    data = simulate(300, 6, family="binomial")
    X, y = split(data)
    weights, offset = np.random.default_rng(0).uniform(0.5, 2, (2, 300))
    model = sm.GLM(y, sm.add_constant(X), LINK, offset=offset, var_weights=weights)
    options = {"weights": weights, "offset": offset, "family": "probit"}
    path = sf.lasso_path("y ~ .", data, lam=lam, **options)
    assert_allclose(path.iloc[0], model.fit(tol=1e-13).params, atol=1e-6)


@pytest.mark.parametrize("shape", [(200, 10), (60, 400)])
def test_its_path_meets_the_optimality_conditions_by_statsmodels_score(shape):
    data = simulate(*shape, family="binomial")
    X, y = split(data)
    model, norms = sm.GLM(y, sm.add_constant(X), LINK), X.std(axis=0) * len(y) ** 0.5
    path = sf.lasso_path("y ~ .", data, family="probit", lam=np.geomspace(3, 0.3, 20))
    for lam, params in zip(path.index, path.to_numpy(), strict=True):
        score, beta = model.score(params), params[1:]
        pulls = score[1:] / (lam * norms)
        assert abs(score[0]) < 1e-6
        assert_allclose(pulls[beta != 0], np.sign(beta[beta != 0]), atol=1e-6)
        assert np.abs(pulls).max() < 1 + 1e-6


@pytest.mark.parametrize("select", ["bic", "cv"])
@pytest.mark.parametrize("model", [sf.sbite, sf.subbotin_glm])
def test_the_models_and_their_results_take_it(model, select):
    data = simulate(400, 6, family="binomial", size=1.5)
    folds = {"cv": 3} if select == "cv" else {}
    fit = model("y ~ .", data, family="probit", nu=1, select=select, **folds)
    assert {"x0", "x1", "x2"} <= set(fit.selected)
    assert_allclose(fit.predict(data), ndtr(fit.predict(data, "linear")))
    columns = sm.add_constant(data[fit.selected])
    expected = sm.Probit(data.y, columns).fit(disp=0).params
    assert_allclose(fit.to_statsmodels().params, expected, atol=1e-5)
    assert "probit" in str(fit.summary())
