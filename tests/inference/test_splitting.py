import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.signal import lfilter

import sparsefit as sf
from sparsefit._runtime import QUIET
from sparsefit.families import FAMILIES
from sparsefit.formula import build_sample
from sparsefit.inference.halves import Half, split
from sparsefit.inference.held_out import run_tests
from sparsefit.inference.neighbours import find_neighbours
from sparsefit.inference.splitting import aggregate, combine, interval, multi_split

quick = settings(derandomize=True, deadline=None, max_examples=40)


def by_definition(pvalues, n_splits):
    """Equations 2.2 and 2.3 of Meinshausen, Meier and Bühlmann, on a fine grid."""
    padded = np.r_[pvalues, np.ones(n_splits - len(pvalues))]
    gammas = np.r_[np.linspace(0.05, 1, 200), np.arange(n_splits + 1) / n_splits]
    gammas = gammas[gammas >= 0.05] - 1e-12
    quantiles = np.quantile(padded, gammas, method="inverted_cdf")
    return min(1, (1 - np.log(0.05)) * np.min(quantiles / gammas))


@quick
@given(st.lists(st.floats(0, 9), max_size=30), st.integers(2, 90))
def test_aggregation_is_the_papers(logs, extra):
    pvalues, n_splits = np.exp(-np.array(logs)), len(logs) + extra
    assert aggregate(pvalues, n_splits) == pytest.approx(
        by_definition(pvalues, n_splits)
    )


@quick
@given(st.integers(0, 999), st.integers(3, 50), st.floats(0.001, 0.3))
def test_an_interval_ends_where_the_test_starts_to_reject(seed, count, alpha):
    rng = np.random.default_rng(seed)
    estimates, errors = rng.normal(0, 0.5, count), rng.uniform(1, 2, count)
    dofs, tested = rng.choice([5, 40, np.inf], count), rng.integers(1, 9, count)
    for bound in interval(estimates, errors, dofs, tested, 50, alpha):
        pvalues = 2 * stats.t.sf(np.abs(estimates - bound) / errors, dofs)
        assert by_definition(pvalues * tested, 50) == pytest.approx(alpha, rel=1e-5)


def test_too_few_splits_bound_nothing():
    assert interval(*np.ones((4, 2)), 50, 0.05).tolist() == [-np.inf, np.inf]


def by_hand(X, e, beta, own, estimated=True):
    """The p-value of docs/uncertainty.md, with every n by n projection written out."""
    (n, p), q = X.shape, len(own)
    M, others = np.eye(n) - X @ np.linalg.pinv(X), np.delete(X, own, axis=1)
    P = np.eye(n) - M - others @ np.linalg.pinv(others)
    effect, V = P @ X @ beta, np.diag(e**2 / M.diagonal())

    def bell_mccaffrey(shares):
        values = np.linalg.eigvalsh(M @ np.diag(shares / M.diagonal()) @ M)
        return values.sum() ** 2 / np.square(values).sum()

    rows = min(bell_mccaffrey(P.diagonal()), bell_mccaffrey(effect**2))
    pooled = e @ e / (n - p)
    scale = max(np.trace(P @ V) / q, pooled, 0 if estimated else 1)
    excess = 1 - (pooled if estimated else 1) / scale
    dof = 1 / max(estimated * (1 - excess) ** 2 / (n - p) + excess**2 / rows, 1e-9)
    dof = min(dof, n - p, rows**2) if estimated else dof
    box = np.trace(P @ V @ P @ V) / np.trace(P @ V) ** 2
    top = 1 / ((1 - excess) / q + excess * box)
    return stats.f.sf(effect @ effect / (q * scale), top, dof)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "quasipoisson", "binomial"])
def test_the_table_follows_from_statsmodels_on_the_other_halves(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "o"])
    data["g"], data["w"] = rng.choice([*"pqr"], 200), rng.integers(1, 4, 200)
    eta = data.a + data.o + 1.5 * (data.g == "q")
    data["y"], kind = rng.poisson(data.w * np.exp(eta)) / data.w, sm.families.Poisson()
    if family == "gaussian":
        data["y"], kind = rng.normal(eta, data.w**-0.5), sm.families.Gaussian()
    if family == "binomial":
        shares = rng.binomial(data.w, stats.logistic.cdf(eta)) / data.w
        data["y"], kind = shares, sm.families.Binomial()
    options = {"family": family, "weights": "w", "offset": "o", "lam": 0, "nu": 1}
    fit = sf.subbotin_glm("y ~ a + b + g", data, **options)

    estimated = family in ("gaussian", "quasipoisson")
    refits, found = [], []
    for number in range(4):
        rows = data.iloc[split(fit._sample, fit._family, 0, number)[1]]
        glm = smf.glm(
            "y ~ a + b + g", rows, family=kind, offset=rows.o, var_weights=rows.w
        )
        refits.append(refit := glm.fit(tol=1e-13))
        roots = np.sqrt(rows.w * kind.weights(refit.mu)).to_numpy()
        X, e = roots[:, None] * glm.exog, refit.resid_pearson.to_numpy()
        sets = {name: [j] for j, name in enumerate(glm.exog_names)} | {"g": [1, 2]}
        beta = refit.params.to_numpy()
        found.append({k: by_hand(X, e, beta, j, estimated) for k, j in sets.items()})
    for by in ("term", "coefficient"):
        table = fit.inference(n_splits=4, by=by)
        pvalues = pd.DataFrame(found)[table.index]
        expected = (len(table) * pvalues).apply(by_definition, n_splits=4)
        expected = np.maximum(expected, pvalues.quantile(0.5, interpolation="higher"))
        assert table["pvalue"].to_dict() == pytest.approx(expected.to_dict(), 1e-2, 0)
        median = np.median([each.params["a"] for each in refits])
        assert table.loc["a", "estimate"] == pytest.approx(median)
        assert table.loc["a", "lower"] < 1 < table.loc["a", "upper"]


def unequal(kind, rng, rows=100):
    """x has no effect, but the noise is largest where its leverage is."""
    x = {
        "spiky": np.where(rng.random(rows) < 0.08, rng.lognormal(0, 1.5, rows), 0),
        "skewed": rng.lognormal(size=rows),
        "rare": 2.0 * (np.arange(rows) < 10),
        "factor": np.repeat([0, 0.01, 1, 2], [70, 16, 8, 6]),
    }[kind]
    real = rng.normal(size=rows)
    y = 5 * real + (1 + 3 * x) * rng.normal(size=rows)
    return {"x": pd.Categorical(x) if kind == "factor" else x, "real": real, "y": y}


@pytest.mark.parametrize("kind", ["spiky", "skewed", "rare", "factor"])
def test_the_level_holds_with_high_leverage_and_unequal_variances(kind):
    rejections = []
    for seed in range(25):
        data = unequal(kind, np.random.default_rng(seed))
        table = sf.sbite("y ~ .", data, lam=0, nu=1).inference(n_splits=6)
        rejections.append(table["pvalue"] < 0.05)
        bounded = table.dropna()
        assert bounded["estimate"].between(bounded["lower"], bounded["upper"]).all()
    counts = pd.DataFrame(rejections).sum()
    assert counts["x"] <= stats.binom.ppf(0.95, 25, 0.05)
    assert counts["real"] > 15


@quick
@given(st.integers(0, 999), st.integers(1, 50))
def test_an_interval_contains_its_estimate_however_the_splits_disagree(seed, count):
    rng = np.random.default_rng(seed)
    estimates = rng.normal(rng.normal(0, 3), 2, count)
    errors, dofs = rng.lognormal(-1, 2, count), rng.choice([2.0, 40], count)
    pvalues = 2 * stats.t.sf(np.abs(estimates) / errors, dofs)
    splits = pvalues, estimates, errors, dofs, rng.integers(1, 9, count)
    estimate, lower, upper, pvalue = combine(*splits, 50, 0.05)
    assert lower < estimate < upper
    assert (lower > 0 or upper < 0) == (pvalue < 0.05)


def test_a_column_that_one_row_decides_is_not_tested():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"once": np.arange(50) == 7, "u": rng.normal(size=50)})
    data["y"] = 99 * data.once + data.u + rng.normal(size=50)
    matrix, sets = data[["once", "u"]].to_numpy(float), [np.array([0]), np.array([1])]
    tests = run_tests(build_sample("y ~ u", data), FAMILIES["gaussian"], matrix, sets)
    assert tests.pvalues[0] == 1
    assert tests.pvalues[1] < 1e-3


def test_real_terms_are_found_and_the_intervals_agree(fitted):
    table = fitted.inference(n_splits=6)
    assert set(table.index[:3]) == {"<b>x", "$a_{$", "g"}
    assert (table["pvalue"] < 0.05).tolist() == [True] * 3 + [False] * 3
    assert table.loc["g", :"upper"].isna().all()
    table = table.drop("g")
    excludes_zero = (table["lower"] > 0) | (table["upper"] < 0)
    assert excludes_zero.equals(table["pvalue"] < 0.05)
    assert table.loc["<b>x", "lower"] < 3 < table.loc["<b>x", "upper"]


def test_units_and_coding_change_no_pvalue(table):
    def infer(data):
        return sf.sbite("y ~ .", data, lam=1, nu=1).inference(n_splits=4)

    expected = infer(table)
    table["<b>x"] *= 1e-20
    table["$a_{$"] += 1e6
    table["g"] = pd.Categorical(table["g"], ["r", "q", "$p$"])
    expected.loc["<b>x", :"upper"] *= 1e20
    assert_frame_equal(infer(table), expected, atol=0)


def test_a_curve_without_a_slope_is_found_and_has_no_interval():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-2, 2, (400, 6))).add_prefix("x")
    data["y"] = 2 * data.x0**2 + 2 * data.x1 + rng.normal(0, 0.5, 400)
    fit = sf.sramlet("y ~ .", data)
    table = fit.inference(n_splits=4)
    assert set(table.index[table["pvalue"] < 0.05]) == {"x0", "x1"}
    assert table.loc["x0", :"upper"].isna().all()
    assert table.loc["x1", "lower"] < 2 < table.loc["x1", "upper"]
    with pytest.raises(ValueError, match="by='coefficient' does not work with sramlet"):
        fit.inference(by="coefficient")


def test_curves_fitted_to_noise_are_not_significant():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(128, 4))).add_prefix("x")
    fit = sf.sramlet("x0 ~ .", data, lam=0.22, basis="db4", refit=False)
    table = fit.inference(n_splits=6)
    assert table["frequency"].min() > 0.5
    assert table["pvalue"].min() > 0.05


def test_a_stand_in_for_a_true_column_is_not_significant():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"true": rng.normal(size=200)})
    data["proxy"] = data.true + rng.normal(0, 0.5, 200)
    data["y"] = data.true + rng.normal(size=200)
    fit = sf.sbite("y ~ .", data, keep="proxy", lam=100, nu=1)
    assert fit.to_statsmodels().pvalues["proxy"] < 1e-10
    assert fit.inference(n_splits=10).loc["proxy", "pvalue"] > 0.05


def test_a_stand_in_for_a_true_curve_is_not_significant():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"true": rng.normal(size=600)})
    data["proxy"] = data.true + rng.normal(0, 0.3, 600)
    data["y"] = 3 * data.true.abs() + rng.normal(size=600)
    sample = build_sample("y ~ true + proxy", data)
    curves = [
        data.proxy.abs().to_numpy()[split(sample, FAMILIES["gaussian"], 0, k)[1]]
        for k in range(4)
    ]
    halves = [Half(np.array([1]), {1: curve}, True) for curve in curves]
    record = sf.sramlet("y ~ proxy", data)._record
    table = multi_split(sample, record, halves, 0, 0.05, True, QUIET)
    assert table.loc["proxy", "pvalue"] > 0.05


def test_a_missed_term_does_not_shrink_the_log_odds():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 30))).add_prefix("x")
    data["y"] = rng.random(2000) < stats.logistic.cdf(2 * data.x0 + 3 * data.x9)
    fit = sf.subbotin_glm("y ~ .", data, family="binomial", keep="x0", lam=99, nu=1)
    assert fit.to_statsmodels().conf_int().loc["x0", 1] < 1.5
    row = fit.inference(n_splits=4).loc["x0"]
    assert 1 < row["lower"] < 2 < row["upper"]


def test_the_neighbours_in_a_chain_are_the_adjacent_columns():
    shocks = np.random.default_rng(0).normal(size=(500, 60))
    data = pd.DataFrame(lfilter([1], [1, -0.8], shocks)).add_prefix("x")
    data = data.assign(constant=1.0, y=0.0)
    found = find_neighbours(build_sample("y ~ .", data), np.array([0, 20, 41, 60]))
    assert found[0, 0] == 1
    assert np.sort(found[1:, :2]).tolist() == [[19, 21], [40, 42], [-1, -1]]
    assert (found[:, 3] == -1).all()


def test_aliased_columns_are_tested_for_what_they_add(table):
    rows = table.dropna().query("g != '$p$'")
    q, r = (rows.g == "q").to_numpy(float), (rows.g == "r").to_numpy(float)
    matrix = np.column_stack([q, r, rows.u, rows.v, 3 * rows.v, np.full(len(q), 0.1)])
    sets = [np.array(each) for each in ([0, 1], [2], [3], [5])]
    tests = run_tests(build_sample("y ~ u", rows), FAMILIES["gaussian"], matrix, sets)
    theirs = smf.ols("y ~ g + u + v", rows).fit()
    parts = theirs.model.exog, theirs.resid.to_numpy(), theirs.params.to_numpy()
    expected = [by_hand(*parts, [j]) for j in (1, 2)]
    np.testing.assert_allclose(tests.pvalues, [*expected, 1, 1], rtol=1e-6)
    assert np.flatnonzero(np.isfinite(tests.estimates)).tolist() == [1]
    assert tests.errors[1] == pytest.approx(max(theirs.bse["u"], theirs.HC2_se["u"]))


def test_a_term_that_separates_the_classes_is_significant(table):
    table["y"] = table["u"] > 0
    with pytest.warns(UserWarning, match="separate"):
        fit = sf.subbotin_glm(
            "y ~ u + v", table, family="binomial", lam=1, nu=1, keep="v"
        )
    found = fit.inference(n_splits=4)
    assert found.loc["u", "pvalue"] < 1e-5 < 0.05 < found.loc["v", "pvalue"]
    assert found.loc["u", "upper"] == np.inf


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial"])
def test_a_group_without_events_is_significant_and_spares_the_others(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"immune": np.arange(400) % 3 == 0, "u": rng.normal(size=400)})
    events = rng.poisson(np.exp(0.5 * data.u))
    if family == "binomial":
        events = rng.binomial(1, stats.logistic.cdf(0.5 * data.u))
    data["y"] = events * ~data.immune
    matrix, sets = data[["immune", "u"]].to_numpy(float), [np.array([0]), np.array([1])]
    tests = run_tests(build_sample("y ~ u", data), FAMILIES[family], matrix, sets)
    assert tests.pvalues[0] < 1e-10
    assert np.isnan(tests.estimates[0])
    assert abs(tests.estimates[1] - 0.5) < 3 * tests.errors[1] < 0.6


@pytest.mark.parametrize("slope", [0, 2])
def test_rounding_error_is_not_significant(table, slope):
    table["y"] = 7 + slope * table["u"]
    fit = sf.sbite("y ~ u + v + w", table, keep=["u", "v", "w"])
    significant = fit.inference(n_splits=10).query("pvalue < 0.05")
    assert list(significant.index) == ["u"][:slope]


def test_a_selection_too_large_to_test_is_no_evidence():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 31))).add_prefix("x")
    fit = sf.subbotin_glm("x0 ~ .", data, nu=2, lam=1, sigma=1)
    with pytest.warns(UserWarning, match="In 2 of 2 splits"):
        table = fit.inference(n_splits=2)
    assert (table["pvalue"] == 1).all()
    assert (table["upper"] == np.inf).all()


@pytest.mark.parametrize(("formula", "size"), [("y ~ 1", 0), ("y ~ 0 + g", 1)])
def test_a_model_without_terms_or_without_an_intercept(table, formula, size):
    fit = sf.sbite(formula, table, lam=0.1, nu=1)
    assert len(fit.stability(n_splits=2)) == size
    assert (fit.inference(n_splits=2)["pvalue"] < 0.05).tolist() == [True] * size


@pytest.mark.parametrize("bad", [{"alpha": 1}, {"by": "group"}])
def test_bad_options_are_named(table, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        sf.sbite("y ~ u", table, lam=1, nu=1).inference(**bad)
