import io
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.model_selection import KFold, LeaveOneOut

import sparsefit as sf
from sparsefit import _runtime
from sparsefit._record import Record
from sparsefit.families import FAMILIES
from sparsefit.inference.halves import split


def by_hand(model, fit, table, n_splits, **options):
    """The frequencies from public calls on the halves of the table."""
    rows = table.dropna()
    counts = pd.Series(0.0, fit._sample.spec.terms)
    for number in range(n_splits):
        half = rows.iloc[split(fit._sample, fit._family, 0, number)[0]]
        counts[model("y ~ .", half, **options).selected] += 1
    return (counts / n_splits).to_dict()


def test_stability_repeats_the_call_on_halves(model, fitted, table):
    shares = fitted.stability(n_splits=4)
    assert shares.to_dict() == by_hand(model, fitted, table, 4)
    assert shares.is_monotonic_decreasing
    assert shares["<b>x"] == 1


def test_the_family_weights_offset_and_a_fixed_lam_carry_through(table):
    rng = np.random.default_rng(1)
    table["y"] = rng.poisson(np.exp(table["u"] + 0.2 * table["v"]))
    table["w"] = rng.uniform(0.1, 1.5, 121)
    options = {"family": "poisson", "weights": "w", "offset": "u", "lam": 1, "nu": 1}
    fit = sf.subbotin_glm("y ~ .", table, **options)
    expected = by_hand(sf.subbotin_glm, fit, table, 8, **options)
    assert fit.stability(n_splits=8).to_dict() == expected
    assert any(0 < share < 1 for share in expected.values())


def test_kept_terms_are_always_in(model, table):
    assert model("y ~ .", table, keep="w").stability(n_splits=2)["w"] == 1


@pytest.mark.parametrize(("cv", "count"), [(KFold(3), 3), (LeaveOneOut(), 6), (9, 6)])
def test_folds_become_a_count_that_fits_the_half(table, cv, count):
    rows = table.dropna().iloc[:12][["<b>x", "u", "y"]]
    options = {"select": "cv", "nu": 1, "lam": [3, 0.3]}
    fit = sf.sbite("y ~ .", rows, cv=cv, **options)
    expected = by_hand(sf.sbite, fit, rows, 2, cv=count, **options)
    assert fit.stability(n_splits=2).to_dict() == expected


def test_halves_are_complementary_and_share_a_rare_class(table):
    table["y"] = np.arange(121) < 4
    sample = sf.subbotin_glm("y ~ u", table, family="binomial")._sample
    for pair in range(5):
        first, second = split(sample, FAMILIES["binomial"], 0, 2 * pair)
        assert sorted([*first, *second]) == list(range(121))
        assert sample.y[first].sum() == 2
        np.testing.assert_array_equal(
            split(sample, FAMILIES["binomial"], 0, 2 * pair + 1)[0], second
        )


def test_a_class_or_a_level_may_be_absent_from_a_half(table):
    table["y"] = np.arange(121) == 0
    table.iloc[1, table.columns.get_loc("g")] = "once"
    with pytest.warns(UserWarning, match="separate"):
        fit = sf.subbotin_glm("y ~ u + g", table, family="binomial", keep="g", nu=1)
    assert fit.stability(n_splits=2)["g"] == 1
    assert fit.inference(n_splits=2)["pvalue"].tolist() == [1, 1]


def test_only_the_seed_changes_the_result(fitted):
    table = fitted.inference(n_splits=2)
    assert_frame_equal(fitted.inference(n_splits=2, n_jobs=2), table, check_exact=True)
    assert not fitted.inference(n_splits=2, random_state=1).equals(table)
    assert_series_equal(
        fitted.stability(n_splits=2), table["frequency"], check_like=True
    )


def test_fits_that_do_not_converge_are_counted_in_one_warning(table, monkeypatch):
    fit, refit = sf.sbite("y ~ .", table, lam=1, nu=1), Record.refit

    def stalled(record, sample, **changes):
        again = refit(record, sample, **changes)
        again.converged = False
        return again

    monkeypatch.setattr(Record, "refit", stalled)
    for method in (fit.stability, fit.inference):
        with pytest.warns(UserWarning, match="3 of the 3 fits") as caught:
            method(n_splits=3)
        assert [each.filename for each in caught] == [__file__]


def test_an_option_that_half_the_rows_cannot_bear_is_explained():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 21))).add_prefix("x")
    fit = sf.sbite("x0 ~ .", data, pilot="ols", lam=1, nu=2)
    with pytest.raises(ValueError, match=r"15 of its 30 rows.*pilot='ols'"):
        fit.stability()
    with pytest.raises(ValueError, match="at least 8"):
        sf.sbite("x0 ~ x1", data[:7]).inference(method="split")


@pytest.mark.parametrize(
    "bad", [{"n_splits": 1}, {"n_jobs": 0}, {"random_state": -1}, {"progress": 1}]
)
def test_bad_options_are_named(table, bad):
    fit = sf.sbite("y ~ .", table, lam=1, nu=1)
    for method in (fit.stability, fit.inference):
        with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
            method(**bad)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("place", "long", "progress", "shown"),
    [
        ("terminal", True, None, True),
        ("notebook", True, None, True),
        ("terminal", False, None, False),
        ("notebook", False, None, False),
        ("file", True, None, False),
        ("terminal", True, False, False),
        ("file", False, True, True),
    ],
)
def test_a_bar_shows_for_long_work_that_is_watched(
    table, monkeypatch, place, long, progress, shown
):
    fit, refit = sf.sbite("y ~ .", table, lam=1, nu=1), Record.refit
    stream = Terminal() if place == "terminal" else io.StringIO()
    monkeypatch.setattr(sys, "stderr", stream)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    # The bar's clock moves only here, by the seconds that each fit is said to take.
    clock = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: clock[0])

    def timed(record, sample, **changes):
        clock[0] += _runtime.QUIET_SECONDS * (1 if long else 0.2)
        return refit(record, sample, **changes)

    monkeypatch.setattr(Record, "refit", timed)
    fit.stability(n_splits=4, progress=progress)
    assert "Resampling" in stream.getvalue() if shown else not stream.getvalue()
