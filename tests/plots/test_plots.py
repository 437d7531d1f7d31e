import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sparsefit as sf

KINDS = ["criterion", "path", "residuals", "qq"]


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(fit, kind, **options):
    ax = Figure().subplots()
    assert fit.plot(kind, ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def labelled(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_chosen_point_is_marked(fitted):
    ax, path = drawn(fitted, "criterion"), fitted.path
    ((x, y),) = labelled(ax)["chosen"]
    assert x == getattr(fitted, ax.get_xlabel())
    if (shape := ax.get_ylabel()) in ("nu", "l1_ratio"):
        assert float(ax.get_yticklabels()[int(y)].get_text()) == getattr(fitted, shape)
        cells = np.concatenate([mesh.get_array().ravel() for mesh in ax.collections])
        np.testing.assert_array_equal(np.sort(cells), np.sort(path["criterion"]))
    else:
        assert y == path.loc[path["chosen"], "criterion"].item()


def test_both_kinds_of_cp_are_drawn(table):
    fit = sf.group_lasso_cp("y ~ .", table, lam=[1, 2, 4, 8])
    lines = labelled(drawn(fit, "criterion"))
    np.testing.assert_array_equal(lines["plain Cp"], fit.path[["lam", "plain_cp"]])
    np.testing.assert_array_equal(lines["corrected Cp"], fit.path[["lam", "mirror_cp"]])


def test_names_on_a_path_stay_text_and_apart(fitted):
    texts = drawn(fitted, "path").texts
    assert {"<b>x", r"\$a_{\$"} <= {text.get_text() for text in texts}
    heights = sorted(text.xyann[1] for text in texts)
    low, high = texts[0].axes.get_ylim()
    assert all(b - a > (high - low) / 20 for a, b in itertools.pairwise(heights))


def test_a_name_points_at_its_own_line(table):
    fit = sf.sbite("y ~ . - g", table, lam=[4, 2, 0], nu=1)
    sizes = fit.coef_path.iloc[-1] * table.dropna().std(ddof=0, numeric_only=True)
    for text in drawn(fit, "path").texts:
        assert text.xy[1] == pytest.approx(sizes[text.get_text().replace("\\", "")])


def test_of_many_columns_few_are_named():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2000))).add_prefix(
        "x"
    )
    data["y"] = 9 * data.x77
    fit = sf.subbotin_glm("y ~ .", data, nu=2, lam=[10, 1], select="aic", sigma=1)
    ax = drawn(fit, "path")
    assert len(ax.lines) < 510
    assert len(ax.texts) == 12
    assert "x77" in [text.get_text() for text in ax.texts]
    assert len(fit.plot("components")) == 12


def test_residuals_of_counts_are_pearsons(table):
    table["y"] = np.random.default_rng(0).poisson(np.exp(table["u"]))
    weights = np.linspace(0.5, 1, 121)
    fit = sf.sbite("y ~ u", table, family="poisson", weights=weights, lam=0, nu=1)
    x, y = drawn(fit, "residuals").lines[0].get_data()
    np.testing.assert_allclose(x, fit.fittedvalues)
    np.testing.assert_allclose(y, fit.to_statsmodels().resid_pearson, atol=1e-5)


def test_components_show_partial_residuals(fitted, table):
    axes = fitted.plot("components", terms=["$a_{$", "g"])
    axes[0].figure.draw_without_rendering()
    (x, partial), (grid, curve) = (line.get_data() for line in axes[0].lines)
    np.testing.assert_array_equal(x, table.dropna()["$a_{$"])
    np.testing.assert_allclose(partial - np.interp(x, grid, curve), fitted.resid)
    levels = [label.get_text() for label in axes[1].get_xticklabels()]
    assert levels == [r"\$p\$", "q", "r"]
    places = axes[1].lines[0].get_xdata().round().astype(int)
    assert np.array(["$p$", "q", "r"])[places].tolist() == table.dropna()["g"].tolist()


def test_the_default_kind_suits_the_model(model, fitted):
    axes = fitted.plot()
    if model is sf.sramlet:
        assert len(axes) == len(fitted.selected)
    else:
        assert "chosen" in labelled(axes)


def test_without_a_path_the_terms_of_the_second_stage_are_drawn(table):
    fit = sf.sramlet("y ~ .", table)
    ax = drawn(fit, "path")
    assert ax.get_title() == "stage: second stage"
    assert len(ax.texts) == len(fit.selected) == 3


UNUSUAL = {
    "one candidate": lambda t: sf.sbite("y ~ .", t, lam=1, nu=2),
    "only nu searched": lambda t: sf.sbite("y ~ .", t, lam=0),
    "lam of zero": lambda t: sf.sbite("y ~ .", t, lam=[0, 1, 9]),
    "no terms": lambda t: sf.sbite("y ~ 1", t),
    "constant": lambda t: sf.sramlet("y ~ .", t.assign(y=1.0)),
    "stages": lambda t: sf.sramlet("y ~ .", t, select="gcv"),
    "no intercept": lambda t: sf.group_lasso_cp("y ~ 0 + g + g:u", t, lam=[1, 0]),
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_unusual_fits_can_be_drawn(table, case):
    fit = UNUSUAL[case](table)
    axes = Figure().subplots(3 + len(fit.selected))
    for kind, ax in zip(KINDS, axes, strict=False):
        fit.plot(kind, ax)
    if fit.selected:
        fit.plot("components", axes[3:])
    axes[0].figure.draw_without_rendering()
    assert all(ax.lines for ax in axes)


def test_mistakes_are_explained(table):
    fit = sf.sbite("y ~ .", table, lam=4, nu=1)
    for options, message in [
        ({"kind": "curve"}, "Choose from 'criterion'"),
        ({"kind": "path", "terms": "g"}, "terms has no effect"),
        ({"kind": "components", "terms": "u"}, "selected terms, not 'u'"),
        ({"kind": "components", "ax": Figure().subplots()}, "as many axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.plot(**options)
    with pytest.raises(ValueError, match="No term was selected"):
        fit.at(lam=1e3).plot("components")
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", [*KINDS, "components"])
def test_missing_matplotlib_is_one_line(table, monkeypatch, kind):
    fit = sf.sbite("y ~ .", table, lam=1, nu=1)
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r'\A.*pip install "\.\[plot\]".*\Z'):
        fit.plot(kind)


def test_coefficients_are_standardised_and_the_largest_comes_first(table):
    fit = sf.sbite("y ~ u + `<b>x`", table.dropna(), lam=0, nu=1)
    ax, names = drawn(fit, "coefficients"), ["<b>x", "u"]
    assert [label.get_text() for label in ax.get_yticklabels()] == names
    sizes = fit.params[names] * table.dropna()[names].std(ddof=0)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], sizes)


def test_every_model_has_coefficients_and_quantiles(fitted):
    assert len(drawn(fitted, "coefficients").patches) >= len(fitted.selected)
    heights = drawn(fitted, "qq").lines[0].get_ydata()
    np.testing.assert_allclose(heights, np.sort(fitted.resid) / fitted.sigma, atol=1e-9)


@pytest.mark.parametrize("family", ["poisson", "negativebinomial", "gamma", "binomial"])
def test_quantile_residuals_are_normal_under_the_model(family):
    rng = np.random.default_rng(1)
    mean = np.exp(x := rng.normal(size=2000))
    amounts = mean * rng.gamma(2, 0.5, 2000)
    y = {"poisson": rng.poisson(mean), "gamma": amounts}.get(
        family, rng.poisson(amounts)
    )
    y = rng.random(2000) < mean / (1 + mean) if family == "binomial" else y
    fit = sf.sbite("y ~ x", {"x": x, "y": y}, family=family, lam=0, nu=1)
    gaps = np.diff(drawn(fit, "qq").lines[0].get_xydata())
    assert np.abs(gaps[50:-50]).max() < 0.2


def test_a_stray_residual_does_not_flatten_the_components(table):
    table.iloc[0, -1] = 300
    fit = sf.sbite("y ~ `<b>x` + g", table, lam=0, nu=1)
    parts = fit.predict(which="terms")
    low, high = fit.plot("components")[0].get_ylim()
    assert 1 < (high - low) / np.ptp((parts - parts.mean()).to_numpy()) <= 2.001
