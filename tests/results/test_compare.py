"""The measures of a fit, and the comparison of several."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import sparsefit as sf
from sparsefit.families import FAMILIES

FULL = {"lam": 0, "nu": 1}
LEFT = {
    "gaussian": "log(amount)",
    "gamma": "amount",
    "binomial": "side",
    "multinomial": "g",
    "cox": "Surv(round(amount + 1), side)",
    "poisson": "few",
}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(2, 150))
    amount = np.exp(1 + x / 2) * rng.gamma(2, 0.5, 150)
    columns = {"x": x, "u": u, "amount": amount, "count": rng.poisson(amount)}
    columns |= {"few": rng.poisson(np.exp(x / 2)), "w": rng.integers(1, 3, 150)}
    side = np.where(x + rng.logistic(size=150) > 0, "yes", "no")
    return pd.DataFrame(columns | {"side": side, "g": rng.choice([*"abc"], 150)})


def fit_of(family, data, **options):
    formula = f"{LEFT.get(family, 'count')} ~ x + u"
    return sf.sbite(formula, data, family=family, **FULL, **options)


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"quasipoisson"}))
def test_likelihoods_are_those_of_statsmodels(family, data):
    weights = "w" if family in ("gaussian", "gamma", "binomial") else None
    fit = fit_of(family, data, weights=weights)
    theirs = fit.to_statsmodels()
    assert fit.llf == pytest.approx(theirs.llf, rel=1e-6)
    if family != "cox":
        bic = theirs.bic_llf if hasattr(theirs, "bic_llf") else theirs.bic
        assert_allclose([fit.aic, fit.bic], [theirs.aic, bic], rtol=1e-6)


def test_a_quasi_likelihood_has_no_value(data):
    assert np.isnan(fit_of("quasipoisson", data).aic)


@pytest.mark.parametrize("keep", [None, "x"])
def test_rsquared_is_against_the_intercept_alone(keep, data):
    fit = fit_of("gaussian", data, keep=keep, weights="w")
    assert fit.rsquared == pytest.approx(fit.to_statsmodels().rsquared)
    theirs = (fit := fit_of("binomial", data, keep=keep)).to_statsmodels()
    assert fit.rsquared == pytest.approx(1 - theirs.deviance / theirs.null_deviance)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_score_of_the_training_rows_is_their_mean_deviance(family, data):
    fit = fit_of(family, data, weights="w" if family != "poisson" else None)
    total = data["w"].sum() if family != "poisson" else len(data)
    assert fit.score(data[::-1]) == pytest.approx(fit.deviance / total)


def test_the_score_reads_new_rows_as_the_fit_read_its_own(data):
    fit, new = fit_of("binomial", data), data.query("side == 'yes'")
    assert fit.score(new) == pytest.approx(-2 * np.log(fit.predict(new)).mean())
    with pytest.warns(UserWarning, match="leaves out 1 row"):
        assert fit.score(pd.concat([new, new[:1].assign(side=None)])) == fit.score(new)
    for wrong, message in (new.assign(side="?"), "not seen"), (new[["x", "u"]], "side"):
        with pytest.raises(ValueError, match=message):
            fit.score(wrong)
    with pytest.raises(ValueError, match="depends on all the rows"):
        sf.sbite("scale(amount) ~ x", data).score(new)


def test_naive_tests_point_to_inference(fitted):
    for ask in lambda: fitted.pvalues, fitted.conf_int:
        with pytest.raises(AttributeError, match=r"inference\(\)"):
            ask()


def test_compare_repeats_the_tuning_on_shared_folds(data):
    splits = list(KFold(5).split(data))
    folds = {"select": "cv", "cv": splits} | FULL
    fits = (
        sf.subbotin_glm("amount ~ x + u", data),
        sf.sbite("amount ~ u", data, **folds),
    )
    errors = np.array(
        [
            [
                sf.subbotin_glm("amount ~ x + u", data.iloc[train]).score(
                    data.iloc[test]
                ),
                sf.sbite("amount ~ u", data.iloc[train], **FULL).score(data.iloc[test]),
            ]
            for train, test in splits
        ]
    )
    found = sf.compare(*fits)
    assert found.index.tolist() == ["subbotin_glm", "sbite"]
    assert_allclose(found["error"], errors.mean(axis=0))
    assert_allclose(found["se"], [0, np.diff(errors).std(ddof=1) / 5**0.5])
    assert_allclose(found[["terms", "df"]], [[len(f.selected), f.df] for f in fits])


@pytest.mark.parametrize("family", ["negativebinomial", "multinomial", "cox"])
def test_a_fit_ties_with_itself(family, data):
    found = sf.compare(*[fit_of(family, data)] * 2)
    assert found.index.tolist() == ["sbite 1", "sbite 2"]
    assert found["error"].min() > 0
    assert found["se"].tolist() == [0, 0]


def test_unlike_fits_are_refused(data):
    others = {
        "rows": sf.sbite("few ~ x", data[1:]),
        "responses": sf.sbite("count ~ x", data),
        "weights": sf.sbite("few ~ x", data, weights="w"),
        "families": fit_of("poisson", data),
    }
    for what, other in others.items():
        with pytest.raises(ValueError, match=f"different {what}"):
            sf.compare(sf.sbite("few ~ x", data), other)
    with pytest.raises(TypeError, match=r"compare\(\*fits\)"):
        sf.compare(list(others.values()))
