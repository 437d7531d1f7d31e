import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.linear_model import Lasso

import sparsefit as sf
from benchmarks.studies.sramlet import PAPER, draw, measure, rough, smooth, table
from sparsefit.additive import backfit, relaxation

VARIANTS = [
    {},
    PAPER,
    {"basis": "haar"},
    {"basis": "linear"},
    {"qut": "mc", "alpha": 0.2},
    {"loss": "squared"},
    {"loss": "squared", "refit": False},
    {"loss": "squared", "sigma": 0.5},
    {"loss": "huber"},
    {"select": "gcv"},
    {"select": "gcv", "loss": "huber"},
    {"select": "sure", "loss": "squared", "refit": False},
    {"keep": ["g", "wave"]},
]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((151, 4)), columns=["wave", "line", "u", "v"])
    frame["dose"] = rng.integers(6, size=151)
    frame["flag"] = rng.integers(2, size=151)
    frame["g"], frame["h"] = rng.choice(list("abc"), (2, 151))
    mean = 2 * np.sin(7 * frame.wave) + 4 * frame.line + 0.4 * (frame.dose - 2) ** 2
    y = mean + 2 * (frame.g == "b") + rng.normal(0, 0.5, 151)
    return frame.assign(y=y.round(1)).set_axis(frame.index * 2 + 5)


def test_the_default_finds_each_term_and_its_shape(data):
    before = data.copy()
    fit = sf.sramlet("y ~ .", data)
    assert_frame_equal(data, before)
    assert fit.selected == ["wave", "line", "dose", "g"]
    table = fit.summary().to_frame()
    shapes = ["nonlinear", "linear", "nonlinear", "factor"]
    assert table.loc[fit.selected, "Shape"].tolist() == shapes
    assert table.Share.sum() == pytest.approx(1)
    assert table.df.sum() + 1 == pytest.approx(fit.df)
    assert table.Slope["line"] == pytest.approx(4, abs=0.4)
    assert fit.sigma == pytest.approx(0.5, rel=0.15)
    assert "QUT aims at selection" in str(fit.summary())
    assert "select='gcv'" in str(fit.summary())

    wave, g = fit.components["wave"], fit.components["g"]
    assert np.std(wave - 2 * np.sin(7 * wave.index.to_numpy())) < 0.2
    assert g["b"] - g["a"] == pytest.approx(2, abs=0.3)
    terms = fit.predict(data, which="terms")
    assert_allclose(terms.g, g[data.g])
    assert_allclose(terms.wave, wave[data.wave])
    assert_allclose(terms.mean(), 0, atol=1e-12)
    assert_allclose(terms.sum(axis=1) + fit.intercept, fit.fittedvalues)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_row_order_and_units_change_nothing(data, options):
    fit = sf.sramlet("y ~ .", data, **options)
    assert fit.converged
    assert {"line", "g"} <= set(fit.selected) or options == PAPER
    assert_allclose(fit.predict(data), fit.fittedvalues)
    assert fit.path.chosen.sum() == 1
    assert fit.coef_path.shape == (len(fit.path), 8)

    other = data.sample(frac=1, random_state=0)
    other = other.assign(
        wave=other.wave * 1e-20, dose=other.dose + 1e9, y=other.y * 1e20
    )
    if "sigma" in options:
        options = options | {"sigma": options["sigma"] * 1e20}
    again = sf.sramlet("y ~ .", other, **options)
    assert again.selected == fit.selected
    assert_allclose(again.fittedvalues[data.index] / 1e20, fit.fittedvalues, atol=1e-4)
    assert again.sigma / 1e20 == pytest.approx(fit.sigma, rel=1e-4)


def test_column_order_and_factor_coding_change_nothing(data):
    fit = sf.sramlet("y ~ .", data)
    other = sf.sramlet(
        "y ~ h + C(g, contr.sum) + flag + dose + v + u + line + wave", data
    )
    assert_allclose(other.fittedvalues, fit.fittedvalues, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, PAPER, {"select": "sure", "sigma": 0.5}], ids=str
)
def test_the_path_describes_the_fit_and_pickles_survive(data, options):
    fit = sf.sramlet("y ~ .", data, **options)
    if "select" not in options:
        assert fit.path.deviance.iloc[-1] == pytest.approx(fit.resid @ fit.resid)
        assert_allclose(fit.at().fittedvalues, fit.fittedvalues, atol=1e-6)
    else:
        path = fit.path
        sure = (path.deviance + 2 * 0.25 * path.df) / 151 - 0.25
        assert_allclose(path.criterion, sure)
    assert fit.at(lam=1).selected == []
    copy = pickle.loads(pickle.dumps(fit))
    assert_series_equal(copy.predict(data), fit.predict(data))
    assert str(copy.summary()) == str(fit.summary())


def test_a_path_point_is_the_fit_at_its_lam(data):
    data = data[["y", "wave", "line", "dose", "u"]]
    fit = sf.sramlet("y ~ .", data, select="gcv", **PAPER)
    path = fit.path
    assert_allclose(path.criterion, 151 * path.deviance / (151 - path.df) ** 2)
    assert path.criterion.idxmin() == path.chosen.idxmax()
    fixed = sf.sramlet("y ~ .", data, lam=fit.lam, **PAPER)
    assert_allclose(fixed.fittedvalues, fit.fittedvalues, atol=0.01)
    grid = sf.sramlet("y ~ .", data, select="gcv", lam=[0.2, 0.3, 0.25], **PAPER)
    assert grid.path.lam.tolist() == [0.3, 0.25, 0.2]


def test_gcv_keeps_to_the_lams_that_are_given(data):
    fit = sf.sramlet("y ~ wave + line + u", data, select="gcv")
    assert_series_equal(fit.at(lam=fit.lam).fittedvalues, fit.fittedvalues)
    for lam in 0.2, 0.4:
        assert_allclose(fit.at(lam=lam).path.lam, lam)


def test_backfitting_stops_early_only_once_it_has_settled(data, monkeypatch):
    fit = sf.sramlet("y ~ .", data)
    monkeypatch.setattr(backfit, "SETTLED", 0)
    gap = np.abs(sf.sramlet("y ~ .", data).fittedvalues - fit.fittedvalues).max()
    assert 0 < gap < 1e-3 * fit.sigma


def test_lines_alone_are_the_lasso_and_then_least_squares(data):
    formula, x = "y ~ wave + line + u + v", data[["wave", "line", "u", "v"]]
    x = (x - x.mean()) / (x.std(ddof=0) * np.sqrt(151))
    lasso = Lasso(alpha=2 / 151, tol=1e-12).fit(x, data.y)
    fit = sf.sramlet(formula, data, basis="linear", loss="squared", lam=2, refit=False)
    assert_allclose(fit.fittedvalues, lasso.predict(x), atol=1e-6)
    refitted = sf.sramlet(formula, data, basis="linear")
    assert_allclose(refitted.fittedvalues, refitted.to_statsmodels().fittedvalues)


def test_keep_and_offset(data):
    fit = sf.sramlet("y ~ .", data, keep=["u", "h"], offset="line", lam=1)
    ols = smf.ols("I(y - line) ~ u + h", data).fit()
    assert fit.selected == ["u", "h"]
    assert_allclose(fit.predict(data), ols.fittedvalues + data.line)
    assert (fit.df, fit.sigma) == pytest.approx((4, np.sqrt(ols.scale)))
    shapes = sf.sramlet("y ~ .", data, keep=["u", "wave"]).summary().to_frame().Shape
    assert shapes[["u", "wave"]].tolist() == ["linear", "nonlinear"]


def test_prediction_beyond_the_range_and_with_gaps(data):
    fit = sf.sramlet("y ~ wave + u", data, **PAPER)
    new = pd.DataFrame({"wave": [-5, data.wave.min(), np.nan]})
    far, edge, gap = fit.predict(new)
    assert far == edge
    assert np.isnan(gap)


def test_splines_and_interactions_enter_whole(data):
    fit = sf.sramlet("y ~ bs(wave, df=6) + line:g + u", data)
    assert fit.selected == ["bs(wave, df=6)", "line:g"]
    assert_allclose(fit.fittedvalues, fit.to_statsmodels().fittedvalues)
    assert fit.components["line:g"].index.equals(data.index)


@pytest.mark.parametrize("options", VARIANTS[:-1], ids=str)
def test_degenerate_problems(data, options):
    assert sf.sramlet("y ~ 1", data, **options).df == 1
    constant = sf.sramlet("y ~ line + g", data.assign(y=3.0), **options)
    assert constant.selected == []
    assert_allclose(constant.fittedvalues, 3)
    for rows in (3, 4, 7):
        tiny = sf.sramlet("y ~ wave + line + dose", data.head(rows), **options)
        assert np.isfinite([*tiny.fittedvalues, tiny.sigma]).all()
        assert str(tiny.summary())


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"loss": "huber"}], ids=str)
def test_an_exact_fit_with_constant_and_copied_columns(data, options):
    data = data.assign(y=2 * data.line - data.u, one=1.0, copy=3 - data.line)
    fit = sf.sramlet("y ~ .", data, **options)
    assert fit.selected == ["line", "u"]
    assert_allclose(fit.resid, 0, atol=1e-6)
    assert "constant or as duplicates: 'one', 'copy'" in str(fit.summary())


@pytest.mark.parametrize("curve", [np.sin, np.log, lambda x: 1.0 * (x > 1)])
def test_a_curve_without_noise_is_alone(curve):
    x = np.random.default_rng(0).lognormal(size=(500, 20))
    frame = pd.DataFrame(x).add_prefix("x").assign(y=curve(x[:, 0]))
    fit = sf.sramlet("y ~ .", frame)
    assert fit.selected == ["x0"]
    assert_allclose(fit.resid, 0, atol=0.01)


def test_a_tiny_lam_warns(data):
    with pytest.warns(UserWarning, match="(?i)raise (lam|it)"):
        fit = sf.sramlet("y ~ wave + line", data, lam=1e-3, refit=False)
    assert_allclose(fit.resid, 0, atol=1e-4)


def test_a_large_interpolation_is_given_up():
    with pytest.warns(UserWarning, match="fit y exactly"):
        fit = sf.sramlet("y ~ .", draw(rough, 512, 50, 0), lam=0.02, **PAPER)
    assert not fit.converged


def test_a_fit_that_stops_early_says_so(data, monkeypatch):
    monkeypatch.setattr(relaxation, "MOST_SCANS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        fit = sf.sramlet("y ~ .", data)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


def test_monte_carlo_is_the_same_on_any_workers(data):
    def lam(**options):
        return sf.sramlet("y ~ .", data, qut="mc", **options).lam

    serial = lam()
    assert lam(n_jobs=2) == serial != lam(random_state=1)
    assert serial == pytest.approx(sf.sramlet("y ~ .", data).lam, rel=0.03)


def test_tied_noise_sorted_by_the_response_is_rarely_selected():
    selections = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        noise = pd.DataFrame(rng.integers(4, size=(60, 5))).add_prefix("x")
        noise["y"] = np.sort(rng.normal(size=60))
        selections += bool(sf.sramlet("y ~ .", noise).selected)
    assert selections <= 15


def test_accuracy_on_the_papers_design():
    assert measure(rough, 1024, 100, 10, **PAPER)[0] == pytest.approx(25.7, rel=0.05)
    for rows, most in [(1024, 2), (777, 3)]:
        error, fdr, tpr, _ = measure(rough, rows, 100, 4)
        assert error < most
        assert fdr <= 0.1
        assert tpr == 1


def test_huber_resists_outliers_of_any_size():
    error, fdr, tpr, sigma = measure(smooth, 500, 20, 4, 0.05, loss="huber")
    assert (error < 0.08, fdr <= 0.1, tpr, round(sigma, 1)) == (True, True, 1, 1)
    data = draw(smooth, 300, 10, 0)
    fits = [
        sf.sramlet("y ~ .", data.assign(y=np.r_[wild, data.y[1:]]), loss="huber")
        for wild in (1e3, 1e30)
    ]
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=1e-4)


@pytest.mark.parametrize("options", [{}, PAPER, {"loss": "squared"}], ids=str)
def test_heavy_tailed_noise_is_rarely_selected(options):
    fits = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        noise = table(rng.random((128, 10))).assign(y=rng.standard_t(3, 128))
        fits.append(sf.sramlet("y ~ .", noise, **options))
    assert sum(bool(fit.selected) for fit in fits) <= 5
    raised = next(fit for fit in fits if "raised for heavy" in str(fit.summary()))
    assert raised.at().selected == []
    assert raised.at(lam=0.99 * raised.lam).path.n_selected[0] > 0


def test_one_outlier_neither_hides_terms_nor_selects_any():
    data = draw(smooth, 300, 10, 0)
    data.loc[0, "y"] = 100
    assert sf.sramlet("y ~ .", data).selected == ["x0", "x1", "x2", "x3"]


def test_a_term_selected_by_one_outlier_is_pointed_out():
    data = draw(smooth, 300, 10, 0)
    assert "Resting on" not in str(sf.sramlet("y ~ .", data).summary())
    data.loc[0, "y"] = 100
    assert "loss='huber'" in str(sf.sramlet("y ~ .", data).summary())


def test_gcv_predicts_meatspec():
    meat = sf.datasets.load_meatspec().sample(frac=1, random_state=0)
    fit = sf.sramlet("fat ~ .", meat[:128], select="gcv")
    assert np.mean((fit.predict(meat[128:]) - meat.fat[128:]) ** 2) < 14  # their lasso
    assert fit.path.weight.sum() == pytest.approx(1)
    # At the lam that suits the lines, wavelets would pass through every row.
    assert_allclose(fit.at().fittedvalues, fit.fittedvalues, atol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "cv"}, "Choose from 'qut', 'gcv', 'sure'"),
        ({"basis": "bior2.2"}, "not orthonormal"),
        ({"basis": "lineer"}, "'linear'"),
        ({"basis": []}, "each once"),
        ({"basis": ["haar", "haar"]}, "each once"),
        ({"lam": 0}, "above 0"),
        ({"lam": [0.1, 0.2]}, "does not search a grid"),
        ({"lam": 0.2, "alpha": 0.1}, "alpha has no effect"),
        ({"select": "gcv", "refit": False, "qut": "mc"}, "qut has no effect"),
        ({"sigma": 1}, "sigma has no effect"),
        ({"select": "sure", "loss": "huber"}, "does not work with loss='huber'"),
        ({"alpha": 1}, "strictly between"),
        ({"alpha": 1e-6, "qut": "mc"}, "too many draws"),
    ],
    ids=str,
)
def test_options_that_make_no_sense(data, options, message):
    with pytest.raises(ValueError, match=message):
        sf.sramlet("y ~ .", data, **options)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("formula", ["y ~ 0 + .", "y ~ 0 + wave + line"])
def test_without_an_intercept_the_terms_are_the_whole_fit(data, formula, options):
    options = {"keep": "line"} if "keep" in options else options
    fit = sf.sramlet(formula, data.assign(y=data.y - data.y.mean()), **options)
    assert fit.intercept == 0
    assert "Without an intercept" in str(fit.summary())
    assert "wave" in fit.selected or options == {"basis": "linear"}
    assert_allclose(fit.predict(data, which="terms").sum(axis=1), fit.fittedvalues)
    assert fit.deviance == pytest.approx(np.square(fit.resid).sum())
    for name, curve in fit.components.items():
        assert_allclose(curve[data[name]], fit.predict(which="terms")[name])


@pytest.mark.parametrize("terms", ["line", "g + line"])
def test_lines_without_an_intercept_are_least_squares_through_zero(data, terms):
    data = data.assign(y=data.y + 5 + 10 * data.line)
    fit = sf.sramlet(f"y ~ 0 + {terms}", data, basis="linear")
    assert_allclose(fit.fittedvalues, smf.ols(f"y ~ 0 + {terms}", data).fit().predict())


def test_models_that_cannot_be_fitted(data):
    with pytest.raises(ValueError, match="two rows more"):
        sf.sramlet("y ~ line", data.head(2))
