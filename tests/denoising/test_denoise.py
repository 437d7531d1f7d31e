from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import polars
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import sparsefit as sf
from benchmarks.studies.functions import sampled, scaled
from sparsefit.denoising import poisson_l1
from sparsefit.denoising.method import SELECTORS


def noisy(name="blocks", size=512, seed=0):
    truth = sampled(name, size, 7)
    return truth, np.random.default_rng(seed).normal(truth)


def error(fit, truth):
    return np.mean((np.asarray(fit.estimate) - truth) ** 2)


@pytest.mark.parametrize("size", [1024, 1000])
@pytest.mark.parametrize(
    ("name", "most"),
    [("blocks", 7.5), ("bumps", 23), ("heavisine", 7.5), ("Doppler", 12)],
)
def test_accuracy_of_the_default(name, most, size):
    draws = [noisy(name, size, seed) for seed in range(30)]
    assert 100 * np.mean([error(sf.denoise(y), truth) for truth, y in draws]) <= most


@pytest.mark.parametrize("spin", [True, False])
@pytest.mark.parametrize("method", SELECTORS)
def test_every_rule_removes_noise_at_an_odd_length(method, spin):
    truth, y = noisy("heavisine", 777)
    for select in SELECTORS[method]:
        fit = sf.denoise(y, method=method, select=select, spin=spin, wavelet="db4")
        assert error(fit, truth) < 0.65
        assert fit.selected.sum() == fit.levels["n_selected"].sum()


@pytest.mark.parametrize("shape", [(256,), (64, 96)])
@pytest.mark.parametrize("method", ["soft", "hard"])
def test_without_spin_it_is_waveshrink(shape, method):
    y = np.random.default_rng(0).normal(size=shape).cumsum(axis=0)
    options = {"wavelet": "db3", "level": 3, "spin": False, "select": "universal"}
    fit = sf.denoise(y, method=method, **options)
    smooth, *levels = pywt.wavedecn(y, "db3", "periodization", 3)
    finest = levels[-1]["d" * y.ndim]
    assert fit.sigma == pytest.approx(
        np.median(np.abs(finest - np.median(finest))) / 0.6745, 1e-4
    )
    cutoff = fit.sigma * np.sqrt(2 * np.log(y.size))
    levels = [
        {k: pywt.threshold(v, cutoff, method) for k, v in d.items()} for d in levels
    ]
    expected = pywt.waverecn([smooth, *levels], "db3", "periodization")
    np.testing.assert_allclose(fit.estimate, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["sbite", "subbotin", "mirror", "sqrt"])
def test_without_spin_it_is_threshold_on_the_details(method):
    _, y = noisy()
    options = {"method": method, "sigma": None if method == "sqrt" else 1}
    smooth, *levels = pywt.wavedec(y, "sym8", "periodization", 5)
    if method == "sqrt":
        together = sf.threshold(np.concatenate(levels), **options).estimate
        levels = np.split(together, np.cumsum([16, 32, 64, 128]))
    else:
        levels = [sf.threshold(each, **options).estimate for each in levels]
    fit = sf.denoise(y, wavelet="sym8", spin=False, **options)
    expected = pywt.waverec([smooth, *levels], "sym8", "periodization")
    np.testing.assert_allclose(fit.estimate, expected, atol=1e-7)


def test_blocks_of_neighbours_are_cais_block_james_stein():
    _, y = noisy(size=2048)
    length, cutoff = 8, 4.505 * 8
    smooth, *levels = pywt.wavedec(y, "sym8", "periodization", 7)
    for details in levels:
        blocks = details.reshape(-1, length)
        blocks *= np.maximum(1 - cutoff / np.sum(blocks**2, 1, keepdims=True), 0)
    expected = pywt.waverec([smooth, *levels], "sym8", "periodization")
    options = {"lam": cutoff**0.5, "nu": 2, "s": 1, "sigma": 1, "wavelet": "sym8"}
    fit = sf.denoise(y, method="block", spin=False, **options)
    np.testing.assert_allclose(fit.estimate, expected, atol=1e-7)


def test_spun_blocks_are_the_mean_over_shifts():
    y = 2 * np.random.default_rng(0).normal(size=180)
    options = {"lam": 4, "nu": 2, "sigma": 1, "wavelet": "db2", "level": 2}
    smooth = partial(sf.denoise, method="block", **options)
    shifted = [smooth(y[k : k + 160], spin=False).estimate for k in range(20)]
    middle = np.mean([each[70 - k : 90 - k] for k, each in enumerate(shifted)], axis=0)
    np.testing.assert_allclose(smooth(y).estimate[70:90], middle, atol=1e-9)


@pytest.mark.parametrize("spin", [True, False])
@pytest.mark.parametrize("select", ["auto", "slic", "hybrid", "qut"])
def test_blocks_remove_noise_from_channels_and_images(select, spin):
    options = {"method": "block", "select": select, "spin": spin, "wavelet": "db2"}
    wave = sampled("heavisine", 301, 7)
    for truth, axis in [([wave, -wave], 0), (wave[:40] + wave[:33, None], None)]:
        y = np.random.default_rng(0).normal(truth)
        assert error(sf.denoise(y, channel_axis=axis, **options), truth) < 0.6


@pytest.mark.parametrize("method", ["sbite", "block"])
@pytest.mark.parametrize(("spin", "slack"), [(False, 1e-4), (True, 1.5)])
def test_df_is_the_divergence(spin, slack, method):
    _, y = noisy("heavisine", 75)
    options = {
        "method": method,
        "lam": 2,
        "nu": 2,
        "sigma": 1,
        "wavelet": "db2",
        "spin": spin,
    }
    fit = sf.denoise(y, **options)
    moved = np.array([sf.denoise(y + e, **options).estimate for e in 1e-7 * np.eye(75)])
    assert fit.df == pytest.approx(np.trace(moved - fit.estimate) / 1e-7, abs=slack)


def test_the_default_follows_a_shift():
    _, y = noisy(size=2048)
    first, second = (sf.denoise(part, sigma=1).estimate for part in (y[:-3], y[3:]))
    assert np.abs(first[3:] - second[:-3])[300:-300].max() < 0.05


@pytest.mark.parametrize(("unit", "origin"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
@pytest.mark.parametrize("noise", ["white", "colored", "heavy"])
def test_units_do_not_matter(unit, origin, noise):
    _, y = noisy()
    fit, other = (sf.denoise(each, noise=noise) for each in (y, unit * y + origin))
    np.testing.assert_allclose(
        (other.estimate - origin) / unit, fit.estimate, atol=1e-5
    )
    assert other.sigma / unit == pytest.approx(fit.sigma, rel=1e-5)


def test_ends_that_differ_do_not_ring():
    truth = 5000 * np.linspace(0, 1, 1000) ** 2
    fit = sf.denoise(np.random.default_rng(0).normal(truth))
    assert np.abs(fit.estimate - truth).max() < 3
    assert error(fit, truth) < 0.1


@pytest.mark.parametrize("options", [{}, {"spin": False}, {"noise": "colored"}])
@pytest.mark.parametrize(
    "y",
    [
        np.full(50, 0.1),
        np.repeat([1.0, 4.0], 3),
        np.repeat([0, 9], 500),
        np.eye(9).cumsum(0)[:, :1] * np.ones((9, 9)),
        [3.0],
    ],
)
def test_a_constant_or_a_clean_step_is_returned(y, options):
    np.testing.assert_array_equal(sf.denoise(y, **options).estimate, y)


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.integers(1, 40),
    st.sampled_from(["auto", "block", *SELECTORS]),
    st.booleans(),
    st.sampled_from(
        [
            {},
            {"noise": "colored"},
            {"noise": "heavy"},
            {"wavelet": "coif2"},
            {"sigma": 0.5},
        ]
    ),
)
def test_short_signals_keep_their_length_and_scale(size, method, spin, options):
    y = np.random.default_rng(size).normal(size=size)
    options = {} if method == "sqrt" else options
    fit = sf.denoise(y, method=method, spin=spin, **{"wavelet": "haar", **options})
    assert fit.estimate.shape == y.shape
    assert np.abs(fit.estimate - y.mean()).max() <= 2 * np.ptp(y)
    assert "Levels" in str(fit.summary())


def test_the_estimate_has_the_form_of_the_input():
    y = np.round(4 * noisy()[1])
    y.flags.writeable = False
    expected = sf.denoise(y).estimate
    series = pd.Series(y, pd.date_range("2020", periods=512, tz="UTC"), name="flow")
    pd.testing.assert_series_equal(sf.denoise(series).estimate, 0 * series + expected)
    for same in (y.astype("int16"), y.astype("float32"), y[:, None], y[None], list(y)):
        estimate = sf.denoise(same).estimate
        assert estimate.shape == np.shape(same)
        np.testing.assert_allclose(estimate.ravel(), expected, atol=1e-4)
    assert sf.denoise(y.astype("float32")).estimate.dtype == np.float32


def test_channels_help_each_other_whatever_their_units():
    truth = np.outer(sampled("bumps", 1024, 1.5), [1, -1, 1])
    y = np.random.default_rng(0).normal(truth)
    frame = pd.DataFrame(y * [1, 1, 1000], columns=list("abc")).assign(dead=7.0)
    fit = sf.denoise(frame)
    assert fit.sigma == pytest.approx([1, 1, 1000, 0], rel=0.12)
    assert (fit.estimate["dead"] == 7).all()
    together = sf.denoise(np.asfortranarray(y.T), channel_axis=0)
    np.testing.assert_allclose(
        fit.estimate.iloc[:, :3] / [1, 1, 1000], together.estimate.T, atol=1e-9
    )
    apart = [error(sf.denoise(y[:, k]), truth[:, k]) for k in range(3)]
    assert error(together, truth.T) < 0.9 * np.mean(apart)


def test_coloured_noise_gets_a_scale_per_level_and_channel():
    shocks = np.random.default_rng(0).normal(size=(2, 4096))
    noise = np.array([lfilter([1], [1, -0.8], shocks[0]), shocks[1]])
    truth = sampled("bumps", 4096, 7)
    white, colored = (
        sf.denoise(truth + noise, channel_axis=0, noise=kind)
        for kind in ("white", "colored")
    )
    assert error(colored, truth) < 0.8 * error(white, truth)
    assert colored.levels.loc[4, "sigma[0]"] > 3 * colored.levels.loc[1, "sigma[0]"]
    assert colored.levels.loc[:3, "sigma[1]"].between(0.9, 1.15).all()


def test_a_busy_coarse_level_is_not_taken_for_coloured_noise():
    draws = [noisy("bumps", 1024, seed) for seed in range(5)]
    errors = [error(sf.denoise(y, noise="colored"), truth) for truth, y in draws]
    assert np.mean(errors) < 0.25


def test_any_tables_columns_are_channels():
    y = np.random.default_rng(0).normal(size=(64, 9))
    expected = sf.denoise(y, channel_axis=1).estimate
    np.testing.assert_array_equal(sf.denoise(polars.DataFrame(y)).estimate, expected)


def test_images_alone_and_together():
    truth = pywt.data.camera()[100:201, 200:277].astype(float)
    stack = np.random.default_rng(0).normal(np.dstack([truth] * 3), 20)
    alone, together = sf.denoise(stack[..., 0]), sf.denoise(stack, channel_axis=-1)
    assert error(together, truth[..., None]) < error(alone, truth) < 0.3 * 20**2
    stripes = np.random.default_rng(0).normal(
        50 * (np.arange(64) // 5 % 2) * np.ones((64, 1))
    )
    busiest = sf.denoise(stripes).levels.groupby("direction")["df"].sum().idxmax()
    assert busiest == "vertical"


@pytest.mark.parametrize("decimals", [9, 2])
def test_uneven_points_in_any_order_and_with_ties(decimals):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1000).round(decimals)
    truth = scaled("heavisine", x, 5)
    y = rng.normal(truth)
    fit, order = sf.denoise(y, x=x), np.argsort(y)
    assert error(fit, truth) < 0.15
    assert (pd.Series(fit.estimate).groupby(x).nunique() == 1).all()
    np.testing.assert_array_equal(
        sf.denoise(y[order], x=x[order]).estimate, fit.estimate[order]
    )
    dates = pd.Timestamp("2020") + pd.to_timedelta(x * 1000, "D")
    np.testing.assert_array_equal(sf.denoise(y, x=dates).estimate, fit.estimate)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((301,), {}),
        ((301,), {"spin": False}),
        ((301,), {"method": "subbotin"}),
        ((24, 21), {}),
        ((24, 21), {"spin": False}),
    ],
)
def test_counts_give_a_non_negative_intensity(options, shape):
    truth = np.full(shape, 0.3)
    truth[shape[0] // 3 : shape[0] // 2] = 6
    y = np.random.default_rng(0).poisson(truth)
    fit = sf.denoise(y, family="poisson", **options)
    assert fit.converged
    assert fit.estimate.min() >= 0
    assert fit.estimate.sum() == pytest.approx(y.sum(), rel=0.15)
    assert error(fit, truth) < 0.9 * np.mean((y - truth) ** 2)
    for flat in (0 * y, 0 * y + 4, [2]):
        estimate = sf.denoise(flat, family="poisson", **options).estimate
        np.testing.assert_allclose(estimate, flat, atol=1e-2)


def test_low_counts_do_better_than_anscombes_transform():
    truth = sampled("bumps", 1024, 2) + 0.1
    y = np.random.default_rng(0).poisson(truth)
    roots = sf.denoise(2 * np.sqrt(y + 3 / 8), sigma=1).estimate
    rival = np.mean((roots**2 / 4 - 1 / 8 - truth) ** 2)
    assert error(sf.denoise(y, family="poisson"), truth) < rival


def test_a_likelihood_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(poisson_l1, "MOST_STEPS", 1)
    y = np.random.default_rng(0).poisson(3, 64)
    with pytest.warns(UserWarning, match="did not converge"):
        fit = sf.denoise(y, family="poisson", spin=False, lam=2)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


def test_threads_and_progress_change_nothing(capsys):
    _, y = noisy()
    expected = sf.denoise(y).estimate
    assert capsys.readouterr() == ("", "")
    with ThreadPoolExecutor(3) as pool:
        for fit in pool.map(sf.denoise, [y] * 6):
            np.testing.assert_array_equal(fit.estimate, expected)
    np.testing.assert_array_equal(
        sf.denoise(y, n_jobs=2, progress=True).estimate, expected
    )
    assert "Wavelets" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (64, {"wavelet": "bior2.2"}, "not orthonormal. Choose from 'haar', 'db1'"),
        (64, {"wavelet": "rbio1.3"}, "not orthonormal"),
        (64, {"wavelet": "dmey"}, "not orthonormal"),
        (64, {"level": 7}, "at most 6"),
        (64, {"lam": 2}, "name a method"),
        (64, {"select": "sure"}, "name a method"),
        (64, {"noise": "pink"}, "Choose from 'white'"),
        (64, {"noise": "colored", "sigma": 1}, "sigma has no effect"),
        (64, {"sigma": [1, 2]}, "not 2 numbers"),
        (64, {"sigma": -1}, "above 0"),
        (64, {"channel_axis": 0}, "does not fit"),
        (64, {"x": range(63)}, "each of the 64"),
        (2, {"x": [0, np.nan]}, "x has a missing value .* position 1"),
        ((64, 3), {}, "channel_axis=1"),
        ((16, 16, 3), {}, "Name that axis"),
        ((16, 16), {"x": range(16)}, "y is an image"),
        ((64, 3), {"channel_axis": 1, "method": "sqrt"}, "on blocks"),
        (64, {"method": "block", "select": "gsure"}, "with method='block'"),
        (64, {"method": "block", "norm": "min"}, "with method='block'"),
        (64, {"family": "poisson", "method": "block"}, "method='block'"),
        (64, {"family": "poisson", "noise": "heavy"}, "for counts"),
        (64, {"family": "poisson", "method": "sbite"}, "for counts"),
        (64, {"family": "poisson", "noise": "colored"}, "for counts"),
        (64, {"family": "poisson", "spin": False, "wavelet": "db4"}, "'haar'"),
        (64, {"family": "poisson", "method": "subbotin", "nu": 0.5}, "nu=1"),
    ],
)
def test_options_that_make_no_sense_are_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        sf.denoise(np.ones(shape), **options)


def test_a_missing_pixel_is_located():
    image = np.ones((16, 16))
    image[3, 11] = np.nan
    with pytest.raises(ValueError, match=r"position \(3, 11\)"):
        sf.denoise(image)


def test_overdispersed_counts_get_a_warning():
    counts = np.random.default_rng(0).negative_binomial(4, 0.2, 500)
    with pytest.warns(UserWarning, match="overdispersed"):
        fit = sf.denoise(counts, family="poisson")
    assert "overdispersed" in str(fit.summary())


@pytest.mark.parametrize("function", [sf.denoise, sf.threshold])
def test_a_link_that_is_not_canonical_is_refused(function):
    from statsmodels.genmod import families

    with pytest.raises(ValueError, match="canonical link, log, and not with sqrt"):
        function([1, 2, 3], family=families.Poisson(families.links.Sqrt()))
