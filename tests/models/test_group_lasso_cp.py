from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import sparsefit as sf
from benchmarks.designs import groups_of, table
from sparsefit.criteria.mirror import correction
from tests.references import lasso_violation, orthonormal_blocks, simulate, split

HSB = sf.datasets.load_hsb()


def corrected_df(X, residual, sizes, selected, lam, sigma):
    """The formula for general designs, with every projection computed from nothing."""
    blocks = [q for q, _ in orthonormal_blocks(X, sizes)]
    excess = expected = under_null = 0.0
    for j, (block, w) in enumerate(zip(blocks, sizes, strict=True)):
        others = np.hstack([X[:, :0], *(blocks[i] for i in selected if i != j)])
        projection = others @ np.linalg.pinv(others)
        outside = np.sum((block - projection @ block) ** 2) / w
        x = lam**2 * w / outside
        c = np.sum((block.T @ projection @ residual) ** 2) / (sigma**2 * outside)
        excess += 2 * (x * stats.ncx2.pdf(x, w, c) - c * stats.ncx2.pdf(x, w + 2, c))
        expected += stats.ncx2.sf(x, w, c)
        under_null += stats.chi2.sf(x, w)
    rank = 1 + sum(sizes[j] for j in selected)
    return rank + excess * min(1, max(len(selected), under_null) / expected)


@pytest.mark.parametrize("sizes", [[1, 2, 4] * 3, [1] * 300, [1, 2, 4] * 40])
def test_updated_path_equals_the_formula_from_nothing(sizes):
    data, lams = simulate(60, sum(sizes), rho=0.7), np.geomspace(4, 1.1, 25)
    X, y = split(data)
    groups, owners = groups_of(sizes), np.repeat(range(len(sizes)), sizes)
    fit = sf.group_lasso_cp("y ~ .", data, groups=groups, lam=lams, sigma=1.1)
    shrunken = sf.lasso_path("y ~ .", data, groups=groups, lam=1.1 * lams).to_numpy()
    for row in range(0, 25, 6):
        used, point = shrunken[row, 1:] != 0, fit.path.iloc[row]
        refit = sm.OLS(y, sm.add_constant(X[:, used])).fit()
        np.testing.assert_allclose(
            fit.coef_path.iloc[row, 1:][used], refit.params[1:], 1e-6
        )
        residual = y - shrunken[row, 0] - X @ shrunken[row, 1:]
        df = corrected_df(X, residual, sizes, np.unique(owners[used]), point.lam, 1.1)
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
