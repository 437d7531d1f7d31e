"""Classes, survival times, overdispersed counts and amounts, in every model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sparsefit as sf
from tests.families.data import OTHER_FAMILIES, simulate

MODELS = [sf.sbite, sf.subbotin_glm, sf.elastic_net, sf.autofit]
SIGNALS = {"x0", "x1", "x2"}


def unpenalised(formula, data, family, **options):
    return sf.elastic_net(formula, data, family=family, lam=0, l1_ratio=1, **options)


def columns(data):
    return data.filter(regex=r"^x")


def test_multinomial_without_a_penalty_is_mnlogit():
    formula, data = simulate("multinomial", 200, 4)
    fit = unpenalised(formula, data, "multinomial")
    peer = sm.MNLogit(data.y, sm.add_constant(columns(data))).fit(disp=0)
    assert list(fit.params) == list("abc")
    assert_allclose(fit.params.sum(axis=1), 0, atol=1e-12)
    assert_allclose(
        fit.params[["b", "c"]].sub(fit.params.a, axis=0), peer.params, atol=1e-7
    )
    assert_allclose(fit.predict(data), peer.predict(), atol=1e-8)
    assert fit.deviance == pytest.approx(-2 * peer.llf)
    assert_allclose(fit.to_statsmodels().params, peer.params, atol=1e-7)
    assert fit.predict(data, "class").equals(fit.predict(data).idxmax(axis=1))


def test_cox_without_a_penalty_is_phreg():
    _, data = simulate("cox", 200, 3)
    rng = np.random.default_rng(0)
    data["start"] = rng.integers(0, 3, 200)
    data["time"] = data.start + np.ceil(4 * data.time)
    data["site"], data["known"] = rng.choice(list("pq"), 200), rng.normal(size=200)
    formula = "Surv(start, time, event) ~ . + strata(site) + offset(known)"
    fit = unpenalised(formula, data, "cox")
    arguments = data.event, data.start + 0.5, data.site, data.known.to_numpy(), "efron"
    peer = sm.PHReg(data.time, columns(data), *arguments).fit()
    assert list(fit.params.index) == ["x0", "x1", "x2"]
    assert_allclose(fit.params, peer.params, atol=1e-7)
    assert_allclose(fit.to_statsmodels().params, peer.params, atol=1e-7)
    assert_allclose(fit.summary().to_frame()["Hazard ratio"], np.exp(peer.params), 1e-6)
    assert_allclose(fit.resid.groupby(data.site).sum(), 0, atol=1e-9)


def test_survival_curves_are_breslows_in_each_stratum():
    _, data = simulate("cox", 120, 3)
    data["site"] = np.resize(list("pq"), 120)
    fit = sf.sbite("Surv(time, event) ~ . + strata(site)", data, family="cox")
    new, times = data[:4].assign(site=["p", "q", "q", None]), [0, 0.5, 2]
    curves, risks = fit.predict(new, "survival", times=times), fit.predict(data)
    for row in range(3):
        own = data[data.site == new.site[row]]
        steps = [1 / risks[own.index[own.time >= t]].sum() for t in own.time]
        hazards = [np.sum(steps * own.event * (own.time <= t)) for t in times]
        assert_allclose(curves.loc[row], np.exp(-risks[row] * np.array(hazards)))
    assert curves.loc[3].isna().all()
    assert fit.predict(which="survival").shape == (120, data.event.sum())


@pytest.mark.parametrize("width", [3, 30])
def test_negative_binomial_without_a_penalty_is_statsmodels(width):
    formula, data = simulate("negativebinomial", 300, width, size=0.5)
    offset = np.random.default_rng(0).normal(0, 0.2, 300)
    fit = unpenalised(formula, data, "negativebinomial", offset=offset)
    model = sm.NegativeBinomial(data.y, sm.add_constant(columns(data)), offset=offset)
    peer = model.fit(model.fit(disp=0, maxiter=500).params, "newton", disp=0)
    assert_allclose(fit.params, peer.params[:-1], atol=1e-7)
    assert f"alpha = {peer.params.iloc[-1]:.4g}" in str(fit.summary())
    assert_allclose(fit.to_statsmodels().params, peer.params, atol=1e-7)


def test_negative_binomial_without_overdispersion_is_poisson():
    data = pd.DataFrame({"x": np.arange(40.0), "y": 5 + np.arange(40) // 10})
    fit = unpenalised("y ~ x", data, "negativebinomial")
    assert_allclose(fit.params, unpenalised("y ~ x", data, "poisson").params, 1e-6)
    assert_allclose(fit.to_statsmodels().params, fit.params, 1e-6)


def test_gamma_without_a_penalty_is_statsmodels():
    formula, data = simulate("gamma", 200, 4)
    weights, family = np.linspace(1, 3, 200), sm.families.Gamma(sm.families.links.Log())
    fit = unpenalised(formula, data, family, weights=weights)
    model = sm.GLM(data.y, sm.add_constant(columns(data)), family, var_weights=weights)
    peer = model.fit(tol=1e-13)
    assert_allclose(fit.params, peer.params, atol=1e-6)
    assert (fit.deviance, fit.sigma**2) == pytest.approx((peer.deviance, peer.scale))


def test_multinomial_weights_count_rows():
    formula, data = simulate("multinomial", 60, 4)
    counts, options = (
        np.resize([1, 2, 3], 60),
        {"family": "multinomial", "lam": [2, 0.5]},
    )
    repeated = sf.lasso_path(formula, data.loc[data.index.repeat(counts)], **options)
    assert_allclose(
        sf.lasso_path(formula, data, weights=counts, **options), repeated, atol=1e-7
    )


@pytest.mark.parametrize("ratio", [1, 0.3, 0])
@pytest.mark.parametrize("family", ["multinomial", "cox"])
def test_wide_paths_meet_their_optimality_conditions(family, ratio):
    formula, data = simulate(family, 40, 120)
    X = columns(data).to_numpy()
    norms = (X.std(axis=0) * 40**0.5)[:, None]
    lams = np.geomspace(2, 0.4, 6)
    path = sf.lasso_path(formula, data, family=family, lam=lams, l1_ratio=ratio)
    for lam, params in path.iterrows():
        if family == "cox":
            beta = params.to_numpy()[:, None]
            pull = sm.PHReg(data.time, X, data.event).score(beta[:, 0])[:, None]
        else:
            table = params.to_numpy().reshape(3, -1).T
            beta, lam = table[1:], lam * 2**0.5
            odds = np.exp(table[0] + X @ beta)
            pull = X.T @ (
                pd.get_dummies(data.y).to_numpy() - odds / odds.sum(1, keepdims=True)
            )
        z = beta * norms + pull / norms
        shrink = np.maximum(
            1 - lam * ratio / np.linalg.norm(z, axis=1, keepdims=True), 0
        )
        assert_allclose(
            shrink * z / (1 + lam * (1 - ratio) / 40**0.5), beta * norms, atol=1e-6
        )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("family", OTHER_FAMILIES)
def test_every_model_gives_a_whole_result(family, model):
    formula, data = simulate(family, 300, 5)
    data["g"] = np.resize(list("uvw"), 300)
    fit = pickle.loads(pickle.dumps(model(formula, data, family=family)))
    assert set(fit.selected) >= SIGNALS
    assert fit.converged
    assert family in str(fit.summary())
    assert_allclose(fit.predict(data), fit.fittedvalues)
    assert fit.predict(data.assign(x0=np.nan)[:2]).isna().to_numpy().all()
    assert len(fit.coef_path) == len(fit.path)
    assert fit.to_statsmodels().params.size
    for kind in "criterion", "residuals":
        assert fit.plot(kind, Figure().subplots()).has_data()
    assert fit.plot("components", Figure().subplots(), terms="x0").has_data()
    if model is not sf.autofit:
        assert fit.plot("path", Figure().subplots()).has_data()
        assert_allclose(fit.at(lam=fit.lam).params, fit.params, atol=1e-5)


@pytest.mark.parametrize("family", OTHER_FAMILIES)
def test_selection_finds_clear_signals_among_many_columns(family):
    formula, data = simulate(family, 200, 300, size=1.2)
    selected = set(sf.subbotin_glm(formula, data, family=family).selected)
    assert selected >= SIGNALS
    assert len(selected) <= 4
    assert set(sf.sbite(formula, data, family=family).selected) >= SIGNALS
    formula, noise = simulate(family, 200, 300, size=0)
    assert not sf.subbotin_glm(formula, noise, family=family).selected


@pytest.mark.parametrize("family", OTHER_FAMILIES)
def test_resampling_and_folds_tell_signals_from_idle_terms(family):
    formula, data = simulate(family, 300, 6)
    fit = sf.subbotin_glm(formula, data, family=family, nu=1, select="cv1se", cv=4)
    assert set(fit.selected) >= SIGNALS
    assert (fit.stability(n_splits=2)[list(SIGNALS)] == 1).all()
    table = fit.inference(n_splits=4)
    assert set(table.index[table.pvalue < 0.05]) == SIGNALS


@pytest.mark.parametrize("family", ["multinomial", "gamma", "negativebinomial"])
def test_leave_one_out_is_close_to_folds_of_one_row(family):
    formula, data = simulate(family, 80, 5)
    options = {"family": family, "lam": 0.7, "l1_ratio": 0.2}
    real = sf.elastic_net(formula, data, select="cv", cv=80, **options)
    assert real.path.loo.item() == pytest.approx(real.path.criterion.item(), rel=0.02)
    assert real.deviance / 80 < 0.93 * real.path.loo.item()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.filterwarnings("ignore:The selected terms separate")
def test_a_rare_class_is_fitted_and_survives_folds(model):
    formula, data = simulate("multinomial", 100, 4)
    data.loc[0, "y"] = "rare"
    options = {} if model is sf.autofit else {"select": "cv", "cv": 3}
    options |= {"nu": 1} if model in (sf.sbite, sf.subbotin_glm) else {}
    fit = model(formula, data, family="multinomial", **options)
    assert np.isfinite(fit.predict(data)).all().all()
    assert fit.predict(data)["rare"].mean() == pytest.approx(0.01, abs=0.005)


@pytest.mark.parametrize("family", ["multinomial", "cox"])
def test_separation_gives_finite_estimates_and_a_warning(family):
    x = np.arange(30.0)
    data = pd.DataFrame({"x": x, "y": x // 10, "time": 40 - x, "event": 1})
    formula = "Surv(time, event) ~ x" if family == "cox" else "y ~ x"
    with pytest.warns(UserWarning, match="separate|converge"):
        fit = unpenalised(formula, data, family)
    assert np.isfinite(fit.params).to_numpy().all()
    assert "separate" in str(fit.summary())


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (False, True), ("alive", "dead")])
def test_an_event_may_have_any_two_codes(codes):
    formula, data = simulate("cox", 60, 3)
    coded = data.assign(event=[codes[int(each)] for each in data.event])
    assert_allclose(
        unpenalised(formula, coded, "cox").params,
        unpenalised(formula, data, "cox").params,
    )


def test_surv_takes_code_and_backticks_and_bears_a_shift():
    formula, data = simulate("cox", 60, 3)
    other = data.rename(columns={"time": "days, all"}).assign(x0=data.x0 + 1e6)
    fit = unpenalised("Surv(`days, all`, event == True) ~ .", other, "cox")
    plain = unpenalised(formula, data, "cox")
    assert_allclose(fit.params, plain.params, 1e-6)
    assert_allclose(
        fit.predict(which="survival"), plain.predict(which="survival"), atol=1e-6
    )


SURV = "Surv(time, event) ~ x"


@pytest.mark.parametrize(
    ("formula", "family", "changes", "message"),
    [
        (SURV, "cox", {"time": [-1, 2, 3, 4]}, "'time' has negative"),
        (SURV, "cox", {"time": [np.nan, 2, 3, 4]}, "'time' is missing"),
        (SURV, "cox", {"time": list("abcd")}, "'time'"),
        (SURV, "cox", {"event": 0}, "event event is 0 in every row"),
        (SURV, "cox", {"event": [0, 1, 2, 1]}, "'event' must have two levels"),
        (SURV, "gaussian", {}, "family='cox'"),
        ("Surv(x, time, event) ~ y", "cox", {"x": 2}, "must come after 'x'"),
        ("Surv(time) ~ x", "cox", {}, r"Write Surv\(time, event\)"),
        (SURV + " + time", "cox", {}, "also a predictor"),
        (SURV + ":strata(y)", "cox", {}, "interaction"),
        ("time ~ x", "cox", {}, "need a response such as Surv"),
        ("time ~ x + strata(y)", "gaussian", {}, "need a response such as Surv"),
        ("event ~ x", "gamma", {}, "event is zero or negative"),
        ("y ~ x", "negativebinomial", {"y": -1}, "y has negative"),
        ("y ~ x", "multinomial", {"y": "a"}, "'y' must have from 2"),
        ("y ~ x", "multinomial", {"y": [0.5, 1, 2, 3]}, "no classes"),
        ("y ~ x + offset(time)", "multinomial", {}, "offset has no effect"),
        ("y ~ x", sm.families.NegativeBinomial(alpha=2), {}, "estimates its alpha"),
    ],
)
def test_a_bad_response_is_refused_by_name(formula, family, changes, message):
    data = {
        "time": [1, 2, 3, 4],
        "event": [1, 0, 1, 1],
        "x": [0, 1, 1, 0],
        "y": [0, 1, 2, 0],
    }
    with pytest.raises(ValueError, match=message):
        sf.sbite(formula, pd.DataFrame(data).assign(**changes), family=family)


def test_predict_refuses_what_the_family_does_not_have():
    formula, data = simulate("gamma", 40, 3)
    fit = sf.sbite(formula, data, family="gamma")
    for options in {"which": "class"}, {"which": "survival"}, {"times": [1]}:
        with pytest.raises(ValueError, match=r"family='gamma'|no effect"):
            fit.predict(data, **options)
