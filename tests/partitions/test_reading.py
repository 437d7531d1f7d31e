"""Levels, transforms and gaps are those of the whole table, or are refused by name."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import stateful_transform
from numpy.testing import assert_allclose

import sparsefit as sf
from sparsefit.estimators import SBITERegressor
from sparsefit.partitions import distribution
from sparsefit.partitions.distribution import Bins, Quadrature, Quantiles, between

KNOTS, SCORES = [-0.5, 0.5], pd.Series({"a": 1, "b": 2, "c": 5, "d": 3})
ONE = {"lam": 0.1, "nu": 1}


def demeaned(values):
    return values - values.mean()


@stateful_transform
def own(values, _state):
    return values - _state.setdefault("first", values.iloc[0])


@pytest.mark.parametrize(
    "terms",
    [
        "scale(x) + center(z) + standardize(v) + scale(amount, False) + u",
        "poly(x, 4) + poly(scale(z), 2) + poly(v, 2, raw=True) + u",
        "bs(x, 6) + ns(z, 3) + bs(v, knots=KNOTS) + ns(k, 4) + cr(o, 3) + u",
        "I((x - x.mean()) / np.std(x)) + I(u > u.median()) + z.clip(z.quantile(0.1))",
        "u.fillna(u[k > 0].mean()) + scale(x)",
        "C(k) * x + C(g, Sum) + log(amount) + offset(o)",
        "g.map(SCORES) + pd.cut(x, [-9, 0, 1, 9]) + np.where(z > 0, 'p', 'n')",
        "I((day - day.min()).dt.days ** 2) + ns(day, 2)",
    ],
)
def test_code_learns_from_all_partitions(terms, rows, split):
    rows["day"] = pd.Timestamp("2020") + pd.to_timedelta(rows.index % 77, "D")
    whole = sf.sbite(f"y ~ {terms}", rows, **ONE)
    parted = sf.sbite(f"y ~ {terms}", split(rows), **ONE)
    pd.testing.assert_series_equal(parted.params, whole.params, rtol=1e-8)
    new = rows.assign(x=2 * rows.x)[:50]
    assert_allclose(parted.predict(new), whole.predict(new), atol=1e-9)
    assert parted.summary().notes == whole.summary().notes


@pytest.mark.parametrize(
    "term",
    [
        "x.shift()",
        "x.cumsum()",
        "x.rank()",
        "pd.qcut(x, 3)",
        "pd.cut(x, 3)",
        "demeaned(x)",
        "own(x)",
        "u.ffill()",
        "x.groupby(k).transform('mean')",
        "I(x / x.skew())",
        "I(x / x.diff().std())",
        "I(x - x.head().mean())",
        "scale(x.diff())",
        "cr(x, 4, constraints='center')",
    ],
)
def test_code_that_needs_the_other_rows_is_refused_by_name(term, rows, split):
    with pytest.raises(ValueError, match="cannot be learned in passes") as caught:
        sf.sbite(f"y ~ z + {term}", split(rows, [0, 300]))
    assert term in str(caught.value)


def test_a_hidden_summary_is_found_where_each_partition_is_constant(rows, split):
    with pytest.raises(ValueError, match="depends on the other rows"):
        sf.sbite("y ~ demeaned(x)", split(rows.assign(x=rows.index // 300), [0, 300]))


def test_quantiles_are_exact_after_a_few_rounds(monkeypatch):
    monkeypatch.setattr(distribution, "MOST_BINS", 64)
    rng = np.random.default_rng(0)
    values = np.r_[
        rng.standard_cauchy(5000), np.zeros(2000), -0.0, 1e9 + rng.random(3000)
    ]
    search, rounds = Quantiles(shares := np.linspace(0, 1, 6), len(values)), 0
    while search.values is None:
        parts = [between(part, search.within) for part in np.array_split(values, 7)]
        first, *rest = (Bins.of(part) for part in parts if len(part))
        search.narrow(sum(rest, first))
        rounds += 1
    assert 1 < rounds < 12
    assert_allclose(search.values, np.quantile(values, shares), 1e-15)


def test_quadratures_add_up_to_the_moments_of_all():
    values = np.random.default_rng(0).lognormal(size=999)
    first, *rest = (Quadrature.of(part, 4) for part in np.split(values, [1, 3, 500]))
    rule, orders = sum(rest, first), np.arange(8)[:, None]
    found = (rule.origin + rule.nodes) ** orders @ rule.weights
    assert_allclose(found, (values**orders).sum(axis=1), 1e-11)


def test_parquet_with_categories_that_differ_by_file(rows, tmp_path):
    for k, part in enumerate((rows[:300], rows[:0], rows[300:])):
        levels = pd.Index(sorted(part.g.dropna().unique()), dtype=rows.g.dtype)
        part = part.assign(g=pd.Categorical(part.g, levels))
        part.to_parquet(tmp_path / f"{k}.parquet")
    fit = sf.sbite("y ~ x + g", dd.read_parquet(tmp_path), **ONE)
    pd.testing.assert_series_equal(
        fit.params, sf.sbite("y ~ x + g", rows, **ONE).params
    )


def test_declared_orders_and_levels_of_dropped_rows(rows, agree):
    rows.loc[3, ["g", "u"]] = "only", np.nan
    rows["c"] = pd.Categorical(rows.k.map(dict(enumerate("zyxw"))), [*"zyxwv"])
    fit = agree(sf.sbite, "y ~ g + c + u", rows, **ONE)
    assert "c[T.y]" in fit.params
    assert "g[T.only]" not in fit.params


def test_the_dot_and_its_warnings_are_those_of_memory(rows, agree):
    table = rows[["y", "x", "g"]].assign(none=np.nan, index=rows.index)
    table.loc[400, "x"] = -999
    with pytest.warns(UserWarning, match="Left out of '.'|-999") as caught:
        agree(sf.sbite, "y ~ .", table, **ONE)
    messages = [str(each.message) for each in caught]
    assert len(messages) == 6
    assert messages[:3] == messages[3:]


def test_weights_and_offsets_may_be_dask_series(rows, split):
    data = split(rows)
    fit = sf.sbite("y ~ x", data, weights=data.w, offset=2 * data.o, **ONE)
    whole = sf.sbite("y ~ x", rows, weights=rows.w, offset=2 * rows.o, **ONE)
    found = fit.predict(data, offset=data.v).compute()
    assert_allclose(found, whole.predict(rows, offset=rows.v))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ X", {}, "Did you mean 'x'"),
        ("y ~ x", {"weights": np.ones(600)}, "name of a column or a Dask Series"),
        ("g ~ x", {"family": "multinomial"}, "for a Dask DataFrame"),
        ("count ~ x", {"family": "negativebinomial"}, "for a Dask DataFrame"),
        ("Surv(amount, k > 0) ~ x", {"family": "cox"}, "for a Dask DataFrame"),
        ("y ~ x", {"select": "cv", "cv": [([0], [1])]}, "number of folds"),
        ("y ~ own(x)", {}, "own needs the whole column"),
    ],
)
def test_refusals_that_read_no_row(formula, options, message, rows, split):
    reads = []
    with pytest.raises((TypeError, ValueError), match=message):
        sf.sbite(formula, split(rows, reads=reads), **options)
    assert not reads


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ u", {"missing": "raise"}, "'u' is missing in 20 rows, first in row"),
        ("y ~ log(x)", {}, "'log.x.' is infinite or undefined"),
        ("y ~ infinite", {}, "'infinite' is infinite in 1 row.*partition 5"),
        ("y ~ x", {"weights": "z"}, "must not be negative"),
        ("y ~ x", {"family": "poisson"}, "negative values"),
        ("g ~ x", {"family": "binomial"}, "must have two levels"),
        ("y ~ text", {}, "mostly numbers"),
        ("y ~ C(x)", {}, r"data.compute\(\)"),
        ("y ~ I(x * 1e200)", {}, "Change its units"),
        ("y ~ C(x):C(z)", {}, "limit"),
    ],
)
def test_bad_rows_are_named(formula, options, message, rows, split):
    rows = rows.assign(text=rows.x.astype(str), infinite=rows.x)
    rows.loc[555, "infinite"] = np.inf
    with pytest.raises(ValueError, match=message):
        sf.sbite(formula, split(rows), **options)


def test_no_rows_and_rows_that_change(rows, split):
    with pytest.raises(ValueError, match="no rows"):
        sf.sbite("y ~ scale(x) + g", split(rows[:0], [0, 0]))
    sizes = iter(range(300, 600))
    data = dd.from_map(lambda _: rows[: next(sizes)], [0], meta=rows[:0])
    with pytest.raises(ValueError, match="other rows in one pass"):
        sf.sbite("count ~ x", data, family="poisson")


def test_nothing_collects_a_dask_frame_in_silence(rows, split):
    reads = []
    for model in sf.autofit, sf.sramlet:
        with pytest.raises(TypeError, match=r"sbite, .* without collecting"):
            model("y ~ x", split(rows, reads=reads))
    assert not reads
    data = split(rows)
    with pytest.warns(UserWarning, match="collects"):
        SBITERegressor().fit(data[["x", "z"]], rows.y)
