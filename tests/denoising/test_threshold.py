from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sparsefit as sf
from sparsefit.denoising.method import BLOCK_SELECTORS, POISSON_SELECTORS, SELECTORS


def pairs(selectors):
    return [(name, each) for name, choices in selectors.items() for each in choices]


def sparse(shape=300, count=20, height=6, seed=0):
    means = np.zeros(shape)
    means[:count] = height
    return means, np.random.default_rng(seed).normal(means)


def divergence(function, y, step=1e-6):
    nudges = step * np.eye(y.size).reshape(-1, *y.shape)
    return (
        sum(np.vdot(function(y + e) - function(y - e), e) for e in nudges) / step**2 / 2
    )


@pytest.mark.parametrize(("method", "select"), pairs(SELECTORS))
def test_every_rule_finds_strong_signals_in_any_units_and_order(method, select):
    means, y = sparse(count=5, height=8)
    fit = sf.threshold(y, method=method, select=select)
    assert fit.selected[:5].all()
    assert np.sum((fit.estimate - means) ** 2) < 0.7 * np.sum((y - means) ** 2)
    np.testing.assert_array_equal(fit.selected, fit.estimate != 0)
    (chosen,) = fit.path[fit.path["chosen"]].itertuples()
    assert (chosen.lam, chosen.df, chosen.n_selected) == (
        fit.lam,
        fit.df,
        fit.selected.sum(),
    )
    for unit in (1e-20, -1e20):
        other = sf.threshold(unit * y[::-1], method=method, select=select)
        np.testing.assert_allclose(other.estimate[::-1] / unit, fit.estimate, atol=1e-6)


@pytest.mark.parametrize(("method", "select"), pairs(BLOCK_SELECTORS))
def test_rows_and_equal_groups_are_the_same_blocks(method, select):
    _, y = sparse((100, 3), count=5)
    rows = sf.threshold(y, method=method, select=select)
    labels = np.tile([f"g{k:03}" for k in range(100)], 3)
    groups = sf.threshold(y.T.ravel(), method=method, select=select, groups=labels)
    np.testing.assert_allclose(groups.estimate, rows.estimate.T.ravel(), atol=1e-9)
    np.testing.assert_array_equal(groups.selected, rows.selected)
    assert rows.selected[:5].all()


@pytest.mark.parametrize("norm", ["l2", "min"])
@pytest.mark.parametrize(("nu", "s"), [(1, 1), (2, 1), (3, None)])
def test_smooth_james_stein_follows_its_formula_and_divergence(norm, nu, s):
    _, y = sparse((12, 3), count=6, height=4)
    options = {"lam": 1.5, "nu": nu, "s": s, "sigma": 1.2, "norm": norm}
    fit = sf.threshold(y, **options)
    size = np.linalg.norm(y, axis=1) if norm == "l2" else np.abs(y).min(axis=1)
    factor = np.maximum(1 - (1.8 / size) ** nu, 0) ** (s or 2 * np.log(nu) + 1)
    np.testing.assert_allclose(fit.estimate, factor[:, None] * y)
    numeric = divergence(lambda v: sf.threshold(v, **options).estimate, y)
    assert fit.df == pytest.approx(numeric, abs=1e-5)
    risk = np.sum((y - fit.estimate) ** 2) / 1.2**2 + 2 * numeric - y.size
    assert fit.path["criterion"].item() == pytest.approx(risk, abs=1e-4)


@pytest.mark.parametrize("options", [{"nu": 2}, {"method": "soft"}])
def test_unequal_groups_have_an_exact_divergence(options):
    _, y = sparse(21, count=12, height=3)
    groups = np.repeat(range(6), range(1, 7))
    options = {"groups": groups, "lam": 2, "sigma": 1, **options}
    numeric = divergence(lambda v: sf.threshold(v, **options).estimate, y)
    assert sf.threshold(y, **options).df == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({"method": "soft"}, 100),
        ({"method": "sqrt", "sigma": None}, 100),
        ({"method": "hard"}, (40, 50)),
        ({"nu": 2, "norm": "min"}, (100, 3)),
        ({"nu": 2, "groups": np.repeat(range(60), [1, 2, 7] * 20)}, 200),
    ],
)
def test_qut_leaves_noise_empty_nineteen_times_in_twenty(options, shape):
    rng, options = np.random.default_rng(0), {"sigma": 1, **options}
    fits = (
        sf.threshold(rng.normal(size=shape), select="qut", **options)
        for _ in range(200)
    )
    wrong = sum(fit.selected.any() for fit in fits)
    assert stats.binomtest(int(wrong), 200, 0.05).pvalue > 0.001


def test_universal_thresholds():
    _, y = sparse((1000, 2))
    log_size = np.log(1000)
    assert sf.threshold(y[:, 0], method="hard").lam == pytest.approx(
        np.sqrt(2 * log_size)
    )
    # For two values to a block, the paper's equation 20 is exact.
    expected = np.sqrt(2 * log_size + 2 * np.log(log_size))
    assert sf.threshold(y, select="universal").lam == pytest.approx(expected)
    robust = sf.threshold(y, select="universal", norm="min")
    assert robust.lam == pytest.approx(np.sqrt(log_size))


def test_the_minimum_norm_ignores_a_spike_in_one_column():
    _, y = sparse((500, 3), count=5)
    y[100, 0] = 50
    assert sf.threshold(y).selected[100]
    assert not sf.threshold(y, norm="min", select="universal").selected[100]


def test_the_default_switches_to_sure_when_many_values_stand_out():
    few, many = (sf.threshold(sparse(1000, count)[1], sigma=1) for count in (5, 50))
    assert (few.lam, few.nu, few.s) == pytest.approx((stats.norm.isf(0.0005), 8, 1))
    assert many.path.equals(sf.threshold(many.data, select="sure", sigma=1).path)


@pytest.mark.parametrize(("count", "height", "best"), [(5, 3, 37), (50, 4, 165)])
def test_the_default_is_near_the_best_published_loss(count, height, best):
    draws = [sparse(1000, count, height, seed) for seed in range(40)]
    losses = [np.sum((sf.threshold(y, sigma=1).estimate - m) ** 2) for m, y in draws]
    assert np.mean(losses) < 1.1 * best


def test_square_root_thresholding_meets_its_optimality_conditions():
    _, y = sparse()
    fit = sf.threshold(y, method="sqrt")
    residual = y - fit.estimate
    gradient = residual / np.linalg.norm(residual)
    np.testing.assert_allclose(
        gradient[fit.selected], fit.lam * np.sign(y[fit.selected])
    )
    assert np.abs(gradient).max() <= fit.lam + 1e-12
    assert fit.sigma == pytest.approx(np.sqrt(np.mean(residual**2)))
    tuned = sf.threshold(y, method="sqrt", select="sure")
    again = sf.threshold(y, method="sqrt", lam=tuned.lam)
    np.testing.assert_allclose(again.estimate, tuned.estimate, atol=1e-9)


@pytest.mark.parametrize(("method", "select"), pairs(POISSON_SELECTORS))
def test_counts_over_a_background(method, select):
    means = np.where(np.arange(500) < 10, 30.0, 3.0)
    y = np.random.default_rng(0).poisson(means)
    fit = sf.threshold(y, family=sm.families.Poisson(), method=method, select=select)
    assert fit.background == pytest.approx(3, abs=0.25)
    assert fit.selected[:10].all()
    assert (fit.estimate[~fit.selected] == fit.background).all()
    # The l1 penalty divides a count by 1 + lam, so it cannot rival the counts.
    rival = y if method == "subbotin" else 3
    assert np.sum((fit.estimate - means) ** 2) < np.sum((rival - means) ** 2)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(
        st.floats(-1e6, 1e6) | st.sampled_from([0, 1, 1e-300]), min_size=1, max_size=12
    ),
    st.sampled_from(pairs(SELECTORS)),
    st.sampled_from([None, 1.0]),
)
def test_any_short_sequence_is_shrunk_towards_zero(values, pair, sigma):
    y, sigma = np.array(values, float), None if pair == ("sqrt", "qut") else sigma
    fit = sf.threshold(y, method=pair[0], select=pair[1], sigma=sigma)
    assert (np.abs(fit.estimate) <= np.abs(y) * (1 + 1e-12)).all()
    assert (np.sign(fit.estimate) * np.sign(y) >= 0).all()
    assert np.isfinite([fit.df, fit.lam, fit.sigma]).all()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.integers(0, 3) | st.integers(0, 10**6), min_size=1, max_size=12),
    st.sampled_from(POISSON_SELECTORS["subbotin"]),
    st.floats(1e-3, 1e5),
)
def test_any_counts_move_towards_the_background(counts, select, background):
    fit = sf.threshold(counts, family="poisson", select=select, background=background)
    assert (fit.estimate >= np.minimum(counts, background) - 1e-9).all()
    assert (fit.estimate <= np.maximum(counts, background) + 1e-9).all()


def test_the_estimate_has_the_form_of_the_input():
    y = np.round(10 * sparse()[1])
    expected = sf.threshold(y).estimate
    series = pd.Series(y, index=[f"gene{k % 7}" for k in range(300)], name="z")
    pd.testing.assert_series_equal(sf.threshold(series).estimate, series * 0 + expected)
    frame = series.to_frame()
    pd.testing.assert_frame_equal(
        sf.threshold(frame).estimate, frame * 0 + expected[:, None]
    )
    assert sf.threshold(y.astype("float32")).estimate.dtype == np.float32
    y.flags.writeable = False
    for same in (
        y.astype("int8"),
        y.repeat(2)[::2],
        [Decimal(int(each)) for each in y],
        series.convert_dtypes(),
        series.convert_dtypes(dtype_backend="pyarrow"),
        polars.Series(y),
    ):
        np.testing.assert_allclose(np.asarray(sf.threshold(same).estimate), expected)


@pytest.mark.parametrize(
    ("y", "options"),
    [([4.0] * 9, {}), ([0, 0, 0, 5, 0], {}), ([0] * 9, {"family": "poisson"})],
)
def test_data_without_noise_is_returned_with_a_note(y, options):
    fit = sf.threshold(y, **options)
    np.testing.assert_array_equal(fit.estimate, y)
    assert "no noise" in str(fit.summary())


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, np.nan], r"NaN\) at position 2\."),
        ([1, None, 3], "position 1"),
        (np.ma.masked_equal([1, 2, 3], 2), "position 1"),
        (pd.Series([1, pd.NA], ["a", "b"], "Int64"), r"position 1 \(index b\)"),
        (pd.DataFrame({"u": [1, 2], "v": [3, np.inf]}), "infinity .* column 'v'"),
        (pd.DataFrame({"u": [1], "v": ["1,5"]}), "Column 'v' .* '1,5'"),
        ([1j], "real numbers"),
        ([], "empty"),
        (3.0, "must be an array"),
        ([[1, 2], [3]], "different lengths"),
        (np.ones((2, 2, 2)), "one or two dimensions"),
    ],
)
def test_bad_data_is_named(y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.threshold(y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "Choose from 'sbite'"),
        ({"method": "mirror", "select": "sure"}, "Choose from 'auto', 'cp'"),
        ({"method": "soft", "nu": 2}, "nu has no effect"),
        ({"method": "subbotin", "s": 2}, "s has no effect"),
        ({"method": "subbotin", "nu": 0, "select": "slic"}, "0 < nu <= 1"),
        ({"method": "subbotin", "groups": [0, 0, 1, 1]}, "on blocks"),
        ({"method": "sqrt", "sigma": 1}, "sigma has no effect"),
        ({"select": "universal", "lam": 1}, "lam has no effect"),
        ({"select": "slic", "s": 2}, "s=1 only"),
        ({"norm": "min"}, "norm has no effect"),
        ({"nu": 0.5}, "at least 1"),
        ({"sigma": 0}, "above 0"),
        ({"groups": [0, 1]}, "each of the 4"),
        ({"groups": [0, None, 1, 1]}, "missing label at position 1"),
        ({"groups": pd.Series([0, 0, 1, 1], [3, 2, 1, 0])}, "different indexes"),
        ({"background": 2}, "background has no effect"),
        ({"family": "binomial"}, "Choose from 'gaussian'"),
        ({"family": "poisson", "method": "hard"}, "for counts"),
        ({"family": "poisson", "sigma": 1}, "sigma has no effect"),
        ({"family": "poisson"}, "has -1 at position 2"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sf.threshold(pd.Series([1, 2, -1, 7]), **options)


def needles(count, height):
    means = np.append(np.full(count, float(height)), np.zeros(1000 - count))
    return means, np.random.default_rng(0).normal(means)


def test_gsure_is_its_formula_with_the_divergence_by_differences():
    _, y = needles(50, 4)
    options = {"lam": 2.5, "nu": 3, "sigma": 1, "select": "gsure"}
    fit, moved = (sf.threshold(each, **options) for each in (y, y + 1e-7))
    slope = np.mean(moved.estimate - fit.estimate) / 1e-7
    expected = np.mean((y - fit.estimate) ** 2) / (1 - slope) ** 2
    assert fit.path["criterion"].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("count", "height"), [(50, 5), (200, 4), (500, 7)])
def test_gsure_needs_no_noise_level(count, height):
    means, y = needles(count, height)
    known = sf.threshold(y, select="sure", sigma=1)
    for sigma in (None, 0.1):
        fit = sf.threshold(y, select="gsure", sigma=sigma)
        assert np.isfinite(fit.path["criterion"][fit.path["chosen"]]).all()
        losses = [np.sum((each.estimate - means) ** 2) for each in (fit, known)]
        assert losses[0] < 1.25 * losses[1]


@pytest.mark.parametrize("method", ["sbite", "subbotin", "soft"])
@pytest.mark.parametrize(("count", "rule"), [(5, "slic"), (50, "sure"), (500, "sure")])
def test_the_hybrid_is_slic_on_sparse_data_and_sure_on_dense(method, count, rule):
    _, y = needles(count, 5)
    hybrid, plain = (
        sf.threshold(y, method=method, select=each, sigma=1)
        for each in ("hybrid", rule)
    )
    np.testing.assert_array_equal(hybrid.estimate, plain.estimate)
    assert hybrid.rule.startswith(plain.rule)


def test_masked_zeros_are_left_out_of_sigma():
    _, y = needles(5, 7)
    y[600:] = 0
    fit = sf.threshold(y, select="qut")
    assert fit.sigma == pytest.approx(1, abs=0.1)
    assert np.flatnonzero(fit.selected).tolist() == list(range(5))
