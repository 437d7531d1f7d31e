"""Prediction intervals, and levels that the fit has not seen."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import sparsefit as sf

FULL = {"lam": 0, "nu": 1}


def normal(rows, columns, seed=0):
    values = np.random.default_rng(seed).normal(size=(rows, columns))
    return pd.DataFrame(values).add_prefix("x")


def test_the_interval_is_cv_plus_as_the_paper_defines_it():
    data, new = normal(39, 4), normal(7, 4, seed=1)
    splits, lows, highs = list(KFold(3).split(data)), [], []
    for train, test in splits:
        fold = sf.sbite("x0 ~ .", data.iloc[train], **FULL).to_statsmodels()
        errors = np.abs(data["x0"] - fold.predict(data.assign(x0=1)))[test].to_numpy()
        centres = fold.predict(new.assign(x0=1)).to_numpy()[:, None]
        lows.append(centres - errors)
        highs.append(centres + errors)
    fit = sf.sbite("x0 ~ .", data, select="cv", cv=splits, **FULL)
    found = fit.predict(new, interval="prediction", level=0.9)
    assert_allclose(found["lower"], np.sort(np.hstack(lows))[:, 4 - 1])
    assert_allclose(found["upper"], np.sort(np.hstack(highs))[:, 36 - 1])
    assert_allclose(found["mean"], fit.predict(new))


@pytest.mark.parametrize("rows", [400, 3000])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "negativebinomial", "gamma"])
def test_intervals_cover_new_rows(family, rows):
    rng, data = np.random.default_rng(0), normal(rows + 4000, 3)
    mean = np.exp(2 + data["x0"] / 2 + data["x2"])
    amounts = mean * rng.gamma(3, 1 / 3, len(data))
    y = {"gaussian": np.log(amounts), "gamma": amounts}.get(
        family, rng.poisson(amounts)
    )
    data, kind = data.assign(y=y), family.replace("poisson", "quasipoisson")
    fit = sf.sbite("y ~ x0 + x1 + offset(x2)", data[:rows], family=kind, **FULL)
    found = fit.predict(data[rows:], interval="prediction", level=0.9)
    covered = data["y"][rows:].between(found["lower"], found["upper"]).mean()
    assert covered == pytest.approx(0.9, abs=3 * (0.09 / rows + 0.09 / 4000) ** 0.5)
    assert family == "gaussian" or found["lower"].min() >= 0


def test_intervals_allow_for_a_selection_that_overfits():
    data = normal(2040, 60)
    fit = sf.elastic_net("x0 ~ .", data[:40], lam=0.01, l1_ratio=1)
    found = fit.predict(data[40:], interval="prediction", level=0.9)
    assert fit.resid.std() < 0.2
    assert data["x0"][40:].between(found["lower"], found["upper"]).mean() > 0.85


def test_an_interval_needs_only_the_selected_variables(fitted, table):
    found = fitted.predict(table[fitted.selected], interval="prediction")
    assert found.index.equals(table.index)
    assert found.isna().sum().tolist() == [1, 1, 1]
    assert found.dropna().eval("lower < mean < upper").all()
    assert len(fitted.predict(interval="prediction")) == fitted.nobs
    assert fitted.predict(table[:0], interval="prediction").shape == (0, 3)


def test_too_few_rows_cannot_bound_an_interval():
    fit = sf.sbite("x0 ~ x1", normal(12, 2), **FULL)
    with pytest.warns(UserWarning, match="at most 0.923"):
        assert fit.predict(interval="prediction")["upper"].min() == np.inf
    assert np.isfinite(fit.predict(interval="prediction", level=0.923)).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 0.9}, "no effect"),
        ({"interval": "confidence"}, "not known"),
        ({"interval": "prediction", "level": 95}, "between 0 and 1"),
        ({"interval": "prediction", "which": "linear"}, "with an interval"),
        ({"interval": "prediction"}, "continuous or count"),
        ({"unseen": "zero"}, "not known"),
    ],
)
def test_mistakes_are_explained(options, message, table):
    fit = sf.sbite("I(u > 0) ~ v", table, family="binomial", **FULL)
    with pytest.raises(ValueError, match=message):
        fit.predict(table, **options)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("terms", ["g + u", "u * C(g, Sum)", "0 + g + g:u"])
def test_an_unseen_level_is_missing_or_the_average_one(terms, ordered, table):
    data = table.astype({"g": pd.CategoricalDtype(ordered=True)}) if ordered else table
    fit = sf.sbite(f"y ~ {terms}", data, **FULL)
    new = pd.DataFrame({"g": ["q", "new", None], "u": 2.0})
    with pytest.raises(ValueError, match="has not seen"):
        fit.predict(new)
    known, average = fit.predict(new[:1])[0], fit.predict(table.assign(u=2.0)).mean()
    assert_allclose(fit.predict(new, unseen="nan"), [known, np.nan, np.nan])
    assert_allclose(fit.predict(new, unseen="average"), [known, average, np.nan])
    with pytest.raises(ValueError, match=r"numbers, not labels|has not seen|was text"):
        fit.predict(new.assign(g=1), unseen="average")


def test_an_unseen_stratum_has_no_average(table):
    data = table.assign(time=np.exp(table["u"]), event=1)
    fit = sf.sbite("Surv(time, event) ~ v + strata(g)", data, family="cox", **FULL)
    new, options = {"v": [0, 0], "g": ["q", "new"]}, {"which": "survival", "times": 1}
    assert fit.predict(new, unseen="nan", **options)[1].isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="has not seen"):
        fit.predict(new, unseen="average", **options)
