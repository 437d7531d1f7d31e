import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import sparsefit as sf
from benchmarks.designs import groups_of
from sparsefit.engine import elastic_path
from tests.references import (
    divergence,
    loss,
    mean_of,
    orthonormal_blocks,
    simulate,
    split,
)

FAMILIES = ["gaussian", "binomial", "poisson"]
pytestmark = pytest.mark.filterwarnings("ignore:The (selected terms sep|counts look)")

# From glmnet 4.1.6 at lambda = 0.05, with the options of the test below.
GLMNET = {
    ("gaussian", 0.5): [0.7969301, 0.5, 0.3692381, -0.005, 0.1686737],
    ("gaussian", 0): [0.5392256, 0.5, 0.4398628, -0.005, 0.172728],
    ("binomial", 0.5): [-2.30664, 0.4861538, 0, 0, 0.9687003],
    ("binomial", 0): [-3.053788, 0.5, -0.003835949, 0.01168255, 0.935878],
    ("poisson", 0.5): [-1.551349, 0.0880839, -0.1769613, 0.02696073, 0.25167],
    ("poisson", 0): [-1.315053, 0.139188, -0.3453295, 0.03149207, 0.2384784],
}


@pytest.mark.parametrize(("family", "ratio"), GLMNET)
def test_the_coefficients_are_glmnets(family, ratio):
    response = {"gaussian": "lpsa", "binomial": "svi", "poisson": "I(gleason - 6)"}
    weights = 1 + np.arange(1, 98) % 3
    arguments = (
        f"{response[family]} ~ lcavol + lweight + age + lcp",
        sf.datasets.load_prostate(),
    )
    options = {
        "family": family,
        "l1_ratio": ratio,
        "lam": 0.05 * np.sqrt(weights.sum()),
        "weights": weights,
        "penalty_factor": {"lweight": 2, "age": 0.5, "lcp": 0.5},
        "bounds": {"lcavol": (None, 0.5), "age": (-0.005, None)},
    }
    expected = GLMNET[family, ratio]
    assert_allclose(sf.elastic_net(*arguments, **options).params, expected, 1e-5)
    assert_allclose(sf.lasso_path(*arguments, **options).iloc[0], expected, 1e-5)


def residual_and_scale(X, y, params, family):
    """The residual, and what the ridge penalty is divided by."""
    residual = y - mean_of(params[0] + X @ params[1:], family)
    scale = y.std() * len(y) ** 0.5 if family == "gaussian" else len(y) ** 0.5
    assert abs(residual.sum()) < 1e-6
    return residual, scale


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(FAMILIES),
    st.sampled_from([(40, 6), (30, 300)]),
    st.sampled_from([0, 0.1, 0.7, 1]),
    st.booleans(),
    st.integers(0, 99),
)
def test_a_path_with_factors_and_bounds_is_optimal(family, shape, ratio, bounded, seed):
    data, rng = (
        simulate(*shape, seed, family, rho=0.8, size=0.6),
        np.random.default_rng(seed),
    )
    (X, y), names = split(data), data.columns.drop("y")
    factors = rng.choice([0.5, 1, 3], shape[1])
    factors[0] = seed % 2
    low = rng.choice([-np.inf, -0.1, 0] if bounded else [-np.inf], shape[1])
    high = rng.choice([np.inf, 0.2, 0] if bounded else [np.inf], shape[1])
    path = sf.lasso_path(
        "y ~ .",
        data,
        family=family,
        l1_ratio=ratio,
        lam=np.geomspace(5, 0.3, 12),
        penalty_factor=dict(zip(names, factors, strict=True)),
        bounds=dict(zip(names, np.c_[low, high], strict=True)),
    )
    norms = X.std(axis=0) * len(y) ** 0.5
    for lam, params in zip(path.index, path.to_numpy(), strict=True):
        residual, scale = residual_and_scale(X, y, params, family)
        assert (low <= params[1:]).all()
        assert (params[1:] <= high).all()
        # An optimum is a fixed point of the proximal step.
        theta, z = params[1:] * norms, params[1:] * norms + residual @ X / norms
        step = np.sign(z) * np.maximum(np.abs(z) - lam * factors * ratio, 0)
        step /= 1 + lam * factors * (1 - ratio) / scale
        assert_allclose(np.clip(step, low * norms, high * norms), theta, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(2))
def test_nearly_equal_columns_converge_as_they_come_and_go(family, seed):
    """Sweeps alone would not, so the Hessian of each Newton step must be right."""
    data = simulate(80, 300, seed, family, rho=1 - 1e-6, size=0.5)
    X, y = split(data)
    path = sf.lasso_path(
        "y ~ .", data, family=family, l1_ratio=0.1, lam=np.geomspace(0.1, 1e-5, 25)
    )
    assert (path != 0).sum(axis=1).min() > 20
    norms = X.std(axis=0) * len(y) ** 0.5
    for lam, params in zip(path.index, path.to_numpy(), strict=True):
        residual, scale = residual_and_scale(X, y, params, family)
        theta = params[1:] * norms
        pull = residual @ X / norms / lam - 0.9 * theta / scale
        assert_allclose(pull[theta != 0], 0.1 * np.sign(theta[theta != 0]), 1e-3)
        assert np.abs(pull).max() < 0.1001


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("ratio", [0, 0.4])
@pytest.mark.parametrize("width", [12, 90])
def test_groups_meet_their_optimality_conditions(family, ratio, width):
    data, sizes, lam = (
        simulate(50, width, 1, family, size=0.6),
        [1, 2, 3] * (width // 6),
        2,
    )
    X, y = split(data)
    options = {"family": family, "groups": groups_of(sizes), "l1_ratio": ratio}
    params = sf.elastic_net("y ~ .", data, lam=lam, **options).params.to_numpy()
    residual, scale = residual_and_scale(X, y, params, family)
    betas = np.split(params[1:], np.cumsum(sizes)[:-1])
    for (q, r), beta in zip(orthonormal_blocks(X, sizes), betas, strict=True):
        t, z = lam * len(beta) ** 0.5, r @ beta + residual @ q
        step = max(1 - t * ratio / np.linalg.norm(z), 0) / (1 + t * (1 - ratio) / scale)
        assert_allclose(step * z, r @ beta, atol=1e-7)


def test_without_a_penalty_a_bound_at_zero_is_non_negative_least_squares():
    data = simulate(60, 12, rho=0.9)
    X, y = split(data)
    fit = sf.elastic_net("y ~ .", data, lam=0, l1_ratio=1, bounds=(0, None))
    expected = nnls(X - X.mean(axis=0), y - y.mean())[0]
    assert_allclose(fit.params[1:], expected, atol=1e-9)
    assert fit.df == pytest.approx(1 + np.count_nonzero(expected))
    assert fit.converged


def test_bounds_reach_a_factors_levels_and_a_kept_term():
    data = sf.datasets.load_hsb().drop(columns="id")
    fit = sf.elastic_net("math ~ .", data, bounds=(0, None), l1_ratio=1)
    assert sf.elastic_net("math ~ .", data, l1_ratio=1).params[1:].min() < 0
    assert fit.params[1:].min() == 0
    assert "penalised singly" in " ".join(str(fit.summary()).split())
    held = sf.elastic_net("math ~ .", data, keep="read", bounds={"read": (0, 0.1)})
    assert held.params["read"] == pytest.approx(0.1)
    assert held.path.n_selected.iloc[0] == 1


def refitted_error(data, family, lam, ratio, **options):
    """The mean deviance of real refits, in which the left-out row has no weight."""
    y, etas = data.y.to_numpy(), []
    for row in range(len(data)):
        weights = np.where(np.arange(len(data)) == row, 1e-12, 1)
        fit = sf.lasso_path(
            "y ~ .",
            data,
            family=family,
            lam=lam,
            l1_ratio=ratio,
            weights=weights,
            **options,
        )
        etas.append(fit.iloc[0, 0] + split(data)[0][row] @ fit.iloc[0, 1:])
    saturated = loss(y, np.log(y + 1e-300), family) if family == "poisson" else 0
    return 2 * (loss(y, np.array(etas), family) - saturated) / len(y)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("width", "ratio", "lam"), [(6, 1, 0.3), (90, 0, 6), (90, 0.1, 4)]
)
def test_leave_one_out_is_close_to_real_refits(family, width, ratio, lam):
    data = simulate(50, width, 2, family, size=0.5)
    options = {"groups": groups_of([3, 3])} if width == 6 else {}
    fit = sf.elastic_net(
        "y ~ .", data, family=family, lam=lam, l1_ratio=ratio, **options
    )
    real = refitted_error(data, family, lam, ratio, **options)
    # The approximation holds the selection fixed, which a wide fit's refits do not.
    slack = 0.1 if width > 50 and ratio else 0.04
    assert fit.path.criterion.item() == pytest.approx(real, rel=slack)
    assert fit.deviance / 50 < 0.9 * real


@pytest.mark.parametrize("keep", [None, "x0"])
@pytest.mark.parametrize("apart", [1, 1e-3])
def test_each_point_of_a_wide_ridge_path_follows_from_its_hat_matrix(keep, apart):
    """Columns that are barely `apart` leave components not quite free of the mean."""
    data = simulate(150, 400)
    X, y = split(data)
    X = X[:, :1] + apart * X * (np.arange(400) > 0)
    data[data.columns.drop("y")] = X
    fit = sf.elastic_net("y ~ .", data, l1_ratio=0, keep=keep)
    assert len(fit.path) > 16
    Z = np.c_[np.ones(150), (X - X.mean(axis=0)) / X.std(axis=0)] / np.sqrt(150)
    penalised = np.arange(401) > bool(keep)
    unsmoothed = sf.elastic_net("y ~ .", data, l1_ratio=0, keep=keep, lam=fit.path.lam)
    for point in unsmoothed.path[::5].itertuples():
        ridge = point.lam / (np.sqrt(150) * y.std()) * penalised
        hat = Z @ np.linalg.solve(Z.T @ Z + np.diag(ridge), Z.T)
        errors = (y - hat @ y) / (1 - hat.diagonal())
        assert point.df == pytest.approx(hat.trace(), rel=1e-5)
        assert point.criterion == pytest.approx(np.mean(errors**2), rel=1e-5)
    chosen = fit.path.lam[fit.path.chosen].item() / (np.sqrt(150) * y.std())
    theta = np.linalg.solve(Z.T @ Z + np.diag(chosen * penalised), Z.T @ y)
    assert_allclose(fit.fittedvalues, Z @ theta, atol=1e-6)


def test_a_column_that_lives_in_one_row_leaves_with_it():
    data = simulate(40, 3).assign(x3=np.eye(40)[0])
    data.loc[0, "y"] += 6
    fit = sf.elastic_net("y ~ .", data, lam=0.5, l1_ratio=1)
    assert "x3" in fit.selected
    without = sf.lasso_path("y ~ . - x3", data[1:], lam=0.5).iloc[0]
    first = (data.y[0] - without.iloc[0] - split(data)[0][0, :3] @ without[1:]) ** 2
    assert first / 40 < fit.path.criterion.item() < first / 40 + 2


@pytest.mark.parametrize("family", FAMILIES)
def test_many_rows_take_equal_leverages_to_the_same_end(family, monkeypatch):
    data, options = (
        simulate(1500, 5, 0, family, size=0.4),
        {"lam": [3, 0.1], "family": family},
    )
    exact = sf.elastic_net("y ~ .", data, **options).path
    monkeypatch.setattr(elastic_path, "COSTLY", 0)
    quick = sf.elastic_net("y ~ .", data, **options).path
    assert_allclose(quick.df, exact.df, 1e-6)
    assert_allclose(quick.criterion, exact.criterion, 2e-3)
    assert not quick.criterion.equals(exact.criterion)


@pytest.mark.parametrize(("width", "ratio"), [(5, 0.5), (40, 0), (40, 0.05)])
def test_df_is_the_divergence_at_a_fixed_ridge(width, ratio):
    data = simulate(20, width)

    def fit(rows):
        # The ridge part is measured against the response's spread, so undo that.
        ridge = (1 - ratio) * rows.y.std() / data.y.std()
        return sf.elastic_net(
            "y ~ .", rows, lam=ratio + ridge, l1_ratio=ratio / (ratio + ridge)
        )

    found = divergence(lambda rows: fit(rows).fittedvalues, data)
    assert fit(data).df == pytest.approx(found, abs=1e-4)


def test_the_search_takes_the_lasso_for_few_effects_and_ridge_for_many():
    few = simulate(100, 200, size=2)
    many = simulate(100, 200, signals=0)
    many["y"] += split(many)[0] @ np.random.default_rng(0).normal(0, 0.15, 200)
    assert sf.elastic_net("y ~ .", few).l1_ratio >= 0.5
    assert sf.elastic_net("y ~ .", many).l1_ratio <= 0.1


@pytest.mark.parametrize("select", ["loo", "cv", "cv1se", "aic", "bic"])
def test_every_rule_gives_an_ordinary_result(select):
    data, folds = simulate(40, 60), {"cv": 3} if "cv" in select else {}
    fit = sf.elastic_net("y ~ .", data, select=select, l1_ratio=[1, 0], **folds)
    row = fit.path[fit.path.chosen].iloc[0]
    assert (row.lam, row.l1_ratio) == (fit.lam, fit.l1_ratio)
    assert select == "cv1se" or row.criterion == fit.path.criterion.min()
    again = pickle.loads(pickle.dumps(fit)).at(lam=fit.lam)
    assert_allclose(again.params, fit.params, atol=1e-7)
    assert len(fit.at(l1_ratio=0).selected) == 60
    for kind in "criterion", "path":
        assert fit.plot(kind, Figure().subplots()).has_data()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sf.elastic_net, {"l1_ratio": 0.5}),
        (sf.subbotin_glm, {"nu": 1}),
        (sf.sbite, {"nu": 2}),
        (sf.group_lasso_cp, {}),
    ],
)
def test_one_standard_error_takes_the_largest_lam_that_is_nearly_best(model, options):
    data = simulate(80, 12)
    best = model("y ~ .", data, select="cv", cv=4, **options)
    fit = model("y ~ .", data, select="cv1se", cv=4, **options)
    path, least = fit.path, fit.path.iloc[best.path.chosen.argmax()]
    assert_allclose(path.criterion, best.path.criterion)
    assert fit.lam == path.lam[path.criterion <= least.criterion + least.se].max()
    assert fit.lam > best.lam


def test_the_standard_error_is_that_of_the_folds_means():
    data, rows = simulate(60, 4), np.arange(60)
    folds = [(rows[rows % 3 != k], rows[rows % 3 == k]) for k in range(3)]
    fit = sf.elastic_net("y ~ .", data, lam=3, l1_ratio=0.5, select="cv1se", cv=folds)
    errors = []
    for train, test in folds:
        part = sf.elastic_net(
            "y ~ .", data.iloc[train], lam=3 * (2 / 3) ** 0.5, l1_ratio=0.5
        )
        errors.append(np.mean((data.y - part.predict(data)).iloc[test] ** 2))
    assert fit.path.criterion.item() == pytest.approx(np.mean(errors))
    assert fit.path.se.item() == pytest.approx(np.std(errors, ddof=1) / 3**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 1.5}, "l1_ratio must be between 0 and 1"),
        ({"penalty_factor": {"x00": 2}}, "Did you mean 'x0'"),
        ({"penalty_factor": {"x0": -1}}, "at least 0"),
        ({"penalty_factor": [1, 2]}, "must map the names"),
        ({"penalty_factor": {"x0": 2}, "keep": "x0"}, "is in keep"),
        ({"penalty_factor": {"x0": 2}, "groups": {"g": ["x0", "x1"]}}, "as a whole"),
        ({"bounds": (1, 2)}, "must include zero"),
        ({"bounds": (0, np.nan)}, "must include zero"),
        ({"bounds": {"x0": 0}}, "must be a pair"),
        ({"bounds": (0, None), "groups": {"g": ["x0", "x1"]}}, "With groups"),
        ({"cv": 5}, "cv has no effect"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.elastic_net("y ~ .", simulate(30, 4), **options)
