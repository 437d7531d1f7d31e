"""`sramlet` with weights, counts and classes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

import sparsefit as sf
from benchmarks.studies.sramlet import respond, table
from sparsefit.additive import likelihood
from sparsefit.estimators import SRAMletRegressor

FAMILIES = ["gaussian", "poisson", "quasipoisson", "binomial"]
FORMULA = "y ~ wave + line + idle + g"


def simulate(family, n=400):
    """With an offset `o`, and weights `w` as if a row were the mean of so many."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((n, 3)), columns=["wave", "line", "idle"])
    data["g"], data["o"] = rng.choice(list("abc"), n), rng.normal(0, 0.5, n)
    data["w"] = rng.integers(1, 9, n)
    data["eta"] = np.sin(7 * data.wave) + 1.5 * data.line - (data.g == "b") + data.o
    rows = np.repeat(np.arange(n), data.w)
    draws = respond(family, data.eta.to_numpy()[rows], rng)
    return data.assign(y=np.bincount(rows, draws) / data.w)


def fit_of(family, data, formula=FORMULA, **options):
    return sf.sramlet(formula, data, family=family, weights="w", offset="o", **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_curves_are_found_and_the_result_works(family):
    data = simulate(family)
    fit = fit_of(family, data)
    assert fit.selected == ["wave", "line", "g"]
    eta, terms = fit.predict(data, which="linear"), fit.predict(data, which="terms")
    # Classes have the least information, and df over that is 0.03.
    assert np.mean((eta - data.eta) ** 2) < 0.06
    assert_allclose(terms.sum(axis=1) + fit.intercept + data.o, eta)
    assert_allclose(data.w @ terms, 0, atol=1e-9)
    assert fit.sigma == pytest.approx(1.8 if family == "quasipoisson" else 1, rel=0.15)
    assert fit.path.deviance.iloc[-1] == pytest.approx(fit.deviance)
    assert_allclose(fit.at().fittedvalues, fit.fittedvalues, rtol=1e-5)
    assert fit.at(lam=1).selected == []
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert fit.stability(n_splits=2)["wave"] == 1
    pvalues = fit.inference(n_splits=2).pvalue
    assert pvalues["wave"] < 1e-4 < 0.05 < pvalues["idle"]
    assert fit.plot(ax=Figure().subplots(), terms="wave").get_xlabel() == "wave"


@pytest.mark.parametrize("formula", ["y ~ line + g", "y ~ 0 + g + line"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:The .* look overdispersed")
def test_lines_alone_are_statsmodels_fit(family, formula):
    data = simulate(family)
    fit = fit_of(family, data, formula, basis="linear", keep="g")
    theirs = fit.to_statsmodels()
    assert_allclose(fit.resid, theirs.model.endog - theirs.fittedvalues, atol=1e-6)
    assert fit.sigma**2 == pytest.approx(theirs.scale, rel=1e-6)
    deviance = theirs.ssr if family == "gaussian" else theirs.deviance
    assert fit.deviance == pytest.approx(deviance)


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"select": "gcv"}], ids=str)
@pytest.mark.parametrize("family", ["gaussian", "quasipoisson"])
def test_row_order_and_the_scale_of_weights_change_nothing(family, options):
    data = simulate(family, 150)
    fit = fit_of(family, data, **options)
    other = data.sample(frac=1, random_state=0).assign(w=data.w * 1e6)
    again = fit_of(family, other, **options)
    assert_allclose(again.fittedvalues[data.index], fit.fittedvalues, atol=1e-4)
    assert again.sigma == pytest.approx(1e3 * fit.sigma, rel=1e-4)


def test_equal_weights_are_none():
    data = simulate("gaussian")
    fit = fit_of("gaussian", data.assign(w=4), refit=False)
    plain = sf.sramlet(FORMULA, data, offset="o", refit=False)
    assert_allclose(fit.fittedvalues, plain.fittedvalues)


@pytest.mark.parametrize(
    ("family", "level"), [("poisson", -2), ("quasipoisson", 1), ("binomial", -2)]
)
def test_noise_is_rarely_selected(family, level):
    selections = 0
    for seed in range(50):
        rng = np.random.default_rng(seed)
        noise = table(rng.random((128, 8)))
        offset = 2 * noise.x0.to_numpy() - 1
        noise["y"] = respond(family, level + offset, rng)
        selections += bool(
            sf.sramlet("y ~ .", noise, family=family, offset=offset).selected
        )
    assert selections <= 5


def test_two_levels_of_text_and_the_estimator():
    rng = np.random.default_rng(0)
    X = table(rng.random((600, 3)))
    y = rng.binomial(1, expit(2 * np.sin(7 * X.x1)))
    labelled = X.assign(y=np.where(y, "yes", "no"))
    fit = sf.sramlet("y ~ .", labelled, family=sm.families.Binomial())
    assert fit.selected == ["x1"]
    assert "y = yes as 1" in str(fit.summary())
    model, weights = SRAMletRegressor(family="binomial"), rng.uniform(0.5, 1.5, 600)
    assert_allclose(model.fit(X, y).predict(X), fit.fittedvalues)
    fit = sf.sramlet("y ~ .", labelled, family="binomial", weights=weights)
    assert_allclose(model.fit(X, y, weights).predict(X), fit.fittedvalues)


@pytest.mark.parametrize("shape", [lambda x: x > 0.5, lambda x: abs(x - 0.5) > 0.25])
def test_separation_is_finite_and_warns(shape):
    data = table(np.random.default_rng(0).random((200, 4)))
    with pytest.warns(UserWarning, match="separate the classes"):
        fit = sf.sramlet("y ~ .", data.assign(y=shape(data.x2)), family="binomial")
    assert fit.selected == ["x2"]
    assert np.isfinite(fit.predict(which="linear")).all()
    assert fit.resid.abs().mean() < 0.1


def test_a_kept_term_that_separates_warns():
    data = simulate("poisson")
    data.loc[data.g == "a", "y"] = 0
    with pytest.warns(UserWarning, match="separate the zero counts"):
        fit_of("poisson", data, keep="g", refit=False)


def test_terms_that_are_alike_do_not_all_fail():
    rng = np.random.default_rng(0)
    for _ in range(8):
        common = rng.normal(size=60)
        data = table(common[:, None] + 0.4 * rng.normal(size=(60, 10)))
        data["y"] = rng.binomial(1, expit(2 * common))
        assert sf.sramlet("y ~ .", data, family="binomial").selected


def test_overdispersion_warns_but_shrinkage_does_not():
    with pytest.warns(UserWarning, match="quasipoisson"):
        fit_of("poisson", simulate("quasipoisson"))
    fit = fit_of("poisson", simulate("poisson"), lam=0.3, refit=False)
    assert fit.deviance > 2 * fit.nobs


def test_a_response_with_nothing_to_explain():
    data = simulate("poisson")
    with pytest.warns(UserWarning, match="nothing to explain"):
        assert fit_of("poisson", data.assign(y=0)).selected == []
    assert fit_of("quasipoisson", data.assign(y=np.exp(data.o))).selected == []


def test_too_many_atoms_stop_the_fit(monkeypatch):
    monkeypatch.setattr(likelihood, "MOST_VALUES", 0)
    monkeypatch.setattr(likelihood, "MOST_ATOMS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not fit_of("poisson", simulate("poisson")).converged


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("poisson", {"loss": "huber"}, "loss has no effect"),
        ("binomial", {"select": "sure", "sigma": 2}, "dispersion is 1"),
        ("poisson", {}, "y has negative values"),
        ("binomial", {}, "Recode it"),
    ],
)
def test_errors(family, options, message):
    with pytest.raises(ValueError, match=message):
        fit_of(family, simulate("gaussian"), **options)
