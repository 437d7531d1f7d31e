import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import lars_path

import sparsefit as sf
from benchmarks.designs import groups_of, table
from sparsefit.engine.candidates import PenaltyPath
from sparsefit.engine.path import PathSolver
from tests.references import lasso_violation, simulate, split

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "binomial": sm.families.Binomial(),
}
# Counts are, when they were drawn without the weights and the offset of the fit.
OVERDISPERSED = pytest.mark.filterwarnings("ignore:The counts look overdispersed")


@pytest.mark.parametrize(("n", "p"), [(80, 10), (40, 100), (40, 600)])
def test_equals_least_angle_regression_at_its_knots(n, p):
    data = simulate(n, p)
    X, y = split(data)
    norms = np.linalg.norm(X - X.mean(axis=0), axis=0)
    alphas, _, knots = lars_path(
        (X - X.mean(axis=0)) / norms, y - y.mean(), method="lasso"
    )
    used = alphas > 1e-3 * alphas[0]
    path = sf.lasso_path("y ~ .", data, lam=n * alphas[used])
    np.testing.assert_allclose(path.iloc[:, 1:], knots.T[used] / norms, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("n", "sizes"),
    [(300, [1] * 12), (300, [1, 2, 5] * 2), (50, [1] * 400), (50, [1, 3] * 100)],
)
@OVERDISPERSED
def test_whole_path_is_optimal_with_weights_and_an_offset(family, n, sizes):
    data = simulate(n, sum(sizes), family=family, size=0.6)
    rng = np.random.default_rng(1)
    extras = {"weights": rng.uniform(0.3, 3, n), "offset": rng.normal(0, 0.3, n)}
    path = sf.lasso_path(
        "y ~ .", data, family=family, groups=groups_of(sizes), **extras
    )
    assert path.shape == (100, sum(sizes) + 1)
    assert not path.iloc[0, 1:].any()
    assert path.iloc[1, 1:].any()
    for lam, params in path.iloc[::9].iterrows():
        assert (
            lasso_violation(*split(data), params, lam, sizes, family, **extras) < 1e-6
        )


@pytest.mark.parametrize("family", FAMILIES)
@OVERDISPERSED
def test_lam_zero_is_the_statsmodels_fit(family):
    data = simulate(200, 6, family=family, size=0.5)
    X, y = split(data)
    weights, offset = np.linspace(0.5, 2, 200), np.linspace(-0.3, 0.3, 200)
    peer = sm.GLM(y, sm.add_constant(X), FAMILIES[family], offset, var_weights=weights)
    path = sf.lasso_path(
        "y ~ .",
        data,
        lam=[0, 1],
        family=FAMILIES[family],
        weights=weights,
        offset=offset,
    )
    assert path.index.tolist() == [0, 1]
    np.testing.assert_allclose(path.iloc[0], peer.fit(tol=1e-12).params, atol=1e-8)


@pytest.mark.parametrize("sizes", [[1] * 100, [5] * 20])
def test_collinear_spectra_converge(sizes):
    spectra = sf.datasets.load_meatspec()
    X, y = spectra.drop(columns="fat").to_numpy(), spectra.fat.to_numpy()
    lams = np.geomspace(100, 1e-3, 30)
    path = sf.lasso_path("y ~ .", table(X, y), lam=lams, groups=groups_of(sizes))
    for lam, params in path.iterrows():
        assert lasso_violation(X, y, params, lam, sizes) < 1e-5


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 25),
    sizes=st.lists(st.integers(1, 4), min_size=1, max_size=10),
    family=st.sampled_from(["gaussian", "poisson"]),
    lam=st.sampled_from([1e-3, 0.05, 1.0]),
)
def test_degenerate_problems_meet_the_optimality_conditions(
    seed, n, sizes, family, lam
):
    """Small integer columns are often constant, repeated or dependent."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 2, (n, sum(sizes))) * rng.integers(1, 3, sum(sizes))
    y = rng.integers(1, 6, n).astype(float)
    path = sf.lasso_path(
        "y ~ .", table(X, y), lam=lam, family=family, groups=groups_of(sizes)
    )
    assert lasso_violation(X, y, path.iloc[0], lam, sizes, family) < 1e-5


def test_a_column_that_matters_only_beside_another_is_found():
    """Its marginal correlation is zero, so screening leaves it to the final check."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 2000))
    y = X[:, 0] - X[:, 1]
    X[:, 0], X[:, 1] = y + 3 * X[:, 2], 3 * X[:, 2]
    X[:, 2] = rng.standard_normal(60)
    path = sf.lasso_path("y ~ .", table(X, y), lam=[5, 0.01])
    assert lasso_violation(X, y, path.iloc[1], 0.01, [1] * 2000) < 1e-6


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_narrow_tables_paths_are_solved_in_long_windows(family, monkeypatch):
    """Each window costs a round in the interpreter, and there little can violate."""
    lengths, run = [], PathSolver._run

    def counted(*arguments):
        lengths.append(len(points := run(*arguments)))
        return points

    monkeypatch.setattr(PathSolver, "_run", counted)
    sf.sbite("y ~ .", simulate(300, 12, family=family, size=0.3), family=family)
    assert np.median(lengths) >= 8


def test_kept_terms_are_not_penalised():
    data = simulate(60, 5)
    path = sf.lasso_path("y ~ .", data, lam=1e3, keep=["x3", "x4"])
    expected = sm.OLS(data.y, sm.add_constant(data[["x3", "x4"]])).fit().params
    np.testing.assert_allclose(path.iloc[0], [expected.iloc[0], 0, 0, 0, *expected[1:]])


@pytest.mark.parametrize(
    ("family", "n", "p", "size", "rho"),
    [
        ("gaussian", 201, 5000, 1, 0.5),
        ("gaussian", 201, 5000, 5, 0.5),
        ("gaussian", 201, 5000, 1, 0.9999),
        ("binomial", 201, 5000, 1, 0.5),
        ("poisson", 10_001, 100, 1, 0.5),
    ],
)
def test_a_large_path_is_optimal_for_the_unrounded_columns(
    family, n, p, size, rho, monkeypatch
):
    asked, allows = [], PenaltyPath.allows_single_precision
    monkeypatch.setattr(
        PenaltyPath,
        "allows_single_precision",
        lambda path, lams: asked.append(path) or allows(path, lams),
    )
    # Sorted rows make the sums' rounding errors their largest.
    data = simulate(n, p, family=family, rho=rho, size=0.4).sort_values("y")
    data["y"] += 1e6 * (family == "gaussian")
    before, sizes = data.copy(), [size] * (p // size)
    X, y = split(data)
    top = np.abs((y - y.mean()) @ X / np.linalg.norm(X - X.mean(0), axis=0)).max()
    lams = top * np.geomspace(1, 0.02, 25)
    path = sf.lasso_path(
        "y ~ .", data, lam=lams, family=family, groups=groups_of(sizes)
    )
    for lam, params in path.iloc[[5, -1]].iterrows():
        violation = lasso_violation(X, y, params, lam, sizes, family)
        assert violation < (2.5e-3 * size**0.5 if p > n else 1e-4)
    assert allows(asked[0], path.index.to_numpy())
    assert not allows(asked[0], np.array([top, 1e-6 * top]))
    assert not allows(asked[0], np.array([top, 0]))
    assert data.equals(before)


@pytest.mark.parametrize("weighted", [False, True])
def test_lam_zero_on_a_wide_table_forms_no_hessian_of_its_columns(
    weighted, monkeypatch
):
    def narrow(matrix, right):
        assert len(matrix) <= 30
        return np.linalg.solve(matrix, right)

    monkeypatch.setattr("sparsefit.engine.likelihood.solve_semidefinite", narrow)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, 400)), 1 + rng.poisson(3, 30)
    weights = rng.uniform(1, 3, 30) if weighted else None
    path = sf.lasso_path("y ~ .", table(X, y), family="poisson", lam=0, weights=weights)
    params = path.to_numpy()[0]
    np.testing.assert_allclose(np.exp(params[0] + X @ params[1:]), y, rtol=1e-7)
