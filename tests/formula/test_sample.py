"""The options of build_sample, and what a Sample holds and survives."""

import copy
import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from sparsefit.columns.standardized import standardize
from sparsefit.formula import Sample, build_sample


def everything(sample):
    return sample.matrix(np.arange(len(sample.spec.columns)))


def test_keep_and_groups_take_any_spelling(table):
    sample = build_sample(
        "y ~ x * z + bs(k, df=4) + f",
        table,
        keep="z : x",
        groups={"b": ("f", "bs(k,df=4)"), 1: "`z`"},
    )
    assert sample.kept.tolist() == [False, False, False, False, True]
    assert sample.group_names == ["x", "1", "b", "x:z"]
    assert sample.group_of.tolist() == [0, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "X"}, "keep names 'X', which is not a term of the formula. Did you"),
        ({"keep": ["y"]}, "keep names 'y'"),
        ({"keep": "Intercept"}, "never penalised"),
        ({"keep": [True]}, "must name terms"),
        ({"keep": ""}, "keep names ''"),
        ({"groups": [1, 1, 2, 2]}, "must map names to lists of terms"),
        ({"groups": {"a": ["x"], "b": ["x", "z"]}}, "'x' is in two groups"),
        ({"groups": {"a": []}}, "'a' has no terms"),
        ({"groups": {"a": ["x", "q"]}}, "groups names 'q'"),
        ({"groups": {"k": ["x", "z"]}}, "'k' is used for a group and"),
        ({"groups": {"a": ["x", "z"]}, "keep": "x"}, "mixes kept and penalised"),
        ({"weights": "Z"}, "Did you mean 'z'?"),
        ({"weights": "x"}, "must not be negative"),
        ({"weights": "f"}, "'f' is the weights, but holds"),
        ({"weights": np.zeros(40)}, "all zero"),
        ({"weights": np.full(40, np.inf)}, "'weights' is infinite"),
        ({"weights": np.ones(39)}, "each of the 40 rows"),
        ({"weights": pd.Series(1.0, range(5, 45))}, "index of weights does not match"),
        ({"offset": 0.5}, "name of a column or an array"),
        ({"offset": np.ones((40, 2))}, "shape is (40, 2)"),
        ({"missing": "none"}, "Choose from 'drop', 'raise'"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        build_sample("y ~ .", table, **options)


def test_rows_without_a_weight_are_dropped_and_counted(table):
    weights = [0, None, np.nan, *range(3, 40)]
    sample = build_sample("y ~ x", table, weights=weights)
    assert (sample.nobs, sample.dropped) == (37, 3)
    assert sample.weights.tolist() == sample.index.tolist() == list(range(3, 40))
    assert sample.notes == (
        "Dropped 2 rows with missing values in 'weights'.",
        "Dropped 1 row of weight zero.",
    )


def test_a_series_is_aligned_and_an_array_is_not(table):
    shuffled = table.sample(frac=0.5, random_state=0)
    by_label = build_sample("y ~ x", shuffled, weights=table.z)
    by_position = build_sample("y ~ x", shuffled, weights=shuffled.z.to_numpy())
    np.testing.assert_array_equal(by_label.weights, shuffled.z)
    np.testing.assert_array_equal(by_position.weights, shuffled.z)


def test_offsets_add_up_in_the_fit_and_for_new_rows(table):
    new, total = table[:3], np.log(table.z) + table.k
    named = build_sample("y ~ x + offset(log(z))", table, offset="k")
    given = build_sample("y ~ x + offset(log(z))", table, offset=table.k)
    np.testing.assert_allclose([named.offset, given.offset], [total, total])
    np.testing.assert_allclose(named.spec.evaluate(new, []).offset, total[:3])
    np.testing.assert_allclose(given.spec.evaluate(new, [], new.k).offset, total[:3])
    with pytest.raises(ValueError, match="needs one for the new rows"):
        given.spec.evaluate(new, [])
    assert given.spec.evaluate(new[["x"]], [0], with_offset=False).offset is None
    with pytest.raises(ValueError, match="offset has no effect"):
        build_sample("y ~ x", table).spec.evaluate(new, [], new.k)


@pytest.mark.parametrize(
    ("values", "positive"),
    [
        (["no", "yes"], "yes"),
        ([False, True], True),
        (pd.array([False, True], dtype="boolean"), True),
        (pd.Categorical(["sick", "well"], ["unused", "sick", "well"]), "well"),
        (pd.Categorical([2, 1], [2, 1]), 1),
        ([0, 1], None),
    ],
)
def test_binary_responses(values, positive):
    sample = build_sample("y ~ 1", {"y": values}, kinds=["binary"])
    assert sample.y.tolist() == [0, 1]
    assert repr(sample.spec.positive) == repr(positive)


def test_evaluate_gives_the_terms_in_the_order_asked(table):
    sample = build_sample("y ~ x * f + log(z) + x:k", table)
    terms = np.array([4, 1, 3, 0])
    expected = sample.matrix(sample.spec.columns_of(terms))
    new = table.drop(columns=["y", "z"]).astype({"f": object})
    new.loc[0, "f"], new.loc[1, "k"] = None, np.nan
    expected[0, 1:7] = expected[1, 0] = np.nan
    np.testing.assert_array_equal(sample.spec.evaluate(new, terms).matrix, expected)
    assert sample.spec.evaluate(table[:0], np.arange(5)).matrix.shape == (0, 9)


@pytest.mark.parametrize("row", [lambda d: d.iloc[2], lambda d: d.iloc[2].to_dict()])
def test_one_new_row_as_a_series_or_a_dict(table, row):
    sample = build_sample("y ~ . + bs(x, 4)", table)
    new = sample.spec.evaluate(row(table), np.arange(5))
    np.testing.assert_allclose(new.matrix, everything(sample)[2:3])


def test_positions_out_of_range_are_refused(table):
    sample = build_sample("y ~ x", table)
    for call in (sample.matrix, sample.take, sample.raw.take):
        for positions in ([-1], [40], [0.5]):
            with pytest.raises((IndexError, TypeError)):
                call(positions)


def assert_plain(value):
    if isinstance(value, dict):
        assert_plain([*value, *value.values()])
    elif type(value) in (list, tuple):
        for each in value:
            assert_plain(each)
    elif type(value) is np.ndarray:
        assert_plain(value.tolist() if value.dtype == object else [])
    else:
        assert type(value).__module__ in ("builtins", "numpy"), value


def test_a_packed_sample_is_plain_and_complete(table):
    dose = table.z * 2  # noqa: F841
    table["band"] = pd.cut(table.x, 3)
    table["day"] = pd.to_datetime(["2020-01-01", "2020-01-02"] * 20)
    formula = (
        "y ~ bs(x, 4) * C(f, Sum) + cr(z, 3, constraints='center') + ns(z, 2) + band"
        " + poly(k, 2) + scale(z) + I(x - x.mean()) + dose + C(day) + offset(x)"
    )
    sample = build_sample(formula, table, weights="z", keep="band").take([5, 3, 3])
    assert_plain(sample.pack())
    terms = np.arange(len(sample.spec.terms))
    for other in (
        Sample.unpack(sample.pack()),
        pickle.loads(pickle.dumps(sample)),
        copy.deepcopy(sample),
    ):
        assert other.index.tolist() == [5, 3, 3]
        np.testing.assert_array_equal(everything(other), everything(sample))
        new = other.spec.evaluate(table, terms)
        np.testing.assert_allclose(new.matrix[[5, 3, 3]], everything(sample))


def large_frame(layout, dtype=float, shape=(700, 300)):
    X = np.random.default_rng(0).integers(0, 90, shape).astype(dtype)
    if layout == "fragmented":
        return pd.DataFrame({j: X[:, j].copy() for j in range(shape[1])}, copy=False)
    if layout == "strided":
        return pd.DataFrame(X[::-1].repeat(2, axis=1)[::-1, ::2], copy=False)
    return pd.DataFrame(np.asarray(X, order=layout), copy=False)


LAYOUTS = ["C", "F", "strided", "fragmented"]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [*"dfebBhHiIqQ?", ">f8"])
def test_every_dtype_and_layout_is_read_alike(layout, dtype):
    data = large_frame(layout, dtype, (150, 70))
    values = large_frame("C", dtype, (150, 70)).to_numpy().astype(float)
    sample, plain = (build_sample("`0` ~ .", d) for d in (data, pd.DataFrame(values)))
    np.testing.assert_array_equal(everything(sample), values[:, 1:])
    np.testing.assert_array_equal(
        standardize(sample, False).store.take().T,
        standardize(plain, False).store.take().T,
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", "dqb")
@pytest.mark.parametrize("terms", [".", "`9` + C(`1` > 9):`2` + `3`:`4` + `5`"])
def test_a_detached_sample_shares_nothing_with_the_frame(layout, dtype, terms):
    data = large_frame(layout, dtype, (50, 20))
    sample = build_sample(f"`0` ~ {terms}", data).take(np.arange(40, 0, -2))
    before, sample = everything(sample), sample.detached()
    for name in data:
        data[name].array[:] = 0
    assert not data.any(axis=None)
    np.testing.assert_array_equal(everything(sample), before)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_standardised_matrix_is_the_only_copy(layout):
    # tracemalloc counts every thread, and an idle Dask scheduler's takes 300 kB.
    data = large_frame(layout, shape=(4000, 300))
    data.iloc[0, 1] = np.nan
    groups = {f"g{j}": [j, j + 1] for j in range(1, 299, 2)}
    tracemalloc.start()
    design = standardize(build_sample("`0` ~ .", data, groups=groups), True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * design.store.take().T.nbytes
