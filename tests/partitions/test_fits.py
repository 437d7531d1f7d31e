"""A fit in passes is the fit in memory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparsefit as sf
from sparsefit.partitions import anchors, inquiry, left_out
from sparsefit.partitions import passes as slabs

MODELS = [sf.sbite, sf.subbotin_glm, sf.group_lasso_cp, sf.elastic_net, sf.lasso_path]
RESPONSES = {"binomial": "label", "poisson": "count", "gamma": "amount"}
RESPONSES |= {"gaussian": "y", "quasipoisson": "count"}
SHARED = {"weights": "w", "offset": "o", "keep": "v"}
FEW = {"lam": [8, 3, 1, 0.3]}


@pytest.mark.parametrize("model", MODELS)
def test_least_squares_with_every_shared_option(model, rows, agree, passes):
    groups = {} if model is sf.subbotin_glm else {"groups": {"both": ["z", "u"]}}
    agree(model, "y ~ x * g + z + u + v", rows, **SHARED, **groups)
    assert passes[0] == ["g"]
    assert len(passes) == 2 + (model is sf.elastic_net)


@pytest.mark.parametrize(
    ("model", "family", "options"),
    [
        (sf.sbite, "binomial", {"nu": [1, 3]}),
        (sf.sbite, "quasipoisson", {"pilot": "ridge", **FEW}),
        (sf.sbite, "poisson", {"pilot": "lasso", "nu": 2, **FEW}),
        (sf.subbotin_glm, "poisson", {}),
        (sf.subbotin_glm, "gamma", {"nu": 0, "select": "bic"}),
        (sf.group_lasso_cp, "binomial", FEW),
        (sf.elastic_net, "poisson", {"bounds": {"x": (0, 0.5)}, **FEW}),
        (sf.lasso_path, "binomial", {"l1_ratio": 0.5}),
    ],
)
def test_likelihoods_take_few_passes(model, family, options, rows, agree, passes):
    formula = f"{RESPONSES[family]} ~ x + g + z + u + v"
    agree(model, formula, rows, 1e-6, family=family, **SHARED, **options)
    assert len(passes) <= 16


def test_a_large_table_shares_its_hessians(rows, agree, passes, monkeypatch):
    monkeypatch.setattr(anchors, "LARGE", 0)
    monkeypatch.setattr(anchors, "HESSIAN_WORK", 0)
    agree(sf.lasso_path, "label ~ x + g + z", rows, 1e-4, family="binomial")
    assert len(passes) <= 14


def test_weights_that_count_trials(rows, agree, split):
    rng = np.random.default_rng(1)
    rows["trials"] = rng.integers(1, 9, len(rows))
    rows["share"] = rng.binomial(rows.trials, 1 / (1 + np.exp(-rows.x))) / rows.trials
    options = {"family": "binomial", "weights": "trials"}
    agree(sf.elastic_net, "share ~ x + z", rows, 1e-6, l1_ratio=1, **options, **FEW)
    with pytest.raises(ValueError, match="deal each row's trials"):
        sf.sbite("share ~ x", split(rows), select="cv", **options)


def test_a_separated_level_gives_the_same_warning(rows, agree):
    rows.loc[rows.g == "a", "label"] = "no"
    with pytest.warns(UserWarning, match="separate the classes") as caught:
        agree(sf.elastic_net, "label ~ x + g", rows, 1e-6, family="binomial", lam=1)
    assert len(caught) == 2


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_mean_of_a_billion_costs_no_digits(family, rows, split):
    rows["x"] = (rows.x + 1e9) - 1e9
    formula, options = f"{RESPONSES[family]} ~ x + z", {"family": family, "lam": 1}
    expected = sf.sbite(formula, rows, **options).params[1:]
    found = sf.sbite(formula, split(rows.assign(x=rows.x + 1e9)), **options).params[1:]
    assert_allclose(found, expected, 1e-9 if family == "gaussian" else 1e-6)


@pytest.mark.parametrize("model", [sf.sbite, sf.group_lasso_cp])
def test_dependent_columns_get_the_notes_and_the_pilot_of_memory(model, rows, agree):
    rows = rows.assign(twin=2 * rows.x, both=rows.x + rows.z, one=3.0)
    fit = agree(model, "y ~ x + z + v + twin + both + one", rows)
    assert "duplicates: 'twin' of 'x'" in str(fit.summary())


def test_nearly_dependent_columns_keep_their_digits(rows, split):
    rows["near"] = rows.x + 1e-7 * rows.v
    matrix = np.column_stack([np.ones(len(rows)), rows.x, rows.near])
    fit = sf.sbite("y ~ x + near", split(rows), lam=0)
    assert_allclose(fit.params, np.linalg.lstsq(matrix, rows.y)[0], 1e-6)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0 + x + g", "I(2*x) ~ x + z"])
def test_small_and_exact_models(formula, rows, split):
    whole, parted = (sf.sbite(formula, data) for data in (rows, split(rows)))
    assert_allclose(parted.params, whole.params, atol=1e-7)
    assert parted.summary().notes == whole.summary().notes


def test_slabs_and_partitions_change_nothing(rows, split, monkeypatch):
    formula, options = "y ~ poly(x, 2) + g + u", {"select": "cv", "cv": 3, "nu": 1}
    one = sf.sbite(formula, split(rows, [0]), **options)
    monkeypatch.setattr(slabs, "MOST_ROWS", 130)
    pd.testing.assert_frame_equal(
        sf.sbite(formula, split(rows), **options).path, one.path
    )


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (sf.sbite, "gaussian"),
        (sf.group_lasso_cp, "gaussian"),
        (sf.elastic_net, "poisson"),
    ],
)
def test_cross_validation_is_that_of_the_same_folds_in_memory(
    model, family, rows, split
):
    rows.loc[7, "g"] = "rare"  # which one training set lacks
    formula = f"{RESPONSES[family]} ~ x + g + z + u"
    options = {"family": family, "select": "cv1se", "weights": "w", **FEW}
    rows["w"] /= 2  # so that they do not count trials
    parted = model(formula, split(rows), cv=3, random_state=5, **options)
    fold_of = inquiry.Dealer(3, 5).deal(0, parted.nobs)
    assert np.ptp(np.bincount(fold_of)) <= 1
    splits = [map(np.flatnonzero, (fold_of != k, fold_of == k)) for k in range(3)]
    whole = model(formula, rows, cv=splits, **options)
    pd.testing.assert_frame_equal(parted.path, whole.path, rtol=1e-4)
    assert "other folds" in str(parted.summary())


def test_equal_leverages_are_owned_up_to(rows, split, monkeypatch):
    exact = sf.elastic_net("y ~ x + z + v", rows, **FEW)
    monkeypatch.setattr(left_out, "MOST_WORK", 0)
    fit = sf.elastic_net("y ~ x + z + v", split(rows), **FEW)
    assert left_out.NOTE in fit.summary().notes
    assert_allclose(fit.path["loo"], exact.path["loo"], 5e-3)


def test_a_fit_that_runs_out_of_passes_says_so(rows, split, monkeypatch):
    monkeypatch.setattr(inquiry, "MOST_PASSES", 3)
    with pytest.warns(UserWarning, match="stopped after|did not converge"):
        fit = sf.sbite("count ~ x + z", split(rows), family="poisson", lam=1, nu=1)
    assert not fit.converged
    assert "stopped after" in str(fit.summary())
