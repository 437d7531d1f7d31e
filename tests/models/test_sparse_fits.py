"""Sparse columns give the dense result, and are never made dense."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse

import sparsefit as sf
from sparsefit.engine import inverse
from tests.sparse_tables import forced, mixed_table

RESPONSES = {
    "gaussian": "y",
    "poisson": "count",
    "binomial": "sick",
    "multinomial": "kind",
    "cox": "Surv(time, event)",
    "negativebinomial": "spread",
    "gamma": "amount",
}
CASES = [
    *(
        (model, "gaussian", {})
        for model in [
            "sbite",
            "subbotin_glm",
            "group_lasso_cp",
            "elastic_net",
            "autofit",
        ]
    ),
    *(("sbite", family, {"nu": 2}) for family in list(RESPONSES)[1:]),
    ("subbotin_glm", "poisson", {"nu": [1, 0.5]}),
    ("subbotin_glm", "gaussian", {"nu": 0.5, "select": "bic", "weights": "w"}),
    ("subbotin_glm", "gaussian", {"nu": 0, "keep": "g"}),
    ("group_lasso_cp", "poisson", {"lam": [4, 2]}),
    ("elastic_net", "binomial", {"l1_ratio": 0.5}),
    ("elastic_net", "multinomial", {"l1_ratio": 1}),
    ("elastic_net", "gaussian", {"l1_ratio": 1, "bounds": {"X1": (0, None)}}),
    ("sbite", "gaussian", {"nu": 2, "pilot": "lasso", "weights": "w"}),
    ("sbite", "gaussian", {"nu": 2, "pilot": "ridge"}),
    ("sbite", "gaussian", {"nu": 2, "select": "cv", "cv": 3, "keep": ["g", "x"]}),
]


def both(fit):
    """What a function gives by the dense route and by the sparse one."""
    for route in False, True:
        with forced(sparse=route), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield fit()


@pytest.mark.parametrize(("model", "family", "options"), CASES)
def test_the_sparse_route_gives_the_dense_fit(model, family, options):
    data, new = mixed_table(0), mixed_table(1, n=80)

    def fit():
        formula = f"{RESPONSES[family]} ~ x + g + X"
        found = getattr(sf, model)(formula, data, family=family, **options)
        return found, found.predict(new), found.summary().as_text()

    (dense, expected, _), (ours, predicted, text) = both(fit)
    assert ours._sample.raw.sparse.sum() > 60
    assert ours.converged
    assert ours.selected == dense.selected
    assert_allclose(ours.df, dense.df, rtol=1e-5)
    assert_allclose(predicted, expected, rtol=1e-5, atol=1e-5)
    assert "Left out as duplicates: 'X7' of 'X4'" in text


@pytest.mark.parametrize(
    "model", ["sbite", "subbotin_glm", "group_lasso_cp", "elastic_net"]
)
def test_so_it_does_with_more_columns_than_rows(model):
    data = mixed_table(2, n=100, p=200)
    options = {"l1_ratio": [1, 0]} if model == "elastic_net" else {}
    dense, ours = both(lambda: getattr(sf, model)("y ~ x + X", data, **options))
    assert_allclose(ours.params, dense.params, rtol=1e-5, atol=1e-5)
    assert_allclose(ours.df, dense.df, rtol=1e-5)


@pytest.mark.parametrize("family", RESPONSES)
def test_a_path_is_the_dense_one(family):
    data, formula = mixed_table(3), f"{RESPONSES[family]} ~ x * g + X + X0:h"
    dense, ours = both(
        lambda: sf.lasso_path(formula, data, family=family, lam=[3, 2, 1])
    )
    assert ours.columns.equals(dense.columns)
    assert_allclose(ours, dense, rtol=1e-5, atol=1e-5)


def test_a_cox_fit_of_many_columns_is_the_dense_one():
    data = mixed_table(3, p=60, levels=70)
    dense, ours = both(
        lambda: sf.lasso_path(
            "Surv(time, event) ~ g + X", data, family="cox", lam=[1, 0.3]
        )
    )
    assert (ours.iloc[-1] != 0).sum() > 100
    assert_allclose(ours, dense, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_approximate_diagonals_change_a_fit_little(family, monkeypatch):
    monkeypatch.setattr(inverse, "EXACT", 2)
    data, formula = mixed_table(4), f"{RESPONSES[family]} ~ x + h + C(k) + X + g"
    dense, ours = both(
        lambda: sf.subbotin_glm(formula, data, family=family, nu=0.8, lam=1)
    )
    assert_allclose(ours.params, dense.params, rtol=1e-5, atol=1e-5)
    assert_allclose(ours.sigma, dense.sigma)
    assert_allclose(ours.df, dense.df, rtol=0.05)


def test_every_form_of_a_matrix_gives_the_same_terms():
    data = mixed_table(4, n=120)
    X, y = data["X"], data["y"]
    frame = pd.DataFrame(X.toarray()).add_prefix("X").assign(y=y)
    stored = frame.astype(
        {name: pd.SparseDtype(float, 0) for name in frame if name != "y"}
    )
    forms = [
        X.toarray(),
        np.asfortranarray(X.toarray()),
        X,
        X.tocoo(),
        X.tolil(),
        sparse.csc_matrix(X),
    ]
    with forced(sparse=True):
        expected = sf.subbotin_glm("y ~ .", frame)
        for table in [stored, *({"X": each, "y": y} for each in forms)]:
            fit = sf.subbotin_glm("y ~ .", table)
            pd.testing.assert_series_equal(fit.params, expected.params, atol=1e-7)
            assert_allclose(expected.predict(table), expected.fittedvalues)
        assert fit._sample.raw.sparse.all()


def test_a_result_outlives_changes_to_the_matrix_and_pickling():
    data = mixed_table(5)
    for X in data["X"].tocsc(), data["X"].toarray():
        with forced(sparse=True):
            fit = sf.sbite("y ~ g + X + x", data | {"X": X}, nu=1)
            before = fit.resid
            (X.data if sparse.issparse(X) else X)[:] = 0
            again = pickle.loads(pickle.dumps(fit))
            assert_allclose(again.resid, before)
            assert_allclose(again.at(lam=1).params, fit.at(lam=1).params)
            assert again._sample.raw.sparse.sum() >= 39


@pytest.mark.parametrize("model", ["subbotin_glm", "autofit"])
def test_what_follows_a_fit_is_as_for_a_dense_one(model, tmp_path):
    data, new = mixed_table(8, n=160, p=12), mixed_table(9, n=60, p=12)
    data["y"] = data["y"] + 3 * np.abs(data["x"])

    def answers():
        fit = getattr(sf, model)("y ~ x + g + X", data)
        fit._splits = lambda seed: [(np.arange(120), np.arange(120, 160))]
        fit.save(tmp_path / "model.json")
        bars = fit.plot("coefficients", Figure().subplots()).patches
        curve = fit.plot("components", Figure().subplots(), terms="X0").get_ylim()
        return [
            sf.load(tmp_path / "model.json").predict(new, interval="prediction"),
            fit.score(new),
            fit.inference(n_splits=2).pvalue.sort_index() if model != "autofit" else 0,
            [each.get_width() for each in bars],
            curve,
        ]

    for expected, found in zip(*both(answers), strict=True):
        assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_gaps_and_new_levels_are_as_in_a_dense_table():
    data, new = mixed_table(6), mixed_table(7, n=80)
    for table in data, new:
        table["X"] = table["X"].tolil()
        table["X"][3, 0], table["x"][5] = np.nan, np.nan
        table["g"] = table["g"].astype(object)
        table["g"][7] = None
    new["g"][9] = "other"

    def predictions():
        fit = sf.elastic_net("y ~ g:x + X0:X1 + X2", data, l1_ratio=0, lam=1)
        assert fit.nobs == 397
        return fit.predict(new, unseen="average"), fit.predict(
            new, "terms", unseen="nan"
        )

    dense, ours = both(predictions)
    assert np.flatnonzero(ours[0].isna()).tolist() == [3, 5, 7]
    for found, expected in zip(ours, dense, strict=True):
        assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (sparse.eye_array(5, 3), "'X' has 5 rows, and the rest of data has 4"),
        (np.zeros((4, 2, 2)), "column or a matrix"),
        (np.full((4, 2), "a"), "must hold real numbers"),
        (sparse.csr_array([[np.inf, 0], [0, 1], [1, 0], [0, 0]]), "'X0' is infinite"),
    ],
)
def test_a_bad_matrix_is_named(value, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sf.sbite("y ~ .", {"y": [1.0, 2, 4, 3], "X": value})


def test_sparse_columns_that_are_filled_with_nan_are_explained():
    X = np.where(np.eye(6, 3), 1, np.nan)
    data = (
        pd.DataFrame(X).add_prefix("x").astype("Sparse[float]").assign(y=np.arange(6))
    )
    with pytest.raises(ValueError, match="NaN for their fill_value"):
        sf.sbite("y ~ .", data)


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("model", ["sbite", "subbotin_glm", "elastic_net"])
@pytest.mark.parametrize("kind", ["factor", "matrix"])
def test_large_tables_are_never_dense(model, kind):
    # So many rows that a dense copy dwarfs the two squares that an exact inverse holds.
    rng, n, p = np.random.default_rng(0), 16000, 4000
    if kind == "factor":
        codes = np.arange(n) % (p // 2)
        signal, columns = rng.standard_normal(p)[codes], {"g": pd.Categorical(codes)}
    else:
        columns = {"X": sparse.random_array((n, p), density=0.0005, random_state=rng)}
        signal = columns["X"] @ (20.0 * (np.arange(p) < 30))
    data = {"y": signal + rng.standard_normal(n), **columns}
    options = {"l1_ratio": 0} if model == "elastic_net" else {"nu": 1, "lam": [3, 1.2]}

    def work():
        fit = getattr(sf, model)("y ~ .", data, **options)
        assert np.corrcoef(fit.predict(data), signal)[0, 1] > 0.5
        assert len(pickle.dumps(fit)) < 4e6
        assert fit.summary().as_text()

    assert peak_of(work) < n * p  # an eighth of the dense matrix
