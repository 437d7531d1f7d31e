"""What must not change a fit, on random tables."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsefit as sf


@st.composite
def tables(draw):
    """Tall or wide, with ties, a factor and a few effects; and a random generator."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows, count = draw(st.sampled_from([(60, 6), (45, 1), (40, 70), (97, 20)]))
    X = rng.normal(size=(rows, count)) + 0.5 * rng.normal(size=(rows, 1))
    X[:, 0] = X[:, 0].round(draw(st.sampled_from([0, 8])))
    level = rng.permutation(rows) % 3
    signal = 2 * X[:, 0] - X[:, -1] / 2 + 2 * (level == 1)
    y = draw(st.sampled_from([1, 3, 0])) * signal + rng.normal(size=rows)
    table = pd.DataFrame(X).add_prefix("x")
    return table.assign(f=np.array(list("abc"))[level], y=y), rng


def random_tables(test):
    return settings(derandomize=True, deadline=None, max_examples=4)(
        given(drawn=tables())(test)
    )


def fitted(fit, formula, table):
    """Fitted values by row label; for a path, those of a few of its points."""
    outcome = fit(formula, table)
    if fit is not sf.lasso_path:
        return outcome.fittedvalues.sort_index().to_numpy()
    matrix = pd.get_dummies(table, prefix_sep="[T.").assign(Intercept=1.0)
    matrix = matrix[[name.rstrip("]") for name in outcome]].sort_index()
    return matrix.to_numpy(float) @ outcome.iloc[:60:15].to_numpy().T


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-4)


@random_tables
def test_the_order_of_rows_and_columns(fit, drawn):
    table, rng = drawn
    expected = fitted(fit, "y ~ .", table)
    assert_close(
        fitted(fit, "y ~ .", table.iloc[rng.permutation(len(table))]), expected
    )
    assert_close(fitted(fit, "y ~ .", table[rng.permutation(table.columns)]), expected)


@random_tables
def test_units(fit, drawn):
    table, rng = drawn
    names, moved = table.columns.drop("f"), table.copy()
    factors = 10.0 ** rng.uniform(-12, 12, len(names))
    moved[names] = (table[names] + 100) * factors
    assert_close(
        fitted(fit, "y ~ .", moved) / factors[-1] - 100, fitted(fit, "y ~ .", table)
    )


@random_tables
def test_the_coding_of_a_factor(fit, drawn):
    table, _ = drawn
    # subbotin_glm penalises single columns, so there the coding matters unless kept.
    keep = "f" if fit is sf.subbotin_glm else None
    if fit is sf.lasso_path:
        relevelled = table.assign(f=pd.Categorical(table.f, list("cab")))
        assert_close(fitted(fit, "y ~ .", relevelled), fitted(fit, "y ~ .", table))
        return
    expected = fit("y ~ .", table, keep=keep).fittedvalues
    for term in ("C(f, Treatment('c'))", "C(f, Helmert)"):
        recoded = fit(f"y ~ . + {term}", table, keep=keep and term)
        assert_close(recoded.fittedvalues, expected)


@random_tables
def test_prediction_of_the_training_rows_is_the_fit(model, drawn):
    table, rng = drawn
    table.loc[rng.integers(len(table), size=2), "x0"] = np.nan
    result = model("y ~ . + bs(x0, 4) + x0:f", table, offset=np.arange(len(table)) / 50)
    rows = rng.permutation(result.fittedvalues.index)[:20]
    predicted = result.predict(table.loc[rows], offset=rows / 50)
    pd.testing.assert_series_equal(predicted, result.fittedvalues[rows])


def test_the_layout_of_arrays(fit, view):
    X = np.random.default_rng(0).integers(-50, 50, (150, 12)).astype(float)
    X[:, 0] += 2 * X[:, 1]
    offset = np.linspace(0, 1, 150)
    expected = view(fit("`0` ~ .", pd.DataFrame(X), offset=offset))
    frozen = X.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)
    reversed_twice = X[::-1, ::-1].repeat(2, axis=1)[::-1, ::-2]
    others = np.asfortranarray(X), X.astype(">f8"), X.astype(np.float32)
    for array in (frozen, unaligned, reversed_twice, *others):
        table = pd.DataFrame(array, copy=False)
        expected.assert_same(fit("`0` ~ .", table, offset=offset.repeat(2)[::2]), 0)


def test_threads_share_a_table(fit, view):
    X = np.random.default_rng(0).normal(size=(3000, 50))
    table = pd.DataFrame(X).add_prefix("x").assign(y=X[:, :3].sum(axis=1) + X[::-1, 0])
    formulas = ["y ~ .", "y ~ x0 + bs(x1, 4)"]
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(lambda formula: fit(formula, table), formulas * 2))
    for first, second, formula in zip(outcomes, outcomes[2:], formulas, strict=False):
        expected = view(fit(formula, table))
        expected.assert_same(first, 0)
        expected.assert_same(second, 0)


def test_a_result_does_not_change_when_the_table_does(model, data):
    values = data[["x", "t", "noise", "y"]].to_numpy(float, copy=True)
    labels = np.arange(len(data)) * 2
    table = pd.DataFrame(
        values, pd.Index(labels, copy=False), ["x", "t", "noise", "y"], copy=False
    )
    expected, result = model("y ~ .", table.copy()), model("y ~ .", table)
    before = expected.resid.set_axis(labels.copy())
    values[:], labels[:] = 0, 0
    assert not table.any(axis=None)
    pd.testing.assert_series_equal(result.resid, before)
    np.testing.assert_allclose(
        result.to_statsmodels().params, expected.to_statsmodels().params
    )


def test_a_result_copies_the_table_after_the_design_is_freed(glm):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 40)))
    glm("`0` ~ .", table[:99])  # Imports allocate too.
    tracemalloc.start()
    glm("`0` ~ .", table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * table.size * 8
