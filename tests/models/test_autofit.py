import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sparsefit as sf
from benchmarks.designs import respond, table
from sparsefit.columns._dense import Dense
from sparsefit.criteria.stacking import TEMPERATURE, stacking_weights
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.trials import Rows
from tests.families import data as others
from tests.references import mean_of, simulate, split


def words(fit):
    return " ".join(str(fit.summary()).split())


def curved(n, family="gaussian", seed=0, shape=lambda x: 2 * np.sin(2 * x)):
    """A table with a curve in x0 and a line in x1, and its true linear predictor."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, 4))
    eta = shape(X[:, 0]) + 0.5 * X[:, 1]
    return table(X, respond(rng, eta, family)), eta


@pytest.mark.parametrize("shape", [(100, 500), (300, 10)])
def test_a_sparse_truth_mostly_gets_a_small_model_alone(shape):
    fits = [sf.autofit("y ~ .", simulate(*shape, seed, size=1.5)) for seed in range(5)]
    small = [fit for fit in fits if fit.candidates.weight["sbite"] == 1]
    assert len(small) >= 3
    for fit in small:
        assert {"x0", "x1", "x2"} <= set(fit.selected)
        assert len(fit.selected) <= 6
    assert "A small model predicts as well as any" in words(small[0])


def test_pure_noise_mostly_gets_no_terms():
    fits = [sf.autofit("y ~ .", simulate(60, 200, seed, size=0)) for seed in range(10)]
    assert sum(not fit.selected for fit in fits) >= 7


def test_many_weak_effects_get_ridge_and_an_ordinary_linear_result():
    data = simulate(400, 150, signals=0)
    X = split(data)[0]
    data["y"] += X @ np.random.default_rng(0).normal(0, 0.12, 150)
    train, test = data[:120], data[120:]
    fit = sf.autofit("y ~ .", train)
    assert list(fit.candidates) == ["error", "terms", "df", "weight"]
    assert fit.candidates.weight.idxmax() == "ridge"
    assert fit.candidates.weight.sum() == pytest.approx(1)
    assert_allclose(fit.predict(test), fit.params.iloc[0] + X[120:] @ fit.params[1:])
    assert fit.score(test) < 0.9 * sf.sbite("y ~ .", train).score(test)


def test_an_average_is_that_of_its_members_coefficients():
    data = simulate(60, 100, size=0.4, signals=30)
    fit = sf.autofit("y ~ .", data)
    weights = fit.candidates.weight
    members = {
        "sbite": sf.sbite("y ~ .", data),
        "lasso": sf.elastic_net("y ~ .", data, l1_ratio=1),
        "ridge": sf.elastic_net("y ~ .", data, l1_ratio=0),
    }
    assert np.count_nonzero(weights) > 1
    expected = sum(weights[name] * each.fittedvalues for name, each in members.items())
    assert_allclose(fit.fittedvalues, expected, atol=1e-4)
    assert "An average predicts best" in words(fit)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_curves_are_found_in_every_family_and_stay_put_far_away(family):
    (data, _), (new, eta) = curved(600, family), curved(500, family, seed=1)
    fit = pickle.loads(pickle.dumps(sf.autofit("y ~ .", data, family=family)))
    assert np.mean((fit.predict(new, "linear") - eta) ** 2) < 0.15
    assert fit.summary().to_frame().Shape["x0"] == "curve"
    with pytest.raises(AttributeError, match="curves=False"):
        _ = fit.params
    assert fit.predict(new * 1e6, "linear").abs().max() < 5
    assert fit.plot(None, Figure().subplots(), terms="x0").has_data()
    lines = sf.autofit(
        "y ~ .", data, family=family.replace("poi", "quasipoi"), curves=False
    )
    assert_allclose(
        lines.predict(new),
        mean_of(lines.params.iloc[0] + split(new)[0] @ lines.params[1:], family),
    )


def test_a_log_link_does_not_run_away_on_far_rows():
    data = simulate(200, 4, family="poisson", size=0.3)
    fit = sf.autofit("y ~ .", data, family="poisson", curves=False)
    assert fit.predict(data * 1e6).max() < 1e6 * data.y.max()


@pytest.mark.filterwarnings("ignore:The selected terms separate")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_wide_ridge_candidate_is_elastic_net_s(family):
    data = simulate(70, 300, family=family, rho=0.95, size=0.3, signals=100)
    ridge = sf.autofit("y ~ .", data, family=family).path.set_index("candidate")
    alone = sf.elastic_net("y ~ .", data, family=family, l1_ratio=0)
    assert ridge.df["ridge"] == pytest.approx(alone.df, rel=1e-6)
    assert ridge.deviance["ridge"] == pytest.approx(alone.deviance, rel=1e-6)


def test_jumps_get_sramlet():
    data, _ = curved(500, shape=lambda x: 3 * np.sign(np.sin(5 * x)))
    assert sf.autofit("y ~ .", data).candidates.weight.idxmax() == "sramlet"


def test_the_estimate_of_the_test_error_is_honest():
    ratios = []
    for seed in range(4):
        data = simulate(1100, 60, seed, size=0.3, signals=20)
        fit = sf.autofit("y ~ .", data[:100])
        stated = float(fit.summary().facts["Test error"].split()[0])
        ratios.append(stated / fit.score(data[100:]))
    assert 0.85 < np.mean(ratios) < 1.25


@pytest.mark.parametrize(
    ("y", "family"),
    [
        (lambda x: x > 0, "binomial"),
        (lambda x: 1 * (x > 0), "binomial"),
        (lambda x: np.where(x > 0, "yes", "no"), "binomial"),
        (lambda x: pd.cut(x, 3, labels=list("abc")), "multinomial"),
        (lambda x: np.round(np.exp(x)), "gaussian"),
    ],
)
def test_the_family_comes_from_the_response_and_is_never_counts(y, family):
    data = simulate(80, 3)
    facts = sf.autofit("y ~ .", data.assign(y=y(data.y))).summary().facts
    assert facts.get("Family", "gaussian").startswith(family)


def test_a_surv_response_is_cox():
    assert sf.autofit(*others.simulate("cox", 60, 3)).summary().facts["Family"] == "cox"


def test_groups_and_kept_terms_are_obeyed_and_threads_change_nothing():
    data, options = curved(300)[0], {"keep": "x2", "groups": {"pair": ["x1", "x3"]}}
    fit = sf.autofit("y ~ .", data, **options)
    assert fit.selected == ["x0", "x1", "x2", "x3"]
    assert set(fit.summary().to_frame().Shape[["x1", "x3"]]) == {"linear"}
    assert sf.autofit("y ~ .", data, n_jobs=2, **options).fittedvalues.equals(
        fit.fittedvalues
    )
    with pytest.raises(ValueError, match="no lam"):
        fit.at(lam=1)


def test_the_stacking_weights_are_the_best_on_a_grid():
    rng = np.random.default_rng(0)
    y, costs = rng.normal(size=50), np.array([0.0, 3, 1])
    fits = 0.4 * y + rng.normal(0, [[0.5], [0.4], [0.7]], (3, 50))
    problem = LeastSquares(Dense(np.ones((50, 1), order="F")), np.arange(2), 0, y)
    problem.units = Rows(problem)
    grid = (
        np.array([(a, b, 100 - a - b) for a in range(1, 99) for b in range(1, 100 - a)])
        / 100
    )
    values = ((y - grid @ fits) ** 2).sum(1) / 0.5 + grid @ costs
    values += TEMPERATURE * (grid * np.log(grid)).sum(axis=1)
    assert_allclose(
        stacking_weights(problem, fits, costs, 0.5), grid[values.argmin()], atol=0.011
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_test_error_has_the_standard_error_of_its_rows(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    data["y"] = rng.random(400) < 1 / (1 + np.exp(2 - data.x))
    fit = sf.autofit("y ~ x", data, curves=False)
    losses = -2 * np.log(np.where(data.y, fit.fittedvalues, 1 - fit.fittedvalues))
    stated = float(fit.summary().facts["Test error"].split()[2])
    assert stated == pytest.approx(losses.std() / 20, rel=0.3)


@pytest.mark.parametrize("model", [sf.autofit, sf.elastic_net])
@pytest.mark.parametrize("terms", ["1", "constant"])
def test_a_cox_model_may_have_no_columns(model, terms):
    data, formula = sf.datasets.load_veteran().assign(constant=1), "Surv(time, status)"
    fit = model(f"{formula} ~ {terms}", data, family="cox")
    empty = sf.sbite(f"{formula} ~ karno", data, family="cox", lam=1e6)
    assert fit.selected == []
    assert fit.deviance == pytest.approx(empty.deviance)
