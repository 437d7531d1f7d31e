import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lasso
from sklearn.model_selection import KFold

import sparsefit as sf
from benchmarks.designs import groups_of
from tests.references import (
    divergence,
    lasso_violation,
    sbite_fixed_point,
    simulate,
    split,
)

PROSTATE = sf.datasets.load_prostate()


@pytest.mark.parametrize(
    ("nu", "params", "df", "sure"),
    [
        (1, [361575, 518835, 341314, -146, 49553, 563691, 0, 0, 2132], 7, 6.22451),
        (2, [369739, 559409, 353700, -1298, 48595, 586793, 0, 0, 511], 7.4134, 6.55867),
    ],
)
def test_prostate_values_of_an_independent_implementation(nu, params, df, sure):
    fit = sf.sbite("lpsa ~ .", PROSTATE, lam=1, nu=nu, sigma=0.7)
    np.testing.assert_allclose(fit.params * 1e6, params, atol=0.5)
    assert fit.df == pytest.approx(df, abs=5e-5)
    assert fit.path.criterion[0] == pytest.approx(sure, abs=5e-6)


@pytest.mark.parametrize("scale", ["sigma", "unit"])
@pytest.mark.parametrize(("nu", "s"), [(1, 2), (2, 1), (1.5, 1.8), (4, 3.8)])
def test_is_the_fixed_point_of_the_papers_iteration(nu, s, scale):
    data, sizes = simulate(50, 11), [2, 1, 3, 1, 4]
    options = {"lam": 0.9, "nu": nu, "s": s, "sigma": 1.2}
    fit = sf.sbite("y ~ .", data, groups=groups_of(sizes), scale=scale, **options)
    expected = sbite_fixed_point(
        *split(data), sizes, np.linalg.pinv, rescale=scale == "sigma", **options
    )
    np.testing.assert_allclose(fit.params.iloc[1:], expected, atol=1e-9)


@pytest.mark.parametrize("pilot", ["ols", "ridge", "lasso"])
@pytest.mark.parametrize("sizes", [[1] * 6, [2, 1, 3], [1] * 30, [2, 1, 3] * 5])
def test_df_equals_finite_differences(pilot, sizes):
    data = simulate(20, sum(sizes), size=2)
    options = {"lam": 0.9, "nu": 2, "sigma": 1, "groups": groups_of(sizes)}
    options |= {"pilot": pilot, "scale": "sigma" if len(sizes) % 2 else "unit"}
    if pilot == "ols" and sum(sizes) > 20:
        with pytest.raises(ValueError, match="Choose from 'auto', 'ridge', 'lasso'"):
            sf.sbite("y ~ .", data, **options)
        return
    fit = sf.sbite("y ~ .", data, **options)
    assert fit.selected
    numeric = divergence(lambda d: sf.sbite("y ~ .", d, **options).fittedvalues, data)
    assert fit.df == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize("pilot", ["ols", "ridge", "lasso"])
def test_df_with_weights_kept_terms_and_dependent_columns(pilot):
    data = simulate(20, 6, size=2).eval("x5 = x0 + x1")
    options = {"lam": 0.7, "nu": 3, "sigma": 1, "keep": "x2", "pilot": pilot}
    options["weights"] = np.linspace(0.5, 2, 20)
    numeric = divergence(lambda d: sf.sbite("y ~ .", d, **options).fittedvalues, data)
    assert sf.sbite("y ~ .", data, **options).df == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_nu_one_is_the_group_lasso(family):
    data, sizes = simulate(120, 9, family=family, size=0.6), [2, 1, 3, 3]
    sigma = {"sigma": 1} if family == "gaussian" else {}
    options = {"family": family, "groups": groups_of(sizes), "scale": "unit", **sigma}
    fit = sf.sbite("y ~ .", data, lam=1.1, nu=1, **options)
    mean = data.y.mean()
    variance = {"gaussian": 1, "poisson": mean, "binomial": mean * (1 - mean)}[family]
    lam = 1.1 * np.sqrt(variance)
    assert lasso_violation(*split(data), fit.params, lam, sizes, family) < 1e-9


def test_s_one_is_the_adaptive_lasso():
    data = simulate(80, 8)
    X, y = split(data)
    norms = np.linalg.norm(X - X.mean(axis=0), axis=0)
    pilot = np.abs(sm.OLS(y, sm.add_constant(X / norms)).fit().params[1:])
    peer = Lasso(1.5**2 / 80, tol=1e-14, max_iter=10**5).fit(X / norms * pilot, y)
    fit = sf.sbite("y ~ .", data, lam=1.5, nu=2, s=1, sigma=1, scale="unit")
    np.testing.assert_allclose(
        fit.params.iloc[1:], peer.coef_ * pilot / norms, atol=1e-9
    )


@pytest.mark.parametrize("weights", [None, np.linspace(0.2, 5, 97)])
@pytest.mark.parametrize("pilot", ["ols", "lasso"])
def test_lam_zero_is_least_squares(weights, pilot):
    fit = sf.sbite("lpsa ~ .", PROSTATE, lam=0, weights=weights, pilot=pilot)
    X = sm.add_constant(PROSTATE.drop(columns="lpsa"))
    peer = sm.WLS(PROSTATE.lpsa, X, 1.0 if weights is None else weights).fit()
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-9)
    assert (fit.df, fit.sigma) == pytest.approx((9, np.sqrt(peer.scale)))


@pytest.mark.parametrize("select", ["sure", "gsure", "aic", "bic"])
def test_criteria_follow_their_definitions(select):
    fit = sf.sbite("lpsa ~ .", PROSTATE, select=select)
    path, variance = fit.path, fit.sigma**2
    expected = {
        "sure": path.deviance - 97 * variance + 2 * variance * path.df,
        "gsure": path.deviance / 97 / (1 - path.df / 97) ** 2,
        "aic": path.deviance / variance + 2 * path.df,
        "bic": path.deviance / variance + np.log(97) * path.df,
    }
    np.testing.assert_allclose(path.criterion, expected[select])
    assert path.criterion[path.chosen].item() == pytest.approx(path.criterion.min())
    assert fit.deviance == pytest.approx(np.sum(fit.resid**2))


def test_cross_validation_refits_the_whole_procedure():
    options, folds = {"nu": 2, "sigma": 0.7}, KFold(3, shuffle=True, random_state=0)
    fit = sf.sbite("lpsa ~ .", PROSTATE, lam=[0.5, 2], select="cv", cv=folds, **options)
    for lam, criterion in zip(fit.path.lam, fit.path.criterion, strict=True):
        errors = []
        for train, test in folds.split(PROSTATE):
            scaled, held = lam * np.sqrt(len(train) / 97), PROSTATE.iloc[test]
            part = sf.sbite("lpsa ~ .", PROSTATE.iloc[train], lam=scaled, **options)
            errors += list(held.lpsa - part.predict(held))
        assert criterion == pytest.approx(np.mean(np.square(errors)), rel=1e-6)


def test_cross_validation_repeats_whatever_n_jobs_is():
    data = simulate(40, 60)
    one, two = (sf.sbite("y ~ .", data, select="cv", cv=4, n_jobs=k) for k in (1, 2))
    assert one.path.equals(two.path)


def test_spectra_converge_at_every_point():
    fit = sf.sbite("fat ~ .", sf.datasets.load_meatspec())
    assert fit.converged
    assert np.isfinite(fit.path.criterion).all()
    assert np.mean(fit.resid**2) < 6


def test_wide_default_finds_the_signals_within_the_cap():
    fit = sf.sbite("y ~ .", simulate(100, 1000, rho=0, signals=5))
    assert {f"x{j}" for j in range(5)} <= set(fit.selected)
    assert len(fit.selected) < 15
    assert fit.path.df.max() <= 50


def test_guard_empties_most_fits_of_noise_and_says_so():
    fits = [sf.sbite("y ~ .", simulate(60, 300, seed, size=0)) for seed in range(30)]
    assert np.mean([not fit.selected for fit in fits]) >= 0.8
    assert any("guard" in str(fit.summary()) for fit in fits)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"select": "bic", "pilot": "ridge"},
        {"select": "cv", "cv": 3, "nu": 2},
        {"pilot": "lasso"},
    ],
)
def test_glms_select_the_true_group(family, options):
    data = simulate(300, 9, family=family, size=0.6)
    fit = sf.sbite("y ~ .", data, family=family, groups=groups_of([3] * 3), **options)
    assert fit.converged
    assert fit.selected[:3] == ["x0", "x1", "x2"]
    assert fit.params.iloc[4:].abs().max() < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "slic"}, "Choose from 'auto', 'sure'"),
        (
            {"select": "sure", "family": "poisson"},
            "does not work with family='poisson'",
        ),
        ({"sigma": 1, "family": "poisson"}, "sigma has no effect"),
        ({"family": sm.families.Poisson(sm.families.links.Sqrt())}, "canonical link"),
        ({"family": sm.families.Gamma()}, "only with one link, log"),
        ({"family": sm.families.Tweedie()}, "family='tweedie' is not known"),
        ({"cv": 5}, "cv has no effect"),
        ({"select": "cv", "cv": 500}, "more folds"),
        ({"select": "cv", "cv": [([0, 1], [900])]}, "positions"),
        ({"nu": 0.5}, "nu must be between 1 and 20"),
        ({"s": 0}, "s must be"),
        ({"lam": [1, -1]}, "lam must be"),
    ],
)
def test_senseless_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sf.sbite("y ~ .", simulate(30, 3, family="poisson"), **options)


def test_classes_that_all_columns_together_separate_get_a_small_model():
    from sklearn.datasets import load_breast_cancer

    data = load_breast_cancer(as_frame=True).frame
    fit = sf.sbite("target ~ .", data, family="binomial")  # and gives no warning
    assert "pilot: lasso" in str(fit.summary())
    assert len(fit.selected) <= 15
    assert 10 < fit.deviance < 100


@pytest.mark.parametrize("model", [sf.sbite, sf.autofit])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_terms_with_next_to_no_effect_are_named(model, unit):
    meat = sf.datasets.load_meatspec()[:172]
    fit = model("fat ~ .", meat.assign(fat=meat.fat * unit))
    (note,) = [each for each in fit.summary().notes if "next to no effect" in each]
    z = (fit.params * meat.std() * 172**0.5 / fit.sigma)[fit.selected].abs()
    assert z.min() < 0.01
    assert [term in note for term in map(repr, z.index)] == list(z < 0.01)
