import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sparsefit as sf
from sparsefit.inference.held_out import run_tests
from sparsefit.inference.simultaneous import adjust


def normal(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns))
    return pd.DataFrame(values).add_prefix("x")


def test_the_adjustment_is_tukeys_for_pairwise_differences():
    means, dof = np.eye(5), 12
    pairs = [
        (means[i] - means[j])[:, None] / 2**0.5 for i in range(5) for j in range(i)
    ]
    pvalues = np.r_[2 * stats.t.sf(3, dof), np.full(9, 0.9)]
    adjusted, level = adjust(pvalues, pairs, dof, 0.05, np.random.default_rng(0))
    tukey = stats.studentized_range(5, dof)
    assert adjusted[0] == pytest.approx(tukey.sf(3 * 2**0.5), rel=0.05)
    assert tukey.sf(stats.t.isf(level / 2, dof) * 2**0.5) == pytest.approx(
        0.05, rel=0.07
    )


def test_independent_tests_get_sidaks_rule_and_copies_get_none():
    rng, pvalues = np.random.default_rng(0), np.array([0.2, 1e-9, 0.03])
    blocks = np.split(np.eye(6), [1, 3], axis=1)
    sidak = multipletests(pvalues, method="holm-sidak")[1]
    assert_allclose(adjust(pvalues, blocks, np.inf, 0.05, rng)[0], sidak, rtol=0.02)
    assert_allclose(adjust(pvalues, blocks[:1] * 3, np.inf, 0.05, rng)[0], pvalues)


def test_the_loadings_give_the_estimates_correlations():
    data = normal(200, 4).cumsum(axis=1)
    fit = sf.sbite("I(x0 > 0) ~ x1 + x2 + x3", data, family="binomial", lam=0, nu=1)
    sets = list(np.arange(3)[:, None])
    tests = run_tests(fit._sample, fit._family, fit._sample.matrix(np.arange(3)), sets)
    loadings = np.hstack(list(tests.loadings.values()))
    theirs = fit.to_statsmodels()
    correlations = (theirs.cov_params() / np.outer(theirs.bse, theirs.bse)).iloc[1:, 1:]
    assert_allclose(np.abs(loadings.T @ loadings), correlations.abs(), atol=1e-4)


def test_on_prostate_it_finds_what_holm_finds_and_says_how():
    data = sf.datasets.load_prostate()
    fit = sf.subbotin_glm("lpsa ~ .", data)
    table, sample = fit.inference(), fit._sample
    assert (table.attrs["method"], "full" in str(table)) == ("full", True)
    assert table.query("pvalue < 0.05").index.tolist() == ["lcavol", "svi"]
    table, columns = table.loc[sample.spec.terms], np.arange(8)
    raw = run_tests(sample, fit._family, sample.matrix(columns), [*columns[:, None]])
    holm = multipletests(raw.pvalues, method="holm")[1]
    assert ((raw.pvalues <= table["pvalue"]) & (table["pvalue"] <= holm)).all()
    full = sf.sbite("lpsa ~ .", data, lam=0, nu=1).to_statsmodels()
    assert_allclose(table["estimate"], full.params[1:])
    assert (table["upper"] > full.conf_int()[1][1:]).all()


def test_every_model_can_be_tested_in_full(fitted):
    table = fitted.inference(method="full")
    assert set(table.query("pvalue < 0.01").index) == {"<b>x", "$a_{$", "g"}
    assert table.loc["g"].drop("pvalue").isna().all()


def test_a_curve_without_a_slope_is_found():
    data = normal(200, 3).eval("y = 2 * abs(x0) + x2")
    table = sf.sramlet("y ~ x0 + x1", data).inference()
    assert table.attrs["method"] == "full"
    assert (table["pvalue"] < 0.01).to_dict() == {"x0": True, "x1": False}


def test_classes_are_tested_together_and_copies_not_at_all():
    data = normal(300, 4).eval("copy = x2")
    data["y"] = np.digitize(data["x0"] + data.pop("x3"), [-1, 1])
    table = sf.elastic_net("y ~ .", data, family="multinomial", lam=1).inference()
    assert table.query("pvalue < 0.01").index.tolist() == ["x0"]
    assert table["pvalue"][["x2", "copy"]].tolist() == [1, 1]
    assert table["estimate"].isna().all()


@pytest.mark.filterwarnings("ignore:The selected terms separate")
@pytest.mark.parametrize("case", ["wide", "rare", "separated", "jumps", "asked"])
def test_auto_splits_where_the_full_fit_is_in_doubt(case, monkeypatch):
    data, binary = normal(200, 4), {"family": "binomial", "lam": 0.1, "l1_ratio": 0}
    steps = data.eval("y = x3 / 9 + 3 * (sin(9 * x0) > 0)")
    fit = {
        "wide": lambda: sf.sbite("x0 ~ .", normal(30, 20)),
        "rare": lambda: sf.elastic_net("I(x0 > 1.5) ~ .", data, **binary),
        "separated": lambda: sf.elastic_net("I(x0 > 0) ~ x0 + x1", data, **binary),
        "jumps": lambda: sf.sramlet("y ~ x0 + x1", steps, select="gcv"),
        "asked": lambda: sf.sbite("x0 ~ .", data),
    }[case]()
    monkeypatch.setattr("sparsefit.results.base.SPLITS", 2)
    options = {"n_splits": 2} if case == "asked" else {}
    assert fit.inference(**options).attrs["method"] == "split"


def test_the_full_fit_refuses_what_it_cannot_do():
    fit = sf.sbite("x0 ~ .", normal(20, 30))
    with pytest.raises(ValueError, match="too many for 20 rows"):
        fit.inference(method="full")
    with pytest.raises(ValueError, match="n_splits has no effect"):
        fit.inference(method="full", n_splits=5)


def test_survival_pays_an_event_for_each_column():
    data = normal(40, 3).eval("time = exp(x0 + x2)").assign(event=np.arange(40) % 2)
    fit = sf.sbite("Surv(time, event) ~ x0", data, family="cox", lam=0, nu=1)
    z = fit.to_statsmodels().tvalues[0] * (19 / 20) ** 0.5
    assert_allclose(fit.inference()["pvalue"], 2 * stats.norm.sf(abs(z)), rtol=1e-4)
