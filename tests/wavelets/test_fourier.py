import numpy as np
import pytest

from sparsefit.wavelets import fourier
from sparsefit.wavelets.bands import Kept


@pytest.mark.parametrize(("size", "width"), [(32, 32), (1001, 64), (5000, 256)])
def test_keeping_everything_returns_the_signals(size, width):
    signals = np.random.default_rng(0).normal(size=(2, size))

    def keep(band):
        inside = band.inside(band.values)
        assert inside.size / band.redundancy == pytest.approx(signals.size, rel=0.03)
        assert inside.var() == pytest.approx(signals.var(), rel=0.25)
        return Kept(np.arange(band.values.shape[1]), band.values, 0.0)

    estimate, _ = fourier.shrink_windowed(signals, width, keep)
    np.testing.assert_allclose(estimate, signals, atol=1e-12)


@pytest.mark.parametrize("shape", [(20_000,), (150, 150)])
def test_white_noise_has_exponential_powers_outside_what_is_skipped(shape):
    noise = np.random.default_rng(0).normal(size=shape)
    skipped = np.indices(shape)[0] < shape[0] // 3
    powers = fourier.frame_powers(noise * ~skipped, 32, skipped)
    assert np.median(powers) == pytest.approx(np.log(2), rel=0.1)


@pytest.mark.parametrize("width", [32, 256])
def test_the_shifted_transform_is_the_sum_that_defines_it(width):
    frames = np.random.default_rng(0).normal(size=(2, 3, width))
    phases = np.outer(np.arange(width), np.arange(width // 2) + 0.5) / width
    spectra = fourier._shifted_fft(frames)
    expected = frames @ np.exp(-2j * np.pi * phases)
    np.testing.assert_allclose(spectra, expected, atol=1e-10)
    np.testing.assert_allclose(fourier._shifted_ifft(spectra), frames, atol=1e-12)
