"""Tables as people bring them, through every formula function."""

import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sparsefit as sf
from sparsefit.engine.path import PathSolver

FORMS = {
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(x=d.x.astype(str).map(Decimal), t=d.t.map(Decimal)),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "category": lambda d: d.astype({"f": "category"}),
    "sparse": lambda d: d.astype({"x": "Sparse[float]"}),
    "polars": lambda d: pl.DataFrame(d.to_dict("list"), nan_to_null=True),
    "arrays": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "records": lambda d: d.to_records(index=False),
}


def test_every_form_of_a_table_gives_the_clean_result(fit, view, data):
    data.loc[3, "noise"] = np.nan
    formula = "y ~ . + log(t) + x:f"
    expected = view(fit(formula, data))
    for convert in FORMS.values():
        expected.assert_same(outcome := fit(formula, convert(data)))
        if fit is not sf.lasso_path:
            predicted = outcome.predict(convert(data)).drop(3)
            np.testing.assert_allclose(predicted, expected.numbers)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda x: x.str.replace(".", ","),
            "such as '0,126'. Read the file with decimal",
        ),
        (lambda x: x.mask(x.index == 4, "?"), "such as '?'. If that means missing"),
        (lambda x: x.mask(x.index > 9, "?"), "such as '?'. If that means missing"),
        (lambda x: x, "Convert it with pandas.to_numeric"),
        (lambda x: x + " kg", "replace the symbols"),
    ],
)
def test_text_that_is_mostly_numbers_is_refused(fit, data, spoil, message):
    spoilt = data.assign(x=spoil(data.x.astype(str)))
    for formula in ("y ~ .", "y ~ x", "y ~ log(x + 9)", "x ~ y"):
        with pytest.raises(ValueError, match=re.escape(message)) as caught:
            fit(formula, spoilt)
        assert re.search(r"column 'x'.*write C\(x\)", str(caught.value))


def test_marking_such_text_as_a_factor_works(fit, view, data):
    coded = data.assign(f=data.f.map({"a": "1", "b": "2", "c": "3+"}))
    view(fit("y ~ .", data)).assert_same(fit("y ~ . + C(f)", coded))


DAYS = pd.date_range("2020-01-01", periods=3).repeat(30)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"patient {number}" for number in range(90)], "looks like an identifier"),
        (pd.Categorical(range(90)), "looks like an identifier"),
        (DAYS, "holds dates"),
        (DAYS.tz_localize("UTC"), "holds dates"),
        (DAYS.date, "holds dates"),
        (DAYS - DAYS[0], "holds dates"),
        (DAYS.to_period("D"), "holds dates"),
        (DAYS.strftime("%Y-%m-%d"), "holds dates"),
        (DAYS.strftime("%d.%m.%Y"), "holds dates"),
        (np.arange(90) * 1j, "holds values such as"),
        ([[1, 2]] * 90, "holds values such as"),
    ],
)
def test_identifiers_and_dates_under_the_dot_are_refused(fit, data, column, message):
    with pytest.raises(ValueError, match=f"'odd' {message}.*Drop it.*convert it"):
        fit("y ~ .", data.assign(odd=column))


@pytest.mark.parametrize(
    ("name", "column", "reason"),
    [
        ("blank", np.nan, "empty"),
        ("blank", " ", "empty"),
        ("Unnamed: 0", range(90), "a saved row number"),
        ("index", range(90), "a saved row number"),
    ],
)
def test_empty_columns_and_row_numbers_are_left_out(
    fit, view, data, name, column, reason
):
    expected, padded = view(fit("y ~ .", data)), data.assign(**{name: column})
    with pytest.warns(UserWarning, match=f"as {reason}: '{name}'") as caught:
        expected.assert_same(fit("y ~ .", padded))
    assert caught[0].filename == __file__
    expected.assert_same(fit(f"y ~ . - `{name}`", padded))


@pytest.mark.parametrize(
    "index",
    [
        [7] * 90,
        pd.Index(list("abc") * 30)[::-1],
        pd.MultiIndex.from_product([range(9), list("aabbccddee")]),
    ],
)
def test_missing_rows_are_dropped_by_position(fit, view, data, index):
    data.loc[2, "x"], data.loc[5, "f"], data.loc[8, "y"] = np.nan, None, np.nan
    data = data.mask(pd.Series(data.index == 11), axis=0).set_axis(index)
    formula = "y ~ scale(x) + bs(t, 4) + f"
    outcome = fit(formula, data)
    view(fit(formula, data.dropna().reset_index(drop=True))).assert_same(outcome)
    assert view(outcome).nobs == 86
    assert "Dropped 4 rows" in view(outcome).text
    if fit is not sf.lasso_path:
        assert outcome.resid.index.equals(data.dropna().index)
    with pytest.raises(ValueError, match="is missing in 2 rows"):
        fit(formula, data, missing="raise")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda d: d.assign(x=d.x.mask(d.index == 6, np.inf)),
            "'x' is infinite.*row 6",
        ),
        (lambda d: d.assign(y=-np.inf), "'y' is infinite"),
        (lambda d: d.rename(columns={"t": "x"}), "more than one column named 'x'"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d.assign(y=np.nan), "'y' is empty"),
        (lambda d: d.assign(x=d.x[:45], t=d.t[45:]), "No row is complete"),
        (lambda d: d.assign(f=d.f.mask(d.index == 0, "a ")), "differ only in spaces"),
        (
            lambda d: d.assign(f=["Male", "male", "x"] * 30),
            "differ only in letter case",
        ),
        (lambda d: d.to_numpy(), "must be a pandas or polars DataFrame"),
        (lambda d: {"y": [1, 2], "x": [1]}, "columns of one length"),
    ],
)
def test_unusable_tables_get_a_clear_error(fit, data, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit("y ~ .", spoil(data))


@pytest.mark.parametrize(
    "name", ["sbite", "subbotin_glm", "group_lasso_cp", "lasso_path"]
)
def test_negative_weights_are_refused(data, name):
    with pytest.raises(ValueError, match="must not be negative, but 'noise' is"):
        getattr(sf, name)("y ~ .", data, weights="noise")


def test_small_integers_are_multiplied_in_double_precision(fit, view, data):
    data = data.assign(x=(data.x * 40).round(), y=data.x * data.t + data.noise)
    small = data.astype({"x": "int8", "t": "int8"})
    for formula in ("y ~ x:t + x:t:f", "y ~ I(x * t) + I(t^2)"):
        view(fit(formula, data)).assert_same(fit(formula, small))


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ({"more": 0.1}, "Left out as constant[^:]*: '?more"),
        ({"more": lambda d: d.x}, "as duplicates: '?more"),
        ({"more": "only"}, "'more' has only one level"),
        ({"f": lambda d: pd.Categorical(d.f, list("zabc"))}, "'f' with no rows: 'z'"),
    ],
)
def test_redundant_columns_give_the_clean_fit_and_a_note(fit, view, data, extra, note):
    expected, outcome = view(fit("y ~ .", data)), fit("y ~ .", data.assign(**extra))
    assert re.search(note, view(outcome).text)
    assert view(outcome).selected == expected.selected
    expected.assert_same(outcome.iloc[:, :6] if fit is sf.lasso_path else outcome)


@pytest.mark.parametrize("name", ["sbite", "group_lasso_cp", "lasso_path"])
def test_a_rank_deficient_group_is_reduced(view, data, name):
    fit = getattr(sf, name)
    outcome = fit("y ~ . + I(x - t)", data, groups={"g": ["x", "t", "I(x - t)"]})
    assert "reduced to their rank: 'g'" in view(outcome).text
    if fit is not sf.lasso_path:
        expected = fit("y ~ .", data, groups={"g": ["x", "t"]})
        np.testing.assert_allclose(outcome.fittedvalues, expected.fittedvalues, 1e-6)


@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_a_constant_response_gives_the_intercept(fit, view, data, value):
    outcome = fit("y ~ .", data.assign(y=value))
    assert view(outcome).selected == []
    constant = outcome.Intercept if fit is sf.lasso_path else outcome.fittedvalues
    np.testing.assert_allclose(constant, value)


def test_a_response_fitted_exactly_gives_a_finite_fit(fit, view, data):
    exact = data.assign(y=1 + 2 * data.x - data.t / 10)
    outcome = fit("y ~ .", exact)
    assert view(outcome).selected == ["x", "t"]
    if fit is not sf.lasso_path:
        assert outcome.converged
        np.testing.assert_allclose(outcome.fittedvalues, exact.y, atol=1e-3)


@pytest.mark.parametrize(("factor", "shift"), [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_scales_shifts_and_row_order_keep_the_selection(fit, view, data, factor, shift):
    moved = data.sample(frac=1, random_state=0)
    moved[["x", "t", "noise", "y"]] = moved[["x", "t", "noise", "y"]] * factor + shift
    assert view(fit("y ~ .", moved)).selected == view(fit("y ~ .", data)).selected


@pytest.mark.parametrize(("low", "high"), [("no", "yes"), (False, True)])
def test_a_two_level_response_is_encoded(glm, view, data, low, high):
    chance = 1 / (1 + np.exp(-1.5 * data.x))
    event = np.random.default_rng(1).random(90) < chance
    outcome = glm("y ~ .", data.assign(y=np.where(event, high, low)), family="binomial")
    view(glm("y ~ .", data.assign(y=1.0 * event), family="binomial")).assert_same(
        outcome
    )
    assert f"y = {high} as 1" in view(outcome).text


def test_negative_counts_are_refused(fit, data):
    with pytest.raises(ValueError, match="negative"):
        fit("x ~ .", data, family="poisson")


def test_overdispersed_counts_get_a_warning(fit):
    with pytest.warns(UserWarning, match="quasipoisson"):
        fit("Species ~ .", sf.datasets.load_galapagos(), family="poisson")


def test_overdispersed_proportions_get_a_warning(glm, data):
    chance = 1 / (1 + np.exp(-data.x))
    shares = data.assign(y=np.random.default_rng(0).binomial(20, chance) / 20)
    options = {"family": "binomial", "lam": 1}
    glm("y ~ x", shares, weights=np.full(90, 20), **options)
    with pytest.warns(UserWarning, match="overdispersed.*Divide the weights"):
        glm("y ~ x", shares, weights=np.full(90, 100), **options)


@pytest.mark.parametrize("lam", [None, 1000])
def test_a_shrunken_path_does_not_pass_for_overdispersion(data, lam):
    counts = np.random.default_rng(0).poisson(np.exp(2 + data.x))
    path = sf.lasso_path("y ~ .", data.assign(y=counts), family="poisson", lam=lam)
    assert path.attrs["notes"] == []


def test_separated_classes_get_finite_estimates_and_a_warning(fit, data):
    options = {"lam": [1, 0]} if fit is sf.lasso_path else {}
    with pytest.warns(UserWarning, match="separat"):
        outcome = fit("y ~ .", data.assign(y=data.x > 0), family="binomial", **options)
    numbers = outcome if fit is sf.lasso_path else outcome.predict(which="linear")
    assert np.isfinite(numbers).all(axis=None)


def test_the_callers_data_is_never_changed(fit, data):
    data.loc[0, "x"] = np.nan
    before, offset = data.copy(), np.ones(90)
    fit("scale(y) ~ . + log(t) + x:f", data, offset=offset, keep="x")
    pd.testing.assert_frame_equal(data, before)
    assert (offset == 1).all()


def test_results_survive_a_pickle_and_later_edits(model, data):
    result, new = model("y ~ . + bs(x, 4)", data, keep="f"), data.copy()
    expected = str(result.summary()), result.predict(new)
    data.loc[:, ["x", "y"]] = 0.0
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert str(each.summary()) == expected[0]
        pd.testing.assert_series_equal(each.predict(new), expected[1])
        if result.lam is not None:
            assert each.at(lam=result.lam).selected == result.selected


@pytest.mark.parametrize("fit", [sf.sbite, sf.subbotin_glm, sf.group_lasso_cp])
@pytest.mark.parametrize("in_folds", [False, True])
def test_a_fit_that_did_not_converge_says_so(view, data, monkeypatch, fit, in_folds):
    run = PathSolver._run

    def give_up(solver, *arguments):
        points = run(solver, *arguments)
        points.converged[:] = in_folds and solver.problem.nobs == len(data)
        return points

    monkeypatch.setattr(PathSolver, "_run", give_up)
    options = {"select": "cv", "cv": 2} if in_folds else {}
    with pytest.warns(UserWarning, match="converge"):
        result = fit("y ~ .", data, **options)
    assert not result.converged
    assert "Converged: no" in view(result).text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "fit", [sf.sbite, sf.subbotin_glm, sf.group_lasso_cp, sf.elastic_net, sf.autofit]
)
def test_a_design_with_no_column_left_predicts_zero(fit):
    result = fit("y ~ x - 1", {"x": np.zeros(6), "y": [1.0, 2, 0, 3, 1, 1]})
    assert result.df == 0
    assert not result.fittedvalues.any()
