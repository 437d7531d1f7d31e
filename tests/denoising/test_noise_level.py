"""Signals that are not signal plus noise everywhere, or that fill the finest level."""

import warnings

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sparsefit as sf
from benchmarks.studies.functions import sampled
from sparsefit.denoising import flaws

TRUTH = 50 + sampled("heavisine", 2048, 7)
Y = np.random.default_rng(0).normal(TRUTH)


def error(estimate, truth):
    return np.mean((estimate - truth) ** 2)


@pytest.mark.parametrize("dtype", [float, "float32"])
@pytest.mark.parametrize("fill", [0, -9999, Y[299], np.linspace(Y[300], Y[1899], 1600)])
@pytest.mark.parametrize("options", [{}, {"method": "soft", "spin": False}])
def test_a_dropout_is_kept_and_does_not_count_as_noise(fill, dtype, options):
    y = Y.astype(dtype)
    y[300:1900] = fill
    fit = sf.denoise(y, **options)
    assert fit.sigma == pytest.approx(1, abs=0.2)
    np.testing.assert_array_equal(fit.estimate[300:1900], y[300:1900])
    assert error(fit.estimate[:250], TRUTH[:250]) < 0.25
    assert "straight stretches" in str(fit.summary())


@pytest.mark.parametrize("length", [5, 8, 20])
def test_many_short_dropouts(length):
    y = (Y - TRUTH) * (np.arange(Y.size) // length % 2)
    assert sf.denoise(y).sigma == pytest.approx(1, abs=0.15)


def test_coloured_noise_is_measured_outside_a_dropout():
    y = Y - TRUTH
    y[500:1700] = 0
    levels = sf.denoise(y, noise="colored").levels
    assert levels.loc[:3, "sigma"].between(0.8, 1.2).all()


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    "mask",
    [
        np.indices((64, 64))[1] < 35,
        np.hypot(*np.indices((64, 64)) - 32) > 20,
        np.indices((64, 64))[0] % 7 == 0,
    ],
)
def test_a_masked_image(mask, whole):
    image = np.where(mask, 0, np.random.default_rng(0).normal(100, 10, mask.shape))
    fit = sf.denoise(image.round().astype("uint8") if whole else image)
    assert fit.sigma == pytest.approx(10, abs=1)
    assert not fit.estimate[mask].any()
    assert error(fit.estimate[~mask], 100) < 25


def test_clipping():
    fit = sf.denoise(np.clip(Y, 44, 53))
    assert fit.sigma == pytest.approx(1, abs=0.15)
    assert error(fit.estimate, np.clip(TRUTH, 44, 53)) < 0.05


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("spread", [0.2, 0.3, 0.5])
@pytest.mark.parametrize("truth", [0 * TRUTH, TRUTH / 3])
def test_rounding(truth, spread, unit):
    y = np.random.default_rng(0).normal(truth, spread).round()
    fit = sf.denoise(unit * y)
    assert fit.sigma / unit == pytest.approx(max(np.std(y - truth), 0.29), rel=0.15)
    assert error(fit.estimate / unit, truth) < 0.2 * error(y, truth)


@pytest.mark.parametrize(
    "clean",
    [
        sampled("blocks", 500, 7),
        (TRUTH / 3).round(),
        1.0 * (np.arange(500) % 25 == 0),
        np.abs(np.arange(500) % 50 - 25),
        np.kron(np.indices((6, 6)).sum(axis=0) % 2, np.ones((8, 8))),
        np.indices((32, 32)).sum(axis=0) % 2,
        np.clip(15 - np.hypot(*np.indices((48, 48)) - 24), 0, 1),
    ],
)
def test_clean_shapes_are_not_taken_for_noise_between_gaps(clean):
    np.testing.assert_array_equal(sf.denoise(clean).estimate, clean)


@pytest.mark.parametrize(("size", "spread"), [(256, 7), (1024, 7), (1024, 30)])
@pytest.mark.parametrize(
    "name",
    ["HiSine", "LoSine", "MishMash", "TwoChirp", "Chirps", "WernerSorrows", "Riemann"],
)
def test_high_frequencies_beat_the_input_or_warn(name, size, spread):
    truth = pywt.data.demo_signal(name, size).real
    truth *= spread / truth.std()
    y = np.random.default_rng(0).normal(truth)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sf.denoise(y)
    assert caught or error(fit.estimate, truth) < error(y, truth)
    if name in ("HiSine", "MishMash") and (size, spread) == (1024, 7):
        assert not caught
        assert fit.sigma == pytest.approx(1, abs=0.15)
        assert error(fit.estimate, truth) < 0.45


@pytest.mark.parametrize(("height", "frequency"), [(7, np.pi), (1, 2.9), (7, 2)])
def test_a_rounded_tone_is_neither_flicker_nor_outliers(height, frequency):
    truth = height * np.cos(frequency * np.arange(2048))
    y = np.random.default_rng(0).normal(truth, 0.3).round()
    assert error(sf.denoise(y).estimate, truth) < 0.5 * error(y, truth)
    if frequency > 2:
        with pytest.warns(UserWarning, match="removed as noise"):
            sf.denoise(y, noise="colored")


def test_a_named_method_that_cannot_gain_says_so():
    y = np.random.default_rng(0).normal(7 * pywt.data.demo_signal("MishMash", 1024))
    with pytest.warns(UserWarning, match="no closer"):
        assert sf.denoise(y, method="soft", select="universal").sigma < 1.2


def test_an_image_whose_texture_hides_the_noise_warns():
    y = np.random.default_rng(0).normal(pywt.data.aero()[128:256, 128:256], 2)
    with pytest.warns(UserWarning, match="no closer"):
        sf.denoise(y)


@settings(derandomize=True, deadline=None)
@given(arrays(bool, st.integers(1, 30)), st.integers(0, 40), st.integers(0, 40))
def test_touching_is_any_over_a_window(mask, before, after):
    expected = [
        mask[max(i - before, 0) : i + after + 1].any() for i in range(mask.size)
    ]
    assert flaws.touching(mask, before, after).tolist() == expected


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 200), st.integers(4, 100))
def test_a_gap_is_found_to_the_sample(start, length):
    y, expected = Y[:300].copy(), np.zeros(300, bool)
    expected[start : start + length] = True
    y[expected] = 0
    np.testing.assert_array_equal(flaws.find_gaps(y, 0), expected)
