"""Rows that stand for many trials or events count as those."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparsefit as sf
from sparsefit.families import dealing
from tests.references import simulate

MODELS = [sf.sbite, sf.subbotin_glm, sf.elastic_net, sf.autofit]
ARMS = pd.DataFrame({"arm": ["a", "b"], "y": [0.3, 0.6], "n": 1000})
BINOMIAL = {"family": "binomial", "weights": "n"}


def three_forms(seed):
    """One data set as proportions, as frequencies, and with a row for each trial."""
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame({"dose": np.arange(6.0) % 3, "site": list("pppqqq")})
    cells["idle"], n = rng.normal(size=6), rng.integers(20, 60, 6)
    wins = rng.binomial(n, 1 / (1 + np.exp(1 - cells.dose)))
    table = pd.concat([cells.assign(y=1, n=wins), cells.assign(y=0, n=n - wins)])
    table = table.sort_index(kind="stable").reset_index(drop=True)
    return cells.assign(y=wins / n, n=n), table, table.loc[table.index.repeat(table.n)]


@pytest.mark.filterwarnings("ignore:The proportions look")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in MODELS[:3]),
        (sf.autofit, {"curves": False}),
        (sf.sbite, {"select": "bic"}),
        (sf.sbite, {"pilot": "lasso"}),
        (sf.subbotin_glm, {"select": "bic", "nu": 0}),
        (sf.subbotin_glm, {"select": "cv", "nu": 1, "cv": 3}),
    ],
)
def test_grouped_and_expanded_forms_give_one_model(model, options, seed):
    *grouped, expanded = three_forms(seed)
    formula = "y ~ dose + site + idle"
    whole = model(formula, expanded, family="binomial", **options)
    for data in grouped:
        assert_allclose(
            model(formula, data, **BINOMIAL, **options).params, whole.params, atol=1e-6
        )


@pytest.mark.parametrize("model", MODELS)
def test_two_arms_are_two_thousand_trials(model):
    fit = model("y ~ arm", ARMS, **BINOMIAL)  # and no warning
    assert fit.params.iloc[1] == pytest.approx(1.253, abs=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_one_count_for_each_level_gets_the_saturated_model(model):
    data = pd.DataFrame({"region": list("nsew"), "y": [120, 940, 310, 55]})
    assert_allclose(
        model("y ~ region", data, family="poisson").fittedvalues, data.y, 0.2
    )


def test_folds_deal_out_events_and_trials_too_many_to_expand(monkeypatch):
    monkeypatch.setattr(dealing, "MOST_CELLS", 0)
    options = {"select": "cv", "nu": 1}
    fit = sf.subbotin_glm("y ~ arm", ARMS, **BINOMIAL, **options)
    assert fit.params.iloc[1] == pytest.approx(1.253, abs=0.1)
    data = pd.DataFrame({"region": list("nsew"), "y": [120, 940, 310, 55]})
    fit = sf.subbotin_glm("y ~ region", data, family="poisson", **options)
    assert_allclose(fit.fittedvalues, data.y, 0.1)


def test_resampling_halves_the_trials():
    fit = sf.sbite("y ~ arm", ARMS, **BINOMIAL)
    assert fit.stability(n_splits=2)["arm"] == 1
    assert fit.inference(n_splits=2).pvalue["arm"] < 1e-6


def test_an_empty_cell_does_not_hide_the_evidence():
    with pytest.warns(UserWarning, match="separate"):
        assert sf.sbite("y ~ arm", ARMS.assign(y=[0, 0.6]), **BINOMIAL).selected == [
            "arm"
        ]


def test_weights_that_add_up_to_one_trial_are_named():
    data = simulate(200, 2, family="binomial").assign(n=1 / 200)
    with pytest.warns(UserWarning, match="weights count trials"):
        sf.sbite("y ~ .", data, **BINOMIAL)


def test_zeros_and_ones_under_the_default_family_get_a_note():
    data = simulate(60, 2, family="binomial")
    assert "family='binomial'" in str(sf.sbite("y ~ .", data).summary())
    assert "family='binomial'" not in str(sf.sbite("x0 ~ .", data).summary())


@pytest.mark.filterwarnings("ignore:The counts look", "ignore:The selected terms sep")
@pytest.mark.parametrize("seed", range(4))
def test_steep_counts_on_a_wide_table_are_never_taken_for_noise(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(100, 200))).add_prefix("x")
    data["y"] = rng.poisson(np.exp(3 * data.x0 + 1.8 * data.x1 - 1.2 * data.x2))
    assert {"x0", "x1", "x2"} <= set(sf.sbite("y ~ .", data, family="poisson").selected)


def test_a_kept_term_with_no_events_is_said_to_separate():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=2000), "exposed": np.arange(2000) < 8})
    rng.random(4000)
    data["y"] = ~data.exposed * rng.poisson(3, 2000)
    with pytest.warns(UserWarning, match="separate"):
        sf.sbite("y ~ x + exposed", data, family="poisson", keep="exposed")
