import numpy as np
import pytest
import pywt

import sparsefit as sf
from benchmarks.studies.functions import FUNCTIONS, sampled
from benchmarks.studies.real_signals import NOISES


def error(y, truth, **options):
    return np.mean((sf.denoise(y, **options).estimate - truth) ** 2)


@pytest.mark.parametrize(
    ("kind", "most"), [("Gaussian", 1.1), ("1% outliers", 1.3), ("t(3)", 1.2)]
)
def test_heavy_noise_costs_little(kind, most):
    ratios = []
    for name in FUNCTIONS:
        truth, errors = sampled(name, 1024, 7), []
        for seed in range(6):
            clean, dirty = (
                truth + NOISES[each](np.random.default_rng(seed), 1024)
                for each in ("Gaussian", kind)
            )
            errors.append([error(dirty, truth, noise="heavy"), error(clean, truth)])
        ratios.append(np.divide(*np.mean(errors, axis=0)))
    assert np.mean(ratios) < most


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_default_warns_of_outliers_and_not_of_peaks(name):
    rng = np.random.default_rng(0)
    for size in (256, 512, 4096):
        assert not sf.denoise(rng.normal(sampled(name, size, 7))).notes
    y = sampled(name, 1024, 7) + NOISES["1% outliers"](rng, 1024)
    with pytest.warns(UserWarning, match="noise='heavy'"):
        assert "isolated values" in str(sf.denoise(y).summary())


def test_a_spike_beside_a_step_does_not_move_it():
    truth = np.repeat([0.0, 20.0], 100)
    y = np.random.default_rng(0).normal(truth)
    y[98] += 14
    fit = sf.denoise(y, noise="heavy")
    assert np.abs(fit.estimate - truth).max() < 2
    assert "outliers: 1." in str(fit.summary())


@pytest.mark.parametrize("size", [1e3, 1e36])
@pytest.mark.parametrize(
    "options", [{}, {"sigma": 1}, {"method": "sbite", "spin": False}]
)
def test_the_size_of_an_outlier_does_not_matter(size, options):
    truth = np.outer([1, -1], sampled("heavisine", 512, 7))
    y = np.random.default_rng(0).normal(truth)
    y[0, [0, 100, 101, 511]] = y[1, 300] = size
    assert error(y, truth, noise="heavy", channel_axis=0, **options) < 0.2


@pytest.mark.parametrize("name", ["MishMash", "LinChirp", "QuadChirp", "HypChirps"])
def test_the_crests_of_a_chirp_are_no_outliers(name):
    truth = pywt.data.demo_signal(name, 1024)
    truth *= 7 / truth.std()
    assert error(np.random.default_rng(0).normal(truth), truth, noise="heavy") < 0.6


def test_salt_and_pepper():
    truth, rng = pywt.data.camera()[100:164, 200:264], np.random.default_rng(0)
    y = rng.normal(truth, 10)
    clean = error(y, truth)
    hit = rng.random(y.shape) < 0.03
    y[hit] = 255 * rng.integers(2, size=hit.sum())
    assert error(y, truth, noise="heavy") < 1.5 * clean
