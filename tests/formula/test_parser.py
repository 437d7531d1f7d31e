"""The formula language, and the code inside it."""

import math
import pickle
import re
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from sparsefit.formula import build_sample


def everything(sample):
    return sample.matrix(np.arange(len(sample.spec.columns)))


def on(sample, data, **options):
    return sample.spec.evaluate(data, np.arange(len(sample.spec.terms)), **options)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ z + .", "z x k f"),
        ("y ~ log(z) + . - x", "log(z) z k f"),
        ("I(y / z) ~ .", "x k f"),
        ("scale(`y`) ~ . - y", "x z k f"),
        ("y ~ . + offset(log(z))", "x k f"),
        ("y ~ . + C(k)", "x z f C(k)"),
        ("y ~ x:z + z:x + k + x:x", "k x x:z"),
        ("y ~ x * z * k - x:k:z - z:x", "x z k x:k z:k"),
        ("y ~ (. - f)^2", "x z k x:z x:k z:k"),
        ("y ~ (x + z)^99", "x z x:z"),
        ("y ~ x %in% f", "f:x"),
        ("y ~\n  x +\n  -k + z", "x z"),
        ("y ~ log(z) + log( z ) + Q('x')", "log(z) x"),
        ("y ~ as.factor(k) + f.str.upper()", "as.factor(k) f.str.upper()"),
    ],
)
def test_terms(table, formula, terms):
    assert build_sample(formula, table).spec.terms == terms.split()


@pytest.mark.parametrize(
    ("terms", "intercept"),
    [
        *[
            (each, False)
            for each in ("0 + x", "x - 1", "-1 + x", "1 + x + 0", "(0 + x)")
        ],
        *[(each, True) for each in ("x", "1", "x - 0", "0 + x + 1")],
    ],
)
def test_intercept(table, terms, intercept):
    assert build_sample(f"y ~ {terms}", table).spec.intercept is intercept


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "must have a response"),
        ("~ x", "must have a response"),
        ("y ~ x ~ z", "one '~'"),
        ("y ~", "at its end. A term must come"),
        ("y ~ x +", "A term must come"),
        ("y ~ x z", "An operator"),
        ("y ~ x | f", "at '| f'"),
        ("y ~ (x + z", "closing bracket"),
        ("y ~ log(x", "never closed"),
        ("y ~ `x", "never closed"),
        ("y ~ 2 * x", "inside I()"),
        ("y ~ x:1", "cannot be part of an interaction"),
        ("y ~ x * offset(z)", "cannot be part of an interaction"),
        ("y ~ x^2", "Write I(x^2)"),
        ("y ~ (x + z)^0.5", "A power must be"),
        ("y + z ~ x", "must be one column"),
        (". ~ x", "must be one column"),
        ("poly(y, 2) ~ x", "must be one column, not 2"),
        ("f ~ x", "'f' must be numeric"),
        ("y ~ x + y", "also a predictor"),
        ("y ~ x + x:y", "also a predictor"),
        ("y ~ 0", "no terms and no intercept"),
        ("y ~ . - log(z)", "removes 'log(z)'"),
        ("y ~ . - X", "Did you mean 'x'?"),
        ("y ~ log(Z)", "Did you mean 'z'?"),
        ("y ~ id", "'id' is not a column"),
        ("y ~ sqr(z)", "did you mean sqrt?"),
        ("y ~ I(x +)", "not valid Python"),
        ("y ~ I(2)", "a value for each of the 40 rows"),
        ("y ~ log(x)", "'log(x)' is infinite or undefined"),
        ("y ~ log(f)", "'log(f)' cannot be computed"),
        ("y ~ offset(f)", "must be numeric"),
        ("y ~ poly(k, 8)", "below the 8 distinct values"),
        ("y ~ bs(x, df=10**9)", "the limit is 5,000"),
        ("y ~ bs(k, knots=[3, 30])", "must lie between 1 and 8"),
        ("y ~ ns(x, 2.5)", "whole number"),
        ("y ~ C(f, Treatment('e'))", "do not suit its levels"),
        ("y ~ C(f, levels=['a', 'b'])", "lack 'c', 'd'"),
        ("y ~ " + "(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_errors(table, formula, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        build_sample(formula, table)


def test_thousands_of_written_terms():
    data = pd.DataFrame(np.random.default_rng(0).random((5, 6000))).add_prefix("x")
    sample = build_sample("x0 ~ " + " + ".join(data.columns[:0:-1]), data)
    np.testing.assert_array_equal(everything(sample), data.iloc[:, :0:-1])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(k^2)", lambda d: d.k**2),
        ("I(-k^2 + 1)", lambda d: 1 - d.k**2),
        ("I(k**30)", lambda d: d.k.astype(float) ** 30),
        ("I((x > 0) + (k > 4))", lambda d: 1 * (d.x > 0) + (d.k > 4)),
        ("I(f == 'a^')", lambda d: 0 * d.x),
        ("exp10(x)", lambda d: 10**d.x),
        ("log(z, 2)", lambda d: np.log2(d.z)),
        ("sqrt(abs(x))", lambda d: d.x.abs() ** 0.5),
        ("ifelse(f == 'a', x, pi)", lambda d: d.x.where(d.f == "a", np.pi)),
        ("I([round(each) for each in x])", lambda d: d.x.round()),
        ("I((x - x.mean()) / np.std(x))", lambda d: (d.x - d.x.mean()) / np.std(d.x)),
        ("I(z / max(z))", lambda d: d.z / d.z.max()),
        ("scale(0 * x)", lambda d: 0 * d.x),
    ],
)
def test_code_means_the_same_for_training_and_new_rows(table, term, expected):
    sample = build_sample(f"y ~ {term}", table)
    np.testing.assert_allclose(everything(sample)[:, 0], expected(table))
    np.testing.assert_allclose(
        on(sample, table[3:5]).matrix[:, 0], expected(table)[3:5]
    )


@pytest.mark.parametrize(
    "term", ["x.rank()", "np.cumsum(x)", "pd.qcut(x, 3, labels=False)"]
)
def test_code_that_depends_on_other_rows_warns_at_prediction(table, term):
    sample = build_sample(f"y ~ {term}", table)
    with pytest.warns(UserWarning, match="depends on the other rows"):
        on(sample, table[:10])


def test_ns_is_the_natural_spline_with_knots_at_quantiles(table):
    sample = build_sample("y ~ ns(x, 4)", table)
    knots = np.quantile(table.x, [0, 0.25, 0.5, 0.75, 1])
    spline = CubicSpline(knots, np.eye(5)[:, 1:], bc_type="natural")
    np.testing.assert_allclose(everything(sample), spline(table.x), atol=1e-12)
    beyond = on(sample, {"x": [knots[-1] + 3]}).matrix[0]
    np.testing.assert_allclose(beyond, spline(knots[-1]) + 3 * spline(knots[-1], 1))


@pytest.mark.parametrize("term", ["ns(x, 3)", "bs(x, 5)", "poly(x, 9)", "scale(x)"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_bases_do_not_depend_on_units(table, term, factor, shift):
    moved = build_sample(f"y ~ {term}", table.assign(x=table.x * factor + shift))
    expected = everything(build_sample(f"y ~ {term}", table))
    np.testing.assert_allclose(everything(moved), expected, atol=1e-5)


NAMES = ["1", "0", "Intercept", "C", "log", "class", "\xb5g", "Sepal.Length", "a b"]
NAMES += [
    "np",
    "x:z",
    "a ~ b",
    "1/0",
    "<b>$x$</b>",
    "yield",
    "(kg",
    ".",
    "a\\b",
    "it's",
]


@pytest.mark.parametrize("name", [*NAMES, 7])
def test_awkward_names(table, name):
    data = table[["y", "z"]].rename(columns={"z": name})
    label = "`Intercept`" if name == "Intercept" else str(name)
    for formula in ("y ~ .", f"y ~ `{name}`"):
        sample = build_sample(formula, data, keep=name)
        assert sample.spec.columns == [label]
        np.testing.assert_array_equal(on(sample, data).matrix[:, 0], table.z)
    sample = build_sample(f"log(`{name}`) ~ . + np.log(y) + C(y > 1.5)", data)
    np.testing.assert_array_equal(sample.y, np.log(table.z))
    assert len(sample.spec.terms) == 3


@pytest.mark.parametrize(
    "name", ["C", "log", "class", "\xb5g", "Sepal.Length", "yield", "e\u0301ge"]
)
def test_names_that_need_no_backticks(table, name):
    sample = build_sample(
        f"y ~ {name} + log({name})", table.rename(columns={"z": name})
    )
    np.testing.assert_array_equal(everything(sample).T, [table.z, np.log(table.z)])


@pytest.mark.parametrize(
    "name", ["body mass", "mass-kg", "mass (kg)", "mass %", "z.1 x"]
)
def test_an_unquoted_name_gets_its_backticks_in_the_message(table, name):
    data = table.rename(columns={"z": name})
    for formula in (f"y ~ x + {name}", f"y ~ {name} + x", f"log({name}) ~ x"):
        with pytest.raises(ValueError, match=re.escape(f"backticks: `{name}`")):
            build_sample(formula, data)


def test_a_label_gives_way_to_a_name_that_the_formula_makes(table):
    data = table.assign(**{"log(z)": 1.0, "f[T.b]": 2.0, "x:z": 3.0})
    spec = build_sample("y ~ . + log(z) + x:z", data).spec
    assert spec.terms[4:] == ["`log(z)`", "`f[T.b]`", "`x:z`", "log(z)", "x:z"]


def test_the_callers_variables_are_captured_at_the_fit(table):
    power, knots, log, scale, C = 2, [0.0], math.log, 3.0, 5  # noqa: F841

    def bend(values):
        return values**power

    formula = "y ~ bend(x) + I(z^power) + bs(x, knots=knots) + log(z) + scale(z) + C(k)"
    (sample,) = [build_sample(formula, table) for _ in range(1)]
    expected = everything(sample)
    np.testing.assert_array_equal(expected[:, :2], table[["x", "z"]] ** 2)
    power, knots[0] = 3, 1.0
    for each in (sample, pickle.loads(pickle.dumps(sample))):
        np.testing.assert_allclose(on(each, table).matrix, expected)


def test_a_callers_vector_acts_as_a_column(table):
    dose = np.arange(1.0, 41)
    dose[3] = np.nan
    sample = build_sample("y ~ x + dose + log(dose)", table)
    expected, dose[:] = dose.copy(), 0
    assert sample.dropped == 1
    np.testing.assert_array_equal(on(sample, table).matrix[:, 1], expected)
    assert on(sample, {"x": [0], "dose": [1]}).matrix.tolist() == [[0, 1, 0]]
    for other in (table[:5], table.assign(x=0.0), table[::-1]):
        with pytest.raises(ValueError, match="took 'dose' from a variable"):
            on(sample, other)


def test_a_function_that_cannot_be_pickled_fails_only_where_it_is_needed(table):
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values

    sample = build_sample("y ~ x + guarded(z)", table)
    np.testing.assert_array_equal(on(sample, table).matrix, everything(sample))
    restored = pickle.loads(pickle.dumps(sample))
    assert restored.spec.evaluate(table, [0]).matrix.shape == (40, 1)
    with pytest.raises(ValueError, match=r"'guarded'.*could not be pickled"):
        on(restored, table)


def test_code_cannot_change_the_callers_data(table):
    def spoil(values):
        values[:] = values.iloc[0]
        return np.zeros(len(values))

    before = table.copy()
    build_sample("y ~ spoil(x) + spoil(f)", table)
    pd.testing.assert_frame_equal(table, before)
