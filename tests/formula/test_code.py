"""Code in a formula against the same code run by pandas, at the fit and on new rows."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsefit.formula import build_sample

ROWS = 60
PAIN = ["none", "mild", "moderate", "severe"]


def everything(sample):
    return sample.matrix(np.arange(len(sample.spec.columns)))


def on(sample, data):
    return sample.spec.evaluate(data, np.arange(len(sample.spec.terms))).matrix


def mixed_table(rng, gaps=True):
    hours = pd.to_timedelta(rng.integers(0, 9000, ROWS), "h")
    zone = rng.choice([None, "Europe/Paris", "Asia/Tokyo"])
    table = pd.DataFrame(
        {
            "y": rng.normal(size=ROWS),
            "x": rng.normal(size=ROWS),
            "dose": rng.choice([0.1, 0.2, 0.3], ROWS).astype("float32"),
            "k": rng.integers(1, 9, ROWS).astype(rng.choice(["i1", "u2", "i8"])),
            "big": 2**60 + rng.integers(0, 3, ROWS),
            "n": pd.array(rng.integers(1, 9, ROWS), "Int32"),
            "flag": rng.random(ROWS) < 0.5,
            "f": rng.choice(["a", "bb", "ab"], ROWS),
            "pain": pd.Categorical(rng.choice(PAIN, ROWS), PAIN, ordered=True),
            "t": (pd.Timestamp("2020", tz=zone) + hours).as_unit(
                str(rng.choice(["s", "us", "ns"]))
            ),
        }
    )
    for name in ["y", "x", "dose", "n", "f", "pain", "t"] if gaps else []:
        table[name] = table[name].mask(rng.random(ROWS) < rng.choice([0, 0.08]))
    labels = [
        pd.RangeIndex(ROWS),
        rng.permutation(ROWS),
        rng.integers(0, 9, ROWS),
        [f"r{i}" for i in range(ROWS)],
        pd.MultiIndex.from_product([range(6), range(ROWS // 6)]),
    ]
    return table.set_axis(labels[rng.integers(len(labels))])


def stored_otherwise(table, rng):
    """The same values, as another file format would give them."""
    t = table.t.dt.as_unit(str(rng.choice(["s", "ms", "ns"])))
    return table.assign(
        dose=table.dose.astype(float).round(1),
        k=table.k.astype(rng.choice(["f8", "i4", "Int64", "O"])),
        n=table.n.astype(float),
        flag=table.flag.astype(rng.choice(["?", "i8", "O", "boolean"])),
        f=table.f.astype(rng.choice(["category", "O", "string"])),
        pain=table.pain.astype(object).astype(rng.choice(["category", "O"])),
        t=t if t.dt.tz is None else t.dt.tz_convert("America/Lima"),
    ).reset_index(drop=True)


# Each condition goes with the column whose gaps make it unknown.
CONDITIONS = {
    "(dose > 0.2)": "dose",
    "(dose == 0.1)": "dose",
    "dose.isin(dose.dropna().unique()[:1])": "dose",
    "(x > x.median())": "x",
    "x.between(*x.quantile([0.2, 0.7]))": "x",
    "(big == 2**60 + 1)": "big",
    "(k.astype(str) == '3')": "k",
    "(~flag)": "flag",
    "(f == f.mode()[0])": "f",
    "f.isin(f.value_counts().index[:2])": "f",
    "(pain >= 'moderate')": "pain",
    "(pain == pain.max())": "pain",
    "(t > t.median())": "t",
}
NUMBERS = [
    "x",
    "x.fillna(x.mean())",
    "x.clip(*x.quantile([0.1, 0.9]))",
    "(x - x.dropna().iloc[0])",
    "(x / x[x > 0].mean())",
    "(x * x.size / len(x))",
    "x.map(lambda k: k - x.min())",
    "dose",
    "(k // 2)",
    "(k & 1)",
    "np.arange(10)[k]",
    "k.map({1: 5}).fillna(0)",
    "k.map(k.value_counts())",
    "(n % 3)",
    "f.str.len()",
    "f.map(x.groupby(f).mean())",
    "pain.cat.codes",
    "t.dt.hour",
    "(t - t.min()).dt.days",
]
ACROSS_ROWS = ["x.shift(1)", "x.diff()", "k.cumsum()", "x.rolling(2).mean()"]
ACROSS_ROWS += ["x.rank()", "x.groupby(k).shift()", "np.r_[0, np.diff(big)]"]


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_give_what_pandas_gives(seed):
    rng = np.random.default_rng(seed)
    table, terms, expected = mixed_table(rng), [], []
    pool = NUMBERS + ACROSS_ROWS * (seed % 3 == 0)
    numbers = rng.choice(pool, 3, replace=False).tolist()
    for number, test in zip(numbers, rng.choice(list(CONDITIONS), 3), strict=True):
        code = rng.choice([number, f"{number} * {test}", f"{test} * 2.5 - {number}"])
        if code in [term[2:-1] for term in terms]:
            continue
        values = eval(code, {"np": np, **table.astype({"k": int})})
        values = pd.Series(values).to_numpy(float, copy=True, na_value=np.nan)
        if test in code:
            values[table[CONDITIONS[test]].isna()] = np.nan
        terms.append(f"I({code})")
        expected.append(values)
    expected = np.transpose(expected)
    kept = ~np.isnan(expected).any(axis=1) & table.y.notna().to_numpy()

    with warnings.catch_warnings(action="ignore"):
        sample = build_sample("y ~ " + " + ".join(terms), table)
    assert sample.index.equals(table.index[kept])
    assert_array_equal(everything(sample), expected[kept])
    sample = pickle.loads(pickle.dumps(sample))
    if set(numbers).isdisjoint(ACROSS_ROWS):
        for size in (1, 12):
            few = rng.choice(ROWS, size)
            new = stored_otherwise(table.iloc[few], rng)
            assert_allclose(on(sample, new), expected[few], rtol=1e-6)
    else:
        with pytest.warns(UserWarning, match="depends on the other rows"):
            assert_allclose(on(sample, stored_otherwise(table, rng)), expected)


@pytest.fixture
def mixed():
    table = mixed_table(np.random.default_rng(1), gaps=False).reset_index(drop=True)
    return table.assign(t=table.t.dt.tz_localize(None))


@pytest.fixture
def gapped(mixed):
    mixed.loc[[3, 9], "x"], mixed.loc[::5, "y"] = np.nan, np.nan
    return mixed


@pytest.mark.parametrize(
    "term", ["scale(x)", "poly(x, 2)", "bs(x, 5)", "ns(x, 3)", "cr(x, 3)", "ns(t, 3)"]
)
def test_transforms_learn_from_the_rows_that_are_kept(gapped, term):
    weights = np.arange(ROWS) % 7
    sample = build_sample(f"y ~ {term} + dose.shift(2)", gapped, weights=weights)
    alone = build_sample(f"y ~ {term}", gapped.loc[sample.index])
    assert sample.nobs == (40 if term == "ns(t, 3)" else 38)
    assert_allclose(everything(sample)[:, :-1], everything(alone), atol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "I(x - np.median(x))",
        "I(x > np.percentile(x, 30))",
        "x.astype(int)",
        "C((3 * x).astype(int))",
        "I([round(each) for each in x])",
        "standard(x)",
        "ifelse(x > 0, 1, 2)",
        "x.between(0, 1)",
        "pd.cut(x, [-9, 0, 9])",
        "scale(poly(x, 2))",
    ],
)
def test_code_that_cannot_bear_a_gap_loses_only_that_row(gapped, term):
    def standard(values):
        return values - np.mean(values.to_numpy())

    with warnings.catch_warnings(action="ignore" if "standard" in term else "error"):
        sample = build_sample(f"y ~ {term}", gapped)
    alone = build_sample(f"y ~ {term}", gapped.dropna(subset="x"))
    assert_allclose(everything(sample), everything(alone))
    assert sample.notes == ("Dropped 14 rows with missing values in 'y', 'x'.",)


def test_code_may_fill_or_flag_the_gaps(gapped):
    formula = "k ~ x.fillna(0) + x.isna() + ifelse(x.isna(), 2, x > 0)"
    sample = build_sample(formula, gapped, missing="raise")
    assert_array_equal(everything(sample)[3], [0, 1, 2])
    assert "'x.fillna(0)' gives a value to 2 rows" in " ".join(sample.notes)
    assert_array_equal(on(sample, {"x": [None]}), [[0, 1, 2]])


def test_the_gaps_of_a_lag_are_counted_or_refused(mixed):
    sample = build_sample("y.diff() ~ x.shift(2) + offset(k.shift(-1))", mixed)
    assert_array_equal(sample.y, mixed.y.diff()[2:-1])
    assert_array_equal(sample.offset, mixed.k[3:])
    assert sample.notes[0].startswith("Dropped 3 rows with missing values in 'x.shift")
    with pytest.raises(ValueError, match=r"term 'x.shift\(1\)' is missing in 1 row"):
        build_sample("y ~ x.shift(1)", mixed, missing="raise")


@pytest.mark.parametrize(
    "term", ["x.ffill()", "f.factorize()[0]", "f.astype('category').cat.codes"]
)
def test_code_that_needs_other_rows_only_at_times_warns(gapped, term):
    sample = build_sample(f"y ~ {term}", gapped)
    with pytest.warns(UserWarning, match="depends on the other rows"):
        on(sample, gapped[:5])


def test_a_lag_that_had_to_skip_rows_says_so(gapped):
    with pytest.warns(UserWarning, match="as if those were not there"):
        build_sample("y ~ x.astype(int).shift(1)", gapped)


def test_a_missing_key_is_a_gap_with_a_warning(mixed):
    with pytest.warns(UserWarning, match="where its columns have one"):
        sample = build_sample("y ~ f.map({'a': 1, 'bb': 2})", mixed)
    assert sample.dropped == (mixed.f == "ab").sum()
    with pytest.warns(UserWarning, match="no value in 1 row"):
        assert_array_equal(on(sample, {"f": ["bb", "c"]}), [[2], [np.nan]])


@pytest.mark.parametrize(
    "term", ["sqrt(x)", "I(x**0.5)", "I(0 * k / (k - 1))", "scale(log(k - 1))"]
)
def test_an_undefined_value_is_an_error_and_not_a_gap(gapped, term):
    with pytest.raises(ValueError, match="infinite or undefined"):
        build_sample(f"y ~ {term}", gapped)


@pytest.mark.parametrize("dtype", ["i1", "u1", "u8", "Int8", "int8[pyarrow]", "O"])
@pytest.mark.parametrize(
    "code", ["k * k * k", "k - 9", "k**-1", "9**(k * 9)", "np.log(k)"]
)
def test_whole_numbers_do_not_overflow(mixed, dtype, code):
    sample = build_sample(f"y ~ I({code})", mixed.astype({"k": dtype}))
    expected = eval(code, {"np": np, "k": mixed.k.astype(float)})
    assert_allclose(everything(sample)[:, 0], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("t.dt.day_of_year", lambda d: d.t.dt.day_of_year),
        ("`t`.dt.month", lambda d: d.t.dt.month),
        ("pd.to_datetime(t).dt.month", lambda d: d.t.dt.month),
        ("I(x.index)", lambda d: d.index),
        ("x.sort_values().cumsum()", lambda d: d.x.sort_values().cumsum()[d.index]),
        ("pd.Series(x.to_numpy())", lambda d: d.x),
    ],
)
def test_code_sees_the_columns_with_their_index(mixed, term, expected):
    table = mixed.sort_values("y")
    sample = build_sample(f"y ~ {term}", table)
    assert_array_equal(everything(sample)[:, 0], expected(table))


def test_dates_are_brought_to_the_training_unit(mixed):
    sample = build_sample("y ~ ns(t, 3) + scale(t - t.min())", mixed)
    for t in (mixed.t.dt.as_unit("ms"), mixed.t.astype(str), mixed.t.astype(object)):
        assert_allclose(on(sample, {"t": t[5:8]}), everything(sample)[5:8])


@pytest.mark.parametrize(
    "store",
    [
        lambda t: t.dt.date,
        lambda t: t.dt.to_period("D"),
        lambda t: t.dt.tz_localize("UTC"),
        lambda t: t.astype("timestamp[ms][pyarrow]"),
        lambda t: t.dt.date.astype("date32[pyarrow]"),
    ],
)
def test_transforms_take_dates_of_any_dtype_as_days(mixed, store):
    t = mixed.t.dt.floor("D")
    days = (t - t.min()).dt.days
    sample = build_sample("y ~ center(t)", mixed.assign(t=store(t)))
    assert_allclose(everything(sample)[:, 0], days - days.mean())


@pytest.mark.parametrize(
    ("term", "new", "message"),
    [
        ("I(pain > 'mild')", {"pain": ["awful"]}, "'pain' holds levels that the fit"),
        ("pain.cat.codes", {"pain": [1]}, "'pain' holds levels that the fit"),
        ("I(f == 'a')", {"f": [1]}, "'f' was text in the fit"),
        ("I(k == 1)", {"k": ["one"]}, "'k' was numeric in the fit"),
        ("ns(t, 2)", {"t": [5]}, "'t' held dates"),
        ("ns(t, 2)", {"t": ["01/02/2020"]}, "'t' held dates"),
        ("t.dt.hour", {"t": [pd.Timestamp("2020", tz="UTC")]}, "has a time zone"),
    ],
)
def test_new_rows_that_cannot_take_the_training_dtype(mixed, term, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        on(build_sample(f"y ~ {term}", mixed), new)


def test_names_that_code_defines_are_nobodys_column(gapped):
    v = gapped.x  # noqa: F841
    formula = "k ~ dose.map(lambda v: v * v) + I([2 * x for x in dose])"
    sample = build_sample(formula, gapped)
    assert sample.nobs == ROWS
    assert_allclose(on(sample, {"dose": [3]}), [[9, 6]])


@pytest.mark.parametrize(
    "code",
    [
        "k.map(size)",
        "k.map(size) * outside",
        "array[k]",
        "np.interp(x, grid, array)",
        "k.isin(chosen)",
        "x - size.mean()",
        "look(k, size)",
    ],
)
def test_a_lookup_as_long_as_the_table_stays_a_lookup(mixed, code):
    table = mixed.sort_values("y")
    size = pd.Series(np.random.default_rng(0).uniform(1, 9, ROWS))
    array, grid, chosen = size.to_numpy(), np.linspace(-3, 3, ROWS), [2, 3] * 30
    outside = table.dose.to_numpy()

    def look(keys, values):
        return values[keys].to_numpy()

    expected = np.asarray(eval(code, {"np": np, **locals(), **table}), dtype=float)
    sample = build_sample(f"y ~ I({code})", table)
    assert_array_equal(everything(sample)[:, 0], expected)
    assert_array_equal(
        on(sample, table.assign(outside=outside)[:4])[:, 0], expected[:4]
    )


@pytest.mark.parametrize("code", ["x * w", "x.where(w > 0, 0)"])
@pytest.mark.parametrize("rows", [ROWS, 40])
def test_a_series_that_follows_the_rows_is_a_column(mixed, code, rows):
    w, table = mixed.y, mixed.sort_values("x")[:rows]
    sample = build_sample(f"k ~ I({code})", table)
    expected = eval(code, {"w": w, "x": table.x})[table.index]
    assert_array_equal(everything(sample)[:, 0], expected)
    with pytest.raises(ValueError, match="took 'w' from a variable"):
        on(sample, table[:5].reset_index(drop=True))


@pytest.mark.parametrize(("values", "columns"), [(np.arange(1, 16), 3), ([1] * 15, 1)])
def test_tied_knots_are_spread(mixed, values, columns):
    table = mixed.assign(x=np.r_[np.zeros(45), values])
    matrix = everything(build_sample("y ~ ns(x, 3)", table))
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1] == columns
