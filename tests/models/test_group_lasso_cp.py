import sys
from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import sparsefit as sf
from benchmarks.designs import groups_of, table
from sparsefit.criteria.mirror import correction, shrunken_path
from tests.references import lasso_violation, orthonormal_blocks, simulate, split

HSB = sf.datasets.load_hsb()


def excess_df(blocks, free, residual, selected, lam, sigma):
    """The formula for general designs, with every projection computed from nothing."""
    excess = expected = under_null = 0.0
    for j, block in enumerate(blocks):
        w = block.shape[1]
        others = np.hstack([free, *(blocks[i] for i in selected if i != j)])
        projection = others @ np.linalg.pinv(others)
        outside = np.sum((block - projection @ block) ** 2) / w
        x = lam**2 * w / outside
        c = np.sum((block.T @ projection @ residual) ** 2) / (sigma**2 * outside)
        excess += 2 * (x * stats.ncx2.pdf(x, w, c) - c * stats.ncx2.pdf(x, w + 2, c))
        expected += stats.ncx2.sf(x, w, c)
        under_null += stats.chi2.sf(x, w)
    return excess * min(1, max(len(selected), under_null) / expected)


@pytest.mark.parametrize("sizes", [[1, 2, 4] * 3, [1] * 300, [1, 2, 4] * 40])
def test_updated_path_equals_the_formula_from_nothing(sizes):
    data, lams = simulate(60, sum(sizes), rho=0.7), np.geomspace(4, 1.1, 25)
    X, y = split(data)
    groups, owners = groups_of(sizes), np.repeat(range(len(sizes)), sizes)
    fit = sf.group_lasso_cp("y ~ .", data, groups=groups, lam=lams, sigma=1.1)
    shrunken = sf.lasso_path("y ~ .", data, groups=groups, lam=1.1 * lams).to_numpy()
    blocks = [q for q, _ in orthonormal_blocks(X, sizes)]
    for row in range(0, 25, 6):
        used, point = shrunken[row, 1:] != 0, fit.path.iloc[row]
        refit = sm.OLS(y, sm.add_constant(X[:, used])).fit()
        np.testing.assert_allclose(
            fit.coef_path.iloc[row, 1:][used], refit.params[1:], 1e-6
        )
        residual = y - shrunken[row, 0] - X @ shrunken[row, 1:]
        selected = np.unique(owners[used])
        df = (
            used.sum()
            + 1
            + excess_df(blocks, X[:, :0], residual, selected, point.lam, 1.1)
        )
        assert (point.plain_df, point.mirror_df) == pytest.approx((used.sum() + 1, df))
        assert point.mirror_cp == pytest.approx((refit.ssr + 2.42 * df) / 60 - 1.21)


@pytest.mark.parametrize("sizes", [[1] * 20, [4] * 5, [1, 2, 3, 4] * 2])
def test_orthonormal_design_gives_equation_17(sizes):
    X, y = split(simulate(50, 20))
    X = orthonormal_blocks(X, [20])[0][0]
    path = sf.group_lasso_cp(
        "y ~ .", table(X, y), groups=groups_of(sizes), sigma=1
    ).path
    w = np.array(sizes)
    x = np.outer(path.lam**2, w)
    expected = (stats.chi2.cdf(x, w) - stats.chi2.cdf(x, w + 2)) @ w
    np.testing.assert_allclose(path.mirror_df - path.plain_df, expected, atol=1e-8)


@pytest.mark.parametrize("select", ["mirror", "cp", "cv"])
def test_params_are_least_squares_and_penalized_params_the_group_lasso(select):
    data, sizes = simulate(80, 21), [1, 2, 4] * 3
    fit = sf.group_lasso_cp("y ~ .", data, groups=groups_of(sizes), select=select)
    peer = sm.OLS(data.y, sm.add_constant(data[fit.selected])).fit()
    np.testing.assert_allclose(fit.params[fit.params != 0], peer.params, rtol=1e-9)
    assert (
        lasso_violation(*split(data), fit.penalized_params, fit.lam * fit.sigma, sizes)
        < 1e-9
    )


def test_factor_coding_and_column_order_do_not_matter():
    plain = sf.group_lasso_cp("math ~ race + ses + prog + read + write", HSB)
    other = sf.group_lasso_cp(
        "math ~ write + C(prog, contr.sum) + read + C(ses, contr.helmert) + race", HSB
    )
    np.testing.assert_allclose(plain.path.criterion, other.path.criterion, rtol=1e-5)
    np.testing.assert_allclose(plain.fittedvalues, other.fittedvalues)


def test_rank_deficient_groups_count_their_rank():
    data = simulate(60, 6)
    wider = data.eval("extra = x0 - 2 * x1")
    plain = sf.group_lasso_cp("y ~ .", data, groups={"g": ["x0", "x1"]})
    other = sf.group_lasso_cp("y ~ .", wider, groups={"g": ["x0", "x1", "extra"]})
    assert other.df == pytest.approx(plain.df)
    np.testing.assert_allclose(other.fittedvalues, plain.fittedvalues)


def test_overlapping_groups_count_their_joint_rank():
    data = simulate(60, 4, signals=4).eval("twin = x0")
    groups = {"a": ["x0", "x1"], "b": ["twin", "x2"]}
    fit = sf.group_lasso_cp("y ~ .", data, groups=groups)
    assert fit.path.plain_df.max() == 5
    assert np.isfinite(fit.path.criterion).all()


def test_correction_selects_far_less_than_plain_cp_when_wide():
    options, false = (
        {"groups": groups_of([3] * 200), "sigma": 1},
        {"mirror": 0, "cp": 0},
    )
    for seed, select in product(range(5), false):
        data = simulate(100, 600, seed, rho=0)
        fit = sf.group_lasso_cp("y ~ .", data, select=select, **options)
        assert fit.selected[:3] == ["x0", "x1", "x2"]
        false[select] += len(fit.selected) - 3
    assert false["mirror"] < false["cp"] / 3


def test_summary_has_a_row_per_group():
    fit = sf.group_lasso_cp("math ~ race + prog + read", HSB)
    assert fit.summary().to_frame().Size["prog"] == 2


def test_the_empty_model_owes_no_correction_and_usually_wins_on_noise():
    fits = [sf.group_lasso_cp("y ~ .", simulate(80, 20, s, size=0)) for s in range(20)]
    assert all(fit.path.mirror_df[0] == pytest.approx(1, abs=1e-3) for fit in fits)
    assert np.mean([not fit.selected for fit in fits]) >= 0.5


def test_a_first_refit_raises_a_low_sigma_whatever_the_options():
    tables = [simulate(60, 150, seed) for seed in range(10)]
    fits = [sf.group_lasso_cp("y ~ .", data) for data in tables]
    ours = np.array([fit.sigma for fit in fits])
    lassos = np.array([sf.sbite("y ~ .", data, nu=1, lam=9).sigma for data in tables])
    assert (ours >= lassos).all()
    assert np.abs(ours - 1).mean() < np.abs(lassos - 1).mean()
    raised = fits[np.argmax(ours - lassos)]
    assert raised.at(lam=2).sigma == raised.sigma


@pytest.mark.parametrize("c", [9e5, 2e6, 1e10, 1e16])
@pytest.mark.parametrize("w", [2, 30])
def test_the_correction_bears_any_non_centrality(c, w):
    x = (np.sqrt(c) + np.array([[-2.0], [0.5], [1.5]])) ** 2
    # The exact values at 1e6 differ from the limit by under w / 2000.
    near = 1e6 if c > 1e7 else c
    at = (np.sqrt(near) + np.array([-2.0, 0.5, 1.5])) ** 2
    pdf = stats.ncx2.pdf
    expected = 2 * (at * pdf(at, w, near) - near * pdf(at, w + 2, near))
    found = correction(np.array([w]), x, np.full((3, 1), c), np.ones(3))
    np.testing.assert_allclose(found, expected, atol=w / 2000 if c > 1e7 else 1e-4)


def glm(data, columns, family):
    kind = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    X = sm.add_constant(data[list(columns)].to_numpy(), has_constant="add")
    return sm.GLM(data.y, X, kind, offset=data.o, var_weights=data.w)


def weighted(n, p, family):
    rng = np.random.default_rng(1)
    data = simulate(n, p, family=family)
    return data.assign(w=rng.integers(1, 4, n), o=rng.normal(0, 0.2, n))


@pytest.mark.filterwarnings("ignore:The counts look overdispersed")
@pytest.mark.parametrize("select", ["mirror", "cp", "cv"])
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial"])
def test_counts_and_classes_are_refitted_by_maximum_likelihood(family, select):
    data, groups = weighted(150, 7, family), groups_of([1, 2, 4])
    options = {"family": family, "groups": groups, "weights": "w", "offset": "o"}
    fit = sf.group_lasso_cp("y ~ . - w - o", data, select=select, **options)
    peer = glm(data, fit.selected, family).fit()
    assert fit.selected[:3] == ["x0", "x1", "x2"]
    np.testing.assert_allclose(fit.params[fit.params != 0], peer.params, rtol=1e-6)
    assert fit.deviance == pytest.approx(peer.deviance)
    assert fit.at(lam=fit.lam).df == pytest.approx(fit.df)
    assert "maximum likelihood refit" in str(fit.summary())


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_likelihood_gets_the_formula_under_its_working_weights(family):
    sizes, n = [1, 2, 4] * 3, 150
    data = simulate(n, 21, family=family, size=0.5).assign(w=1.0, o=0.0)
    X, y = data.iloc[:, :21].to_numpy(), data.y.to_numpy()
    owners = np.repeat(range(9), sizes)
    fit = sf.group_lasso_cp(
        "y ~ . - w - o", data, family=family, groups=groups_of(sizes), lam=1.1
    )
    used, shrunken = fit.params.to_numpy()[1:] != 0, fit.penalized_params.to_numpy()
    refit = glm(data, data.columns[:21][used], family).fit()
    kind = refit.family
    mean = kind.fitted(shrunken[0] + X @ shrunken[1:])
    roots, unit = np.sqrt(kind.variance(mean)), kind.variance(y.mean()) ** -0.5
    blocks = [unit * roots[:, None] * q for q, _ in orthonormal_blocks(X, sizes)]
    selected = np.unique(owners[used])
    excess = excess_df(blocks, roots[:, None], (y - mean) / roots, selected, 1.1, 1)

    hat, fitted = refit.get_hat_matrix_diag(), refit.fittedvalues.to_numpy()
    moves = (y - fitted) / kind.variance(fitted) * hat / (1 - hat)
    left_out = kind.deviance(y, kind.fitted(kind.link(fitted) - moves))
    given = max((left_out - refit.deviance) / 2, used.sum() + 1)
    assert 0 < len(selected) < 9
    assert fit.df == pytest.approx(given + excess, rel=1e-5)


def test_the_corrected_aic_stops_short_of_a_chance_separation():
    data, groups = simulate(120, 200, family="binomial"), groups_of([4] * 50)
    options = {"family": "binomial", "groups": groups}
    with pytest.warns(UserWarning, match="separate the classes"):
        plain = sf.group_lasso_cp("y ~ .", data, select="cp", **options)
    assert len(plain.selected) > 12
    assert sf.group_lasso_cp("y ~ .", data, **options).selected == groups["g0"]


def test_a_true_separation_is_found_and_named():
    data = simulate(60, 8).eval("y = x0 + x1 > 0")
    with pytest.warns(UserWarning, match="separate the classes"):
        fit = sf.group_lasso_cp("y ~ .", data, family="binomial")
    assert fit.selected == ["x0", "x1"]
    assert np.isfinite(fit.params).all()


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0 + x0 + x1", "y ~ x0 + I(2 * x0)"])
@pytest.mark.parametrize("family", ["quasipoisson", "binomial"])
def test_likelihoods_bear_degenerate_designs(formula, family):
    fit = sf.group_lasso_cp(formula, simulate(50, 2, family=family), family=family)
    assert np.isfinite(fit.path.criterion).all()
    assert fit.path.plain_df.max() == (1 if formula == "y ~ 1" else 2)


@pytest.mark.parametrize("select", ["mirror", "cp"])
def test_the_path_is_walked_once_although_sigma_is_raised(select, monkeypatch):
    module, walks, raised = sys.modules["sparsefit.models.group_lasso_cp"], [], set()

    def counted(problem, levels):
        walks.append(levels)
        return shrunken_path(problem, levels)

    monkeypatch.setattr(module, "shrunken_path", counted)
    for seed in range(6):
        data = simulate(60, 150, seed)
        walks.clear()
        fit = sf.group_lasso_cp("y ~ .", data, select=select)
        assert len(walks) == 1
        raised.add("first refit" in str(fit.summary()))
        again = sf.group_lasso_cp("y ~ .", data, select=select, sigma=fit.sigma)
        np.testing.assert_allclose(fit.path.criterion, again.path.criterion)
    assert raised == {False, True}


def test_a_family_with_a_parameter_of_its_own_is_refused():
    data = simulate(40, 3, family="poisson")
    with pytest.raises(ValueError, match="does not work in group_lasso_cp"):
        sf.group_lasso_cp("y ~ .", data, family="negativebinomial")


def test_proportions_with_their_trials_equal_the_single_trials():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.standard_normal((30, 5)), 6, axis=0)
    single = table(X, rng.binomial(1, 1 / (1 + np.exp(-X[:, 0]))))
    pooled = single.groupby(np.arange(180) // 6).mean()
    one = sf.group_lasso_cp("y ~ .", single, family="binomial")
    other = sf.group_lasso_cp(
        "y ~ .", pooled, family="binomial", weights=np.full(30, 6)
    )
    np.testing.assert_allclose(one.path.mirror_df, other.path.mirror_df, rtol=1e-5)
    np.testing.assert_allclose(one.params, other.params, atol=1e-7)
