from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import sparsefit as sf
from benchmarks.designs import autoregressive, respond, table
from sparsefit.criteria.cv import make_splits
from sparsefit.engine import jumps, subsets
from sparsefit.engine.problem import Problem
from sparsefit.families import find_family
from sparsefit.penalties.power import subbotin_cutoff, subbotin_lam
from tests.references import (
    divergence,
    lasso_violation,
    loss,
    orthonormal_blocks,
    simulate,
    split,
)

PROSTATE = sf.datasets.load_prostate()
FAMILIES = ["gaussian", "poisson", "binomial"]


def standard_errors(data, family):
    """What alpha is measured in, for sigma = 1."""
    X, mean = split(data)[0], data.y.mean()
    variance = {"gaussian": 1, "poisson": mean, "binomial": mean * (1 - mean)}[family]
    return 1 / (np.linalg.norm(X - X.mean(axis=0), axis=0) * np.sqrt(variance))


def fit_at(data, family, **options):
    sigma = {"sigma": 1} if family == "gaussian" else {}
    return sf.subbotin_glm("y ~ .", data, family=family, **sigma, **options)


@pytest.mark.parametrize(
    ("options", "published", "error"),
    [
        ({"nu": 0, "select": "bic"}, [552, 509, 0, 0, 666, 0, 0, 0], 0.5),
        ({"nu": 1, "select": "bic"}, [516, 346, 0, 51, 567, 0, 0, 2], 1),
        ({"nu": 1, "select": "aic"}, [529, 392, -8, 75, 601, 0, 0, 2], 1),
        (
            {"nu": 1, "lam": 0.482, "scale": "sigma"},
            [532, 397, -9, 78, 604, 0, 5, 3],
            2,
        ),
    ],
)
def test_table_3_of_the_paper(options, published, error):
    fit = sf.subbotin_glm("lpsa ~ .", PROSTATE, **options)
    np.testing.assert_allclose(fit.params.iloc[1:] * 1000, published, atol=error)


def test_proposition_1_is_minimised_over_lam():
    options = {"nu": 1, "alpha": None, "scale": "sigma"}
    fit = sf.subbotin_glm("lpsa ~ .", PROSTATE, **options)
    grid = sf.subbotin_glm(
        "lpsa ~ .", PROSTATE, lam=np.arange(0.6, 0.9, 0.002), **options
    )
    assert fit.lam == pytest.approx(0.730, abs=1e-3)
    assert grid.lam == pytest.approx(fit.lam, abs=0.002)


def test_slic_balances_lam_and_compares_by_equation_15():
    data = simulate(200, 20)
    fit = sf.subbotin_glm("y ~ .", data)
    cutoff = stats.t(179).isf(0.05 / 40)
    alphas = (
        fit.coef_path.iloc[:, 1:].abs() / standard_errors(data, "gaussian") / fit.sigma
    )
    for row, alpha in zip(fit.path.itertuples(), alphas.to_numpy(), strict=True):
        penalty = row.lam * np.sum(alpha**row.nu)
        phi = subbotin_cutoff(row.lam, row.nu)
        assert phi / cutoff == pytest.approx(1 - row.nu * penalty / 20, rel=1e-5)
        density = stats.gennorm.logpdf(alpha, row.nu, scale=row.lam ** (-1 / row.nu))
        expected = row.deviance / (2 * fit.sigma**2) - density.sum() - 20 * np.log(2)
        assert row.criterion == pytest.approx(expected)
    assert fit.path.criterion.idxmin() == fit.path.chosen.idxmax()


@pytest.mark.parametrize("family", FAMILIES)
def test_nu_one_is_the_lasso(family):
    data = simulate(100, 8, family=family, size=0.6)
    fit = fit_at(data, family, lam=1.3, nu=1)
    lam = 1.3 / standard_errors(data, family)[0] / np.std(data.x0) / np.sqrt(100)
    assert lasso_violation(*split(data), fit.params, lam, [1] * 8, family) < 1e-9


@pytest.mark.parametrize("p", [8, 300])
def test_nu_two_is_ridge_regression(p):
    data = simulate(40, p)
    X, y = split(data)
    errors = standard_errors(data, "gaussian")
    Z = (X - X.mean(axis=0)) * errors
    solver = np.linalg.solve(Z.T @ Z + 2 * 0.3 * np.eye(p), Z.T)
    fit = fit_at(data, "gaussian", lam=0.3, nu=2)
    np.testing.assert_allclose(fit.params.iloc[1:], solver @ y * errors, atol=1e-9)
    assert fit.df == pytest.approx(1 + np.trace(Z @ solver), abs=1e-5)


@pytest.mark.parametrize("nu", [0.3, 0.7, 1.5])
def test_df_is_the_divergence_between_jumps(nu, monkeypatch):
    monkeypatch.setattr(jumps, "_jumps", lambda *_: 0)
    data = simulate(20, 5, size=2)
    numeric = divergence(
        lambda d: fit_at(d, "gaussian", lam=1, nu=nu).fittedvalues, data
    )
    assert fit_at(data, "gaussian", lam=1, nu=nu).df == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize("select", ["slic", "aic", "cv"])
@pytest.mark.parametrize(("p", "nu"), [(20, 0.3), (20, 0.9), (150, 0.5)])
def test_df_on_an_orthonormal_design_is_equation_12(p, nu, select):
    rng = np.random.default_rng(0)
    X = orthonormal_blocks(rng.standard_normal((200, p)), [p])[0][0]
    y = X[:, :3] @ [3, 5, 9] + rng.standard_normal(200)
    lam, z = subbotin_lam(2.0, nu), X.T @ y
    fit = fit_at(table(X, y), "gaussian", lam=lam, nu=nu, select=select)
    sizes = fit.params[fit.selected].abs()
    slopes = 1 / (1 + lam * nu * (nu - 1) * sizes ** (nu - 2))
    pilot, jump = z * (z**2 > 2 * np.log(p)), 4 * (1 - nu) / (2 - nu)
    densities = stats.norm.pdf(2 - pilot) + stats.norm.pdf(2 + pilot)
    assert fit.df == pytest.approx(1 + slopes.sum() + jump * densities.sum(), rel=1e-4)


@pytest.mark.parametrize("keep", [None, ["x7", "x8"]])
@pytest.mark.parametrize("nu", [0.2, 0.7])
def test_df_on_correlated_columns_follows_the_manual(nu, keep):
    data, lam = simulate(60, 25, rho=0.7), subbotin_lam(2.0, nu)
    fit, (X, y) = fit_at(data, "gaussian", lam=lam, nu=nu, keep=keep), split(data)
    errors = standard_errors(data, "gaussian")
    Z, theta = (X - X.mean(axis=0)) * errors, fit.params.to_numpy()[1:] / errors
    used, penalised = theta != 0, ~data.columns[:-1].isin(keep or [])
    bends = penalised[used] * lam * nu * (nu - 1) * np.abs(theta[used]) ** (nu - 2)
    hessian = Z[:, used].T @ Z[:, used]
    df = 1 + np.trace(np.linalg.solve(hessian + np.diag(bends), hessian))
    for j in np.flatnonzero(penalised):
        others = np.linalg.qr(Z[:, used & (np.arange(25) != j)])[0]
        s = np.linalg.norm(outside := Z[:, j] - others @ (others.T @ Z[:, j]))
        z = outside @ y / s
        m = z * (z**2 > 2 * np.log(penalised.sum()))
        landing = 2 / s**2
        for _ in range(200):
            landing = (2 - lam * nu * landing ** (nu - 1)) / s**2
        df += s * landing * stats.norm.pdf([2 / s - m, 2 / s + m]).sum()
    assert fit.df == pytest.approx(df, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_each_candidate_of_a_wide_search_is_the_fit_at_its_own_values(family, seed):
    """The search looks at few columns at a time, and finds all the df together."""
    data = simulate(250, 600, seed, family, size=0.4 if family == "poisson" else 1.2)
    fit = fit_at(data, family)
    assert fit.path.n_selected.min() > 0
    for row in fit.path[1:].itertuples():
        again = fit.at(lam=row.lam, nu=row.nu)
        assert again.deviance == pytest.approx(row.deviance, rel=1e-6)
        assert again.df == pytest.approx(row.df, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_cap_on_df_moves_no_local_minimum(seed, monkeypatch):
    """A fold's path goes on past the cap."""
    data, lams = simulate(40, 45, seed, rho=0.9), np.geomspace(10, 1e-3, 70)
    capped = fit_at(data, "gaussian", nu=0.5, lam=lams).path
    monkeypatch.setattr(Problem, "most_df", lambda *_: np.inf)
    free = fit_at(data, "gaussian", nu=0.5, lam=lams).path
    assert capped.n_selected.max() > 20
    np.testing.assert_allclose(capped.deviance, free.deviance, rtol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_df_is_near_the_covariance_of_the_fit_with_the_response(family):
    rng = np.random.default_rng(0)
    X = autoregressive(rng, 300, 60, 0.3)
    eta, pairs = 1 + 0.5 * X[:, 0], []
    for _ in range(60):
        y = respond(rng, eta, family)
        fit = fit_at(table(X, y), family, lam=subbotin_lam(1.8, 0.3), nu=0.3)
        noise = y - find_family(family).mean(eta)
        pairs.append([fit.df, (fit.predict(which="linear") - eta) @ noise])
    reported, simulated = np.mean(pairs, axis=0)
    assert reported == pytest.approx(simulated, rel=0.2)


@pytest.mark.parametrize(("w", "mean"), [(1, 0), (1, 2), (3, 0), (3, 4), (30, 0)])
def test_the_density_of_a_block_at_its_threshold(w, mean):
    radius = np.array([0.5, 2, 6])
    expected = 2 * radius * stats.ncx2.pdf(radius**2, w, mean**2)
    found = jumps._chi_density(radius, np.array([w]), np.array([mean]))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_aic_below_nu_one_keeps_few_false_terms():
    tables = [simulate(200, 100, seed, rho=0) for seed in range(8)]
    fits = [sf.subbotin_glm("y ~ .", data, nu=0.3, select="aic") for data in tables]
    assert all(fit.selected[:3] == ["x0", "x1", "x2"] for fit in fits)
    assert np.mean([len(fit.selected) - 3 for fit in fits]) < 2


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_slic_drops_idle_columns_when_most_are_real(family):
    tables = [simulate(2000, 12, seed, family, signals=8) for seed in range(12)]
    fits = [sf.subbotin_glm("y ~ .", data, family=family) for data in tables]
    assert all(fit.params.iloc[1:9].all() for fit in fits)
    assert np.mean([len(fit.selected) - 8 for fit in fits]) < 1


def test_the_floor_acts_only_if_the_best_fit_is_under_it():
    def least_cutoff(fit):
        return min(map(subbotin_cutoff, fit.path.lam, fit.path.nu))

    dense = sf.subbotin_glm("y ~ .", simulate(2000, 12, signals=8))
    assert least_cutoff(dense) == pytest.approx(np.sqrt(2))
    assert least_cutoff(sf.subbotin_glm("lpsa ~ .", PROSTATE)) < 1


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("nu", [0, 0.2, 0.5, 0.9, 1.5])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:The selected terms separate")
def test_no_single_coordinate_can_improve(family, nu, seed):
    data = simulate(70, 24, seed, family, size=0.7)
    X, y = split(data)
    fit = fit_at(data, family, lam=1.2, nu=nu)
    eta, errors = fit.predict(which="linear").to_numpy(), standard_errors(data, family)
    for j, alpha in enumerate(fit.params.iloc[1:] / errors):
        trials = np.append(np.arange(-600, 601) / 40, alpha)
        moved = eta + np.outer((trials - alpha) * errors[j], X[:, j] - X[:, j].mean())
        objective = loss(y, moved, family) + 1.2 * (trials != 0) * np.abs(trials) ** nu
        assert objective[-1] <= objective.min() + 1e-7


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("exact", [True, False])
def test_best_subset_equals_enumeration(family, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(subsets, "is_exact", lambda problem: False)
    data = simulate(90, 7, family=family, rho=0.8, size=0.7)
    kind = getattr(sm.families, family.capitalize())()

    def bic(columns):
        X = sm.add_constant(data[["x6", *columns]])
        return sm.GLM(data.y, X, kind).fit().deviance + np.log(90) * X.shape[1]

    candidates = [c for k in range(7) for c in combinations(data.columns[:6], k)]
    fit = fit_at(data, family, nu=0, select="bic", keep="x6")
    assert fit.selected == [*min(candidates, key=bic), "x6"]


@pytest.mark.parametrize("family", [*FAMILIES, "quasipoisson"])
def test_default_finds_signals_and_leaves_noise_alone(family):
    def selected(seed, size):
        data = simulate(200, 20, seed, family, rho=0, size=size)
        return sf.subbotin_glm("y ~ .", data, family=family).selected

    assert sum(bool(selected(seed, 0)) for seed in range(20)) <= 3
    assert selected(0, 1)[:3] == ["x0", "x1", "x2"]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_wide_fit_is_coordinatewise_optimal_on_every_column(family):
    data = simulate(100, 1000, family=family, rho=0, size=0.8)
    fit = sf.subbotin_glm("y ~ .", data, family=family)
    assert fit.selected[:3] == ["x0", "x1", "x2"]
    assert len(fit.selected) <= 5
    for row in fit.path.itertuples():
        again = fit.at(lam=row.lam, nu=row.nu).params
        np.testing.assert_allclose(again, fit.coef_path.iloc[row.Index], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"nu": 0, "select": "bic"}, {"lam": 0, "nu": 1}, {"select": "aic", "nu": 0.5}],
)
def test_separation_ends_in_a_finite_fit_and_a_warning(options):
    data = simulate(60, 4).eval("y = x0 + x1 > 0")
    with pytest.warns(UserWarning, match="separate the classes"):
        fit = sf.subbotin_glm("y ~ .", data, family="binomial", **options)
    assert np.isfinite(fit.params).all()
    assert ((fit.fittedvalues > 0.5) == data.y).mean() > 0.9


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial"])
@pytest.mark.parametrize("model", [sf.subbotin_glm, sf.sbite])
def test_all_zeros_end_in_a_finite_fit_and_a_warning(model, family):
    with pytest.warns(UserWarning, match="is 0 in every row"):
        fit = model("y ~ .", simulate(40, 4).assign(y=0), family=family)
    assert fit.selected == []
    assert fit.fittedvalues.max() < 1e-6


@pytest.mark.parametrize("intercept", [12, 30])
def test_huge_counts(intercept):
    data = simulate(80, 5)
    data["y"] = np.random.default_rng(0).poisson(np.exp(intercept + 2 * data.x0))
    fit = sf.subbotin_glm("y ~ .", data, family="poisson")
    assert fit.converged
    np.testing.assert_allclose(fit.params, [intercept, 2, 0, 0, 0, 0], atol=2e-3)


def test_overdispersion_is_named_and_quasipoisson_measures_it():
    data = sf.datasets.load_galapagos()
    with pytest.warns(UserWarning, match="quasipoisson"):
        sf.subbotin_glm("Species ~ .", data, family="poisson")
    fit = sf.subbotin_glm("Species ~ .", data, family="quasipoisson", lam=0, nu=1)
    assert fit.sigma**2 == pytest.approx(fit.to_statsmodels().scale)
    assert "Dispersion: 31.75" in str(fit.summary())


def test_binary_folds_are_stratified():
    data = simulate(100, 3).assign(y=np.arange(100) % 20 == 0)
    sample = sf.subbotin_glm("y ~ 1", data, family="binomial")._sample
    splits = make_splits(5, sample, find_family("binomial"), 0)
    assert [sample.y[test].sum() for _, test in splits] == [1] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nu": 2}, "Choose from 'aic', 'bic', 'cv'"),
        ({"nu": [0, 1]}, "Choose from 'aic', 'bic', 'cv'"),
        ({"nu": 3}, "nu must be between 0 and 2"),
        ({"alpha": 0.1, "select": "bic"}, "alpha has no effect"),
        ({"alpha": 1}, "alpha must be strictly between"),
        ({"scale": "sigma"}, "more columns than rows"),
        ({"family": "poisson"}, "negative values"),
        ({"family": "binomial"}, "binomial needs 0 and 1"),
    ],
)
def test_senseless_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sf.subbotin_glm("y ~ .", simulate(20, 30), **options)
