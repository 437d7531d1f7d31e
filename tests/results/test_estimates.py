import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sparsefit as sf

NOISE = np.random.default_rng(0).normal(size=(200, 10))
Y = NOISE + 8 * (np.arange(200) // 4 == 20)[:, None]
DATES = pd.date_range("2020", periods=200, tz="Europe/Paris", name="$day_")
FRAME = pd.DataFrame(Y[:, :2], pd.DatetimeIndex(DATES, freq=None), ["<b>", "$x^$"])
COUNTS = np.random.default_rng(0).poisson(2 + 20 * (Y[:, 0] > 4))
FITS = {
    "sequence": lambda: sf.threshold(FRAME["<b>"], select="sure"),
    "blocks": lambda: sf.threshold(FRAME, method="mirror"),
    "counts": lambda: sf.threshold(COUNTS, family="poisson"),
    "nothing selected": lambda: sf.threshold(NOISE[:, 0], method="soft", lam=9),
    "signal": lambda: sf.denoise(Y[:, 0], x=NOISE[:, 1], noise="heavy"),
    "channels": lambda: sf.denoise(FRAME, noise="colored"),
    "many channels": lambda: sf.denoise(pd.DataFrame(Y.T), channel_axis=0),
    "image": lambda: sf.denoise(Y, method="soft", spin=False),
    "images": lambda: sf.denoise(Y.reshape(20, 20, 5), channel_axis=2),
    "colour": lambda: sf.denoise(Y[:180].reshape(3, 20, 30), channel_axis=0),
    "oscillation": lambda: sf.denoise(NOISE[:, 0] + 9 * np.sin(2.5 * np.arange(200))),
    "no noise": lambda: sf.denoise([1, 1, 1]),
}


@pytest.fixture(params=FITS, scope="module")
def fit(request):
    return FITS[request.param]()


def test_a_pickle_holds_no_pandas_and_gives_the_same_result(fit):
    stored = pickle.dumps(fit)
    assert b"pandas" not in stored
    again = pickle.loads(stored)
    assert type(again.estimate) is type(fit.estimate)
    if hasattr(fit.estimate, "equals"):
        assert again.estimate.equals(fit.estimate)
    np.testing.assert_array_equal(again.estimate, fit.estimate)
    assert str(again.summary()) == str(fit.summary())


def test_a_summary_fits_a_screen_and_escapes_names(fit):
    summary = fit.summary()
    assert len(str(summary).splitlines()) < 45
    assert f"{fit.selected.sum():,} of {fit.selected.size:,}" in str(summary)
    assert "[<b>]" not in summary._repr_html_()


def test_every_plot_renders_on_the_callers_axes(fit):
    for kind in ("estimate", "criterion" if hasattr(fit, "path") else "residuals"):
        figure = Figure(dpi=30)
        ax = figure.subplots()
        assert fit.plot(kind, ax) is ax
        assert ax.lines or ax.images
        figure.draw_without_rendering()


def test_the_summary_lists_selected_values_largest_first():
    y = pd.Series([0.1, -9, 0.2, 5], list("abcd"))
    table = sf.threshold(y, method="soft", lam=1, sigma=1).summary().to_frame()
    assert table["estimate"].to_dict() == pytest.approx({"b": -8, "d": 4})
    assert list(table.index) == ["b", "d"]


def test_a_long_plot_is_thinned_but_keeps_its_spike():
    y = np.random.default_rng(0).normal(size=100_003)
    y[-1] = 50
    (data, _) = sf.denoise(y, wavelet="haar").plot(ax=Figure().subplots()).lines
    assert len(data.get_ydata()) < 25_000
    assert data.get_ydata().max() == 50


@pytest.mark.parametrize("white", [1, 255])
def test_a_colour_image_is_drawn_in_its_colours(white):
    orange = np.full((20, 30, 3), [0.9, 0.5, 0.2])
    y = white * np.random.default_rng(0).normal(orange, 0.05)
    (picture,) = sf.denoise(y, channel_axis=-1).plot(ax=Figure().subplots()).images
    data, estimate = np.hsplit(picture.get_array(), 2)
    np.testing.assert_allclose(data, np.clip(y / white, 0, 1))
    np.testing.assert_allclose(estimate, orange, atol=0.05)


def test_a_result_does_not_follow_later_changes_to_the_input():
    y = Y[:, 0].copy()
    fits = sf.threshold(y), sf.denoise(y)
    y[:] = 0
    for fit in fits:
        np.testing.assert_array_equal(fit.data, Y[:, 0])


def test_sampling_dates_are_plotted_as_dates():
    fit = pickle.loads(pickle.dumps(sf.denoise(Y[:, 0], x=DATES)))
    line = fit.plot(ax=Figure().subplots()).lines[0]
    np.testing.assert_array_equal(line.get_xdata(), DATES.tz_localize(None))
