"""Formulas as people write them, through every formula function."""

import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import sparsefit as sf


@pytest.mark.parametrize("response", ["scale(y)", "log(`y`)", "np.log(y + 1)"])
def test_the_response_stays_out_of_the_dot(fit, view, data, response):
    expected = view(fit(f"{response} ~ x + t + noise + f", data))
    expected.assert_same(fit(f"{response} ~ .", data))


@pytest.mark.parametrize(
    ("formula", "nearest"),
    [
        ("y ~ . - noize", "noise"),
        ("y ~ x + Noise", "noise"),
        ("Y ~ .", "y"),
        ("y ~ log(dose)", " dose "),
    ],
)
def test_an_unknown_name_gets_the_nearest_column(fit, data, formula, nearest):
    with pytest.raises(ValueError, match=f"Did you mean '{nearest}'"):
        fit(formula, data.assign(**{" dose ": 1}))


@pytest.mark.parametrize("option", ["weights", "offset"])
def test_weights_and_offsets_stay_out_of_the_dot(fit, view, data, option):
    if option not in inspect.signature(fit).parameters:
        assert (fit, option) == (sf.sramlet, "weights")
        return
    values = np.linspace(1, 2, len(data))
    expected = view(fit("y ~ .", data, **{option: values}))
    expected.assert_same(fit("y ~ .", data.assign(w=values), **{option: "w"}))


def test_the_dot_over_thousands_of_columns_is_their_sum(fit, view):
    X = np.random.default_rng(0).normal(size=(40, 4000))
    wide = pd.DataFrame(X).add_prefix("x").assign(y=5 * X[:, 3999] + X[:, 0] / 9)
    dotted = view(fit("y ~ .", wide))
    assert "x3999" in dotted.selected
    dotted.assert_same(fit("y ~ " + " + ".join(wide.columns[:-1]), wide))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(t^2)", lambda d: d.t**2),
        ("sqrt(t)", lambda d: np.sqrt(d.t)),
        ("factor(t % 3)", lambda d: pd.Categorical(d.t % 3)),
    ],
)
def test_functions_are_as_in_r(fit, view, data, term, column):
    expected = view(fit("y ~ x + f + made", data.assign(made=column)))
    expected.assert_same(fit(f"y ~ x + f + {term}", data))


def test_an_offset_term_is_the_offset_argument(fit, view, data):
    expected = view(fit("y ~ x + f", data, offset=np.log(data.t)))
    expected.assert_same(fit("y ~ x + f + offset(log(t))", data))


def test_natural_splines_follow_a_curve(model, data):
    curve = np.sin(data.t / 25)
    result = model("y ~ ns(t, 3) + x", data.assign(y=curve + data.noise / 50))
    assert "ns(t, 3)" in result.selected
    np.testing.assert_allclose(result.fittedvalues, curve, atol=0.15)


def test_the_callers_variables_are_found_at_the_fit(fit, view, data):
    power, dose = 0.5, data.x.to_numpy()  # noqa: F841

    def bend(values):
        return values**power

    expected = view(fit("y ~ x + sqrt(t) + f", data))
    expected.assert_same(fit("y ~ dose + bend(t) + f", data))


def test_the_callers_variables_are_found_at_prediction(model, data):
    def fit_elsewhere():
        power, dose = 0.5, data.x.to_numpy()  # noqa: F841

        def bend(values):
            return values**power

        return model("y ~ dose + bend(t) + f", data)

    result = fit_elsewhere()
    assert result.selected == ["dose", "bend(t)", "f"]
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(each.predict(data), result.fittedvalues)
        new = data[:5].rename(columns={"x": "dose"})
        np.testing.assert_allclose(each.predict(new), result.fittedvalues[:5])


@pytest.mark.parametrize(
    "names",
    [
        ("1", "Intercept", "C", "log", "class"),
        ("\xb5g", "Sepal.Length", "a b", "0", "const"),
        (4, 3, 2, 1, 0),
    ],
)
def test_awkward_column_names(fit, view, data, names):
    expected, renamed = view(fit("y ~ .", data)), data.set_axis(names, axis=1)
    for terms in (".", " + ".join(f"`{name}`" for name in names[:-1])):
        outcome = fit(f"`{names[-1]}` ~ {terms}", renamed)
        expected.assert_same(outcome)
    if fit is not sf.lasso_path:
        np.testing.assert_allclose(outcome.predict(renamed), expected.numbers)
        assert outcome.to_statsmodels().params.index.is_unique


def test_a_column_name_stays_text(model, data):
    names = {"x": "__import__('sys').exit()", "t": r"<img>$\frac$", "f": "$a^^$"}
    result = model("y ~ .", data.rename(columns=names))
    assert result.selected == list(names.values())
    assert all(name in str(result.summary()) for name in names.values())
    assert "<img>" not in result.summary()._repr_html_()


def test_a_design_beyond_the_limits_is_refused(fit):
    wide = pd.DataFrame(np.ones((5, 1001))).add_prefix("x")
    with pytest.raises(
        ValueError, match=re.escape("166,667,500 columns, and the limit")
    ):
        fit("x0 ~ .^3", wide)
    tall = pd.DataFrame({"y": np.arange(200_000.0), "k": np.arange(200_000) // 2})
    with pytest.raises(ValueError, match="100,000 levels, and the limit is 50,000"):
        fit("y ~ C(k)", tall)


def test_an_intercept_alone_is_the_mean(fit, view, data):
    outcome = view(fit("y ~ 1", data))
    assert outcome.selected == []
    np.testing.assert_allclose(outcome.numbers, data.y.mean())


@pytest.mark.parametrize("intercept", [0, 1])
def test_one_predictor(fit, data, intercept):
    line = 4 * intercept + 2 * data.t
    outcome = fit(f"y ~ {intercept} + t", data.assign(y=line + data.noise / 100))
    if fit is sf.lasso_path:
        assert list(outcome) == ["Intercept"] * intercept + ["t"]
        np.testing.assert_allclose(outcome.iloc[-1], [4] * intercept + [2], atol=0.02)
    else:
        np.testing.assert_allclose(outcome.fittedvalues, line, atol=0.02)


@pytest.mark.parametrize("code", ["t > 50 | t", "t & t == 1", "x > 0 & t > 9"])
def test_logic_that_r_would_read_otherwise_needs_brackets(data, code):
    with pytest.raises(ValueError, match="Add brackets"):
        sf.sbite(f"y ~ I({code})", data)


@pytest.mark.parametrize("code", ["(x > 0) & (t > 9)", "((x > 0) | (t > 50)) == 1"])
def test_logic_in_brackets_is_pythons(data, code):
    fit = sf.sbite(f"y ~ I({code})", data, lam=0)
    truth = eval(code, {"x": data.x, "t": data.t})
    np.testing.assert_allclose(
        fit.fittedvalues, data.y.groupby(truth).transform("mean")
    )
