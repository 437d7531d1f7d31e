import pickle
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal, assert_series_equal

import sparsefit as sf
from sparsefit._storage import FORMAT

TERMS = ["<b>x", "$a_{$", "u", "v", "w", "g"]
REAL = {"<b>x", "$a_{$", "g"}


def test_selected_terms_are_in_formula_order(fitted):
    assert set(fitted.selected) >= REAL
    assert fitted.selected == [term for term in TERMS if term in fitted.selected]


def test_params_give_the_fitted_values(fitted, table):
    if not hasattr(fitted, "params"):
        assert list(fitted.components) == fitted.selected
        return
    rows = table.dropna()
    columns = [np.ones(120), *map(rows.get, TERMS[:5]), rows.g == "q", rows.g == "r"]
    assert list(fitted.params.index) == ["Intercept", *TERMS[:5], "g[T.q]", "g[T.r]"]
    expected = np.column_stack(columns) @ fitted.params.to_numpy()
    np.testing.assert_allclose(fitted.fittedvalues, expected)
    assert all(fitted.params[t] == 0 for t in TERMS if t not in fitted.selected)
    chosen = fitted.coef_path[fitted.path["chosen"]].iloc[0]
    assert_series_equal(chosen, fitted.params, check_names=False)


def test_the_chosen_row_of_the_path_is_the_fit(fitted):
    path = fitted.path
    assert len(path) == len(fitted.coef_path)
    (row,) = path[path["chosen"]].itertuples()
    assert row.criterion == pytest.approx(path["criterion"].min())
    assert (row.lam, row.n_selected) == (fitted.lam, len(fitted.selected))
    assert row.df == pytest.approx(fitted.df)
    assert row.deviance == pytest.approx(np.sum(fitted.resid**2))


def test_predictions_keep_every_row_and_need_only_selected_columns(fitted, table):
    predicted = fitted.predict(table[fitted.selected[::-1]])
    assert predicted.index.equals(table.index)
    assert np.flatnonzero(predicted.isna()).tolist() == [5]
    assert_series_equal(predicted.dropna(), fitted.fittedvalues)
    assert_series_equal(fitted.predict(), fitted.fittedvalues)
    np.testing.assert_allclose(fitted.resid, (table["y"] - predicted).dropna())


def test_terms_add_up_to_the_predictor_less_a_constant(fitted):
    parts = fitted.predict(which="terms")
    assert list(parts) == fitted.selected
    assert np.ptp(fitted.predict(which="linear") - parts.sum(axis=1)) < 1e-9


def test_at_is_the_call_with_those_values(model, fitted, table):
    fixed = {"lam": 1.5 * fitted.lam} | ({} if fitted.nu is None else {"nu": 1})
    moved = fitted.at(**fixed)
    assert type(moved) is type(fitted)
    assert moved.lam == pytest.approx(fixed["lam"])
    assert_series_equal(moved.fittedvalues, model("y ~ .", table, **fixed).fittedvalues)
    assert_series_equal(fitted.at().fittedvalues, fitted.fittedvalues, atol=1e-4)


def test_at_refuses_what_the_model_lacks(table):
    fit = sf.group_lasso_cp("y ~ .", table, lam=5)
    with pytest.raises(ValueError, match="has no nu"):
        fit.at(nu=1)
    with pytest.raises(ValueError, match="lam must be"):
        fit.at(lam=-1)


def test_to_statsmodels_is_least_squares_on_the_selection(model, table):
    table = table.set_axis([*"abuvwgy"], axis=1).reset_index(drop=True)
    fit = model("y ~ .", table, keep="g")
    theirs = smf.ols(f"y ~ {' + '.join(fit.selected)}", table).fit()
    ours = fit.to_statsmodels()
    assert_series_equal(ours.params, theirs.params, check_like=True)
    assert_series_equal(ours.bse, theirs.bse, check_like=True)


def test_what_a_result_hands_out_cannot_change_it(fitted):
    before = pickle.dumps(fitted)
    handed = [fitted.path, fitted.coef_path, fitted.fittedvalues, fitted.resid]
    handed += [fitted.summary().to_frame(), getattr(fitted, "params", fitted.resid)]
    for each in handed:
        each.iloc[0] = each.iloc[-1]
    fitted.selected.clear()
    assert pickle.dumps(fitted) == before


def test_the_summary_and_repr_state_the_fit(model, fitted):
    text, share = str(fitted.summary()), f"{len(fitted.selected)} of 6 terms"
    for phrase in ("y ~ .", "120 used, 1 dropped", share, "<b>x", "$a_{$"):
        assert phrase in text
    assert max(map(len, text.splitlines())) <= 79
    assert repr(fitted).startswith(f"<{model.__name__} fit of y: {share}")


def test_the_summary_is_html_in_which_names_stay_text(fitted):
    cells, tags, parser = [], [], HTMLParser()
    parser.handle_data = cells.append
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.feed(fitted.summary()._repr_html_())
    assert {"<b>x", "$a_{$", "y ~ ."} <= set(cells)
    assert (tags.count("table"), tags.count("b")) == (2, 1)


def test_a_long_summary_is_cut_but_its_frame_is_whole(model):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 41))).add_prefix("x")
    kept = list(data)[1:]
    summary = model("x0 ~ .", data, keep=kept).summary()
    assert set(summary.to_frame().index) >= set(kept)
    assert len(str(summary).splitlines()) < 50
    assert "more rows" in summary._repr_html_()


def leaves(value):
    if type(value) is dict:
        value = list(value.items())
    if type(value) is np.ndarray and value.dtype == object:
        value = value.tolist()
    if type(value) in (list, tuple):
        return [leaf for each in value for leaf in leaves(each)]
    return [value]


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ g * u + bs(v, df=4) + offset(w)"])
def test_the_state_is_stamped_and_plain(model, table, formula):
    state = model(formula, table).__getstate__()
    assert state["format"] == FORMAT
    plain = {type(None), bool, int, float, str, bytes, np.ndarray}
    kinds = {type(leaf) for leaf in leaves(state) if not isinstance(leaf, np.generic)}
    assert kinds <= plain


def test_a_splitter_is_stored_as_its_rows(table):
    from sklearn.model_selection import KFold

    fit = sf.sbite("y ~ .", table, select="cv", cv=KFold(2), lam=[1, 2], nu=1)
    assert b"sklearn" not in pickle.dumps(fit)


def test_a_future_format_is_refused(fitted):
    state = fitted.__getstate__() | {"format": FORMAT + 1}
    with pytest.raises(ValueError, match=f"format {FORMAT + 1}.*Upgrade sparsefit"):
        object.__new__(type(fitted)).__setstate__(state)


EXERCISE = """
def exercise(fit, table):
    from matplotlib.figure import Figure

    frames = [fit.path, fit.coef_path, fit.resid, fit.predict(table)]
    frames += [fit.at(lam=2 * fit.lam).resid, fit.to_statsmodels().params]
    frames += [fit.stability(n_splits=2), fit.inference(n_splits=2)]
    label = fit.plot("path", Figure().subplots()).get_xlabel()
    return frames, [fit.selected, repr(fit), str(fit.summary()), label]
"""
ELSEWHERE = """
import pickle, sys
fits, table = pickle.load(sys.stdin.buffer)
pickle.dump([exercise(fit, table) for fit in fits], sys.stdout.buffer)
"""


def test_everything_works_in_a_fresh_process(table):
    def halved(values):
        return values / 2

    fits = []
    for model in (sf.sbite, sf.subbotin_glm, sf.group_lasso_cp, sf.sramlet):
        fits.append(model("y ~ . - u + halved(u)", table, keep="halved(u)"))
    done = subprocess.run(
        [sys.executable, "-c", EXERCISE + ELSEWHERE],
        input=pickle.dumps((fits, table)),
        stdout=subprocess.PIPE,
        cwd=Path(sf.__file__).parents[1],
        check=True,
    )
    exec(EXERCISE, here := {})
    for fit, (frames, words) in zip(fits, pickle.loads(done.stdout), strict=True):
        own_frames, own_words = here["exercise"](fit, table)
        assert words == own_words
        for theirs, ours in zip(frames, own_frames, strict=True):
            assert_frame_equal(pd.DataFrame(theirs), pd.DataFrame(ours))


def test_a_table_of_groups_shows_a_few_coefficients_and_holds_them_all():
    fit = sf.group_lasso_cp("O3 ~ bs(temp, 6)", sf.datasets.load_ozone())
    assert "and 2 more" in str(fit.summary())
    cell = fit.summary().to_frame().loc["bs(temp, 6)", "Coefficients"]
    assert cell == tuple(fit.params.iloc[1:])
