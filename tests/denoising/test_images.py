import numpy as np
import pytest
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

import sparsefit as sf
from sparsefit.denoising import images

CAMERA = pywt.data.camera()[100:196, 180:290].astype(float)


def error(estimate, truth):
    return np.mean((estimate - truth) ** 2)


def test_the_second_stage_gains_on_its_pilot(monkeypatch):
    y = np.random.default_rng(0).normal(CAMERA, 25)
    refined = sf.denoise(y).estimate
    monkeypatch.setattr(images, "refine", lambda images, pilot, *_: pilot)
    assert error(refined, CAMERA) < 0.85 * error(sf.denoise(y).estimate, CAMERA)


def test_colours_together_beat_each_alone():
    truth = np.dstack([CAMERA, 0.8 * CAMERA + 20, 0.5 * CAMERA + np.arange(110) / 2])
    y = np.random.default_rng(0).normal(truth, 25)
    alone = np.dstack([sf.denoise(y[..., k]).estimate for k in range(3)])
    assert error(sf.denoise(y, channel_axis=2).estimate, truth) < 0.7 * error(
        alone, truth
    )


def test_tiles_leave_no_seams_and_threads_change_nothing(monkeypatch):
    y = np.random.default_rng(0).normal(CAMERA, 25)
    whole = sf.denoise(y).estimate
    monkeypatch.setattr(images, "TILE", 50)
    tiled = sf.denoise(y).estimate
    assert error(tiled, CAMERA) == pytest.approx(error(whole, CAMERA), rel=0.02)
    np.testing.assert_array_equal(sf.denoise(y, n_jobs=2).estimate, tiled)


@pytest.mark.parametrize("shape", [(8, 8), (9, 40), (16, 16), (17, 19)])
@pytest.mark.parametrize("contrast", [0, 1e8])
def test_small_images_and_huge_edges(shape, contrast):
    truth = contrast * (np.arange(shape[1]) > 3) * np.ones(shape)
    y = np.random.default_rng(0).normal(truth)
    assert error(sf.denoise(y, sigma=1).estimate, truth) < error(y, truth)


def test_groups_and_their_filter_by_brute_force():
    rng = np.random.default_rng(0)
    pilot = rng.normal(size=(20, 24)).cumsum(axis=0)
    image = rng.normal(pilot)
    groups = images._match_patches(pilot)
    guides, noisy = (sliding_window_view(each, (8, 8)) for each in (pilot, image))
    sums, totals = np.zeros((2, 20, 24))
    for rows, columns in zip(*np.divmod(groups, 24), strict=True):
        distances = np.sum((guides - guides[rows[0], columns[0]]) ** 2, axis=(2, 3))
        near = distances[
            tuple(slice(max(k[0] - 10, 0), k[0] + 11) for k in (rows, columns))
        ]
        np.testing.assert_allclose(distances[rows, columns], np.sort(near, None)[:16])
        energy = fft.dctn(guides[rows, columns], norm="ortho") ** 2
        gains = energy / (energy + 1)
        gains[0, 0, 0] = 1
        spectrum = gains * fft.dctn(noisy[rows, columns], norm="ortho")
        weights = np.outer(np.kaiser(8, 2), np.kaiser(8, 2)) / np.sum(gains**2)
        for i, j, patch in zip(
            rows, columns, fft.idctn(spectrum, norm="ortho"), strict=True
        ):
            sums[i : i + 8, j : j + 8] += weights * patch
            totals[i : i + 8, j : j + 8] += weights
    correction = images._group_correction(image, pilot, groups)
    np.testing.assert_allclose(pilot + correction, sums / totals, atol=1e-4)
