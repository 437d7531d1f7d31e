import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import polars
import pytest
from distributed import get_task_stream
from scipy import stats
from scipy.signal import lfilter

import sparsefit as sf
from sparsefit.denoising.bursts import SEGMENT

COLUMNS = ["start", "end", "peak", "statistic", "pvalue"]


def recording(size, centres=(), amplitudes=(1, 3, 0.2), height=4, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(size, len(amplitudes)))
    y = lfilter([1], [1, -0.9], shocks, axis=0)
    for centre in centres:
        lags = np.arange(size) - centre
        y += np.outer(
            height * np.exp(-((lags / 12) ** 2)) * np.cos(lags / 2), amplitudes
        )
    return y


@pytest.fixture(scope="module")
def long():
    """Bursts near the ends, and on the borders of two segments and of two chunks."""
    centres = [150, 50_000, SEGMENT, 3 * SEGMENT - 150]
    y = recording(3 * SEGMENT, centres)
    y.flags.writeable = False
    return y, centres, sf.detect_bursts(y, alpha=0.001)


def test_each_burst_is_one_event(long):
    _, centres, events = long
    assert list(events) == COLUMNS
    np.testing.assert_allclose(events["peak"], centres, atol=10)
    assert (events["start"] < centres).all()
    assert (events["end"] - centres).between(0, 100).all()
    assert (events["pvalue"] <= 0.001).all()


@pytest.mark.parametrize(
    ("norm", "mixing", "poles"),
    [("l2", 0, [1, -0.9]), ("l2", 1, [1, -1.9, 0.998]), ("min", 0, [1, -2, 1])],
)
def test_false_events_stay_within_alpha(norm, mixing, poles):
    shocks = np.random.default_rng(0).normal(size=(100, 1500, 3)) @ (np.eye(3) + mixing)
    draws = lfilter([1], poles, shocks, axis=1)[:, 500:]
    false = sum(len(sf.detect_bursts(y, alpha=0.2, norm=norm)) > 0 for y in draws)
    assert stats.binomtest(false, 100, 0.2, "greater").pvalue > 0.01


def test_an_event_is_reported_once_alpha_passes_its_pvalue():
    y = recording(4000, [2000], height=2.2)
    (pvalue,) = sf.detect_bursts(y)["pvalue"]
    assert len(sf.detect_bursts(y, alpha=1.01 * pvalue)) == 1
    assert sf.detect_bursts(y, alpha=0.99 * pvalue).empty


def test_channels_together_find_what_none_shows_alone():
    y = recording(4000, [2000], np.ones(6), height=3)
    assert len(sf.detect_bursts(y, alpha=0.001)) == 1
    assert all(sf.detect_bursts(channel, alpha=0.001).empty for channel in y.T)


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym8"])
def test_drift_and_ends_that_differ_are_no_event(wavelet):
    y = recording(5000) + np.linspace(0, 5000, 5000)[:, None]
    events = sf.detect_bursts(y, wavelet=wavelet, alpha=0.001)
    assert events.empty
    assert list(events) == COLUMNS


def test_the_minimum_norm_ignores_a_glitch_in_one_channel():
    y = recording(4000, [1000], (2, 2, 2))
    y[3000, 0] += 100
    assert len(sf.detect_bursts(y, alpha=0.001)) == 2
    assert sf.detect_bursts(y, alpha=0.001, norm="min")["peak"].item() < 1010
    with pytest.warns(UserWarning, match="correlated"):
        sf.detect_bursts(y @ (np.eye(3) + 1), norm="min")


def test_units_and_dead_or_repeated_channels_change_nothing():
    y = recording(4000, [2000])
    expected = sf.detect_bursts(y)
    odd = np.column_stack([y * [1e-200, 1e200, 1] + [0, 0, 1e9], np.full(4000, 0.1)])
    for same in (odd, polars.DataFrame(y), pd.DataFrame(y), y.tolist()):
        pd.testing.assert_frame_equal(sf.detect_bursts(same), expected, atol=1e-4)
    repeated = sf.detect_bursts(y[:, [0, 1, 2, 1]])
    pd.testing.assert_series_equal(repeated["statistic"], expected["statistic"])


@pytest.mark.parametrize("channels", [slice(None), 1])
@pytest.mark.parametrize("fill", ["zero", "code", "held", "line"])
def test_a_dropout_is_no_event_and_hides_none(fill, channels):
    y = 100 + recording(8000, [1000, 3500, 7000], (2, 2, 2)) @ (np.eye(3) + 1)
    line = np.linspace(y[2000], y[4999], 3000)[:, channels]
    y[2000:5000, channels] = {"zero": 0, "code": -9999, "held": line[0], "line": line}[
        fill
    ]
    expected = [1000, 3500, 7000] if channels == 1 else [1000, 7000]
    peaks = sf.detect_bursts(y, alpha=0.001)["peak"]
    np.testing.assert_allclose(peaks, expected, atol=15)


@pytest.mark.parametrize("spread", [0.2, 0.3])
def test_rounded_coloured_noise_keeps_the_level(spread):
    draws = (
        recording(8000, (), [1, 1], seed=seed) * spread / 2.3 for seed in range(20)
    )
    false = sum(len(sf.detect_bursts(y.round())) > 0 for y in draws)
    assert stats.binomtest(false, 20, 0.05, "greater").pvalue > 0.01


def test_a_burst_that_saturates_the_sensor_is_no_dropout():
    y = np.random.default_rng(0).normal(size=4000)
    y[2000:2040] = 50
    (event,) = sf.detect_bursts(y, alpha=0.001).itertuples()
    assert event.start <= 2000 < 2040 <= event.end


@pytest.mark.parametrize(
    ("mean", "spread"), [(0, 0.2), (0, 0.3), (0.3, 0.15), (0, 0.6)]
)
@pytest.mark.parametrize("unit", [1, 0.01])
def test_rounding_makes_no_events(mean, spread, unit):
    y = np.random.default_rng(0).normal(mean, spread, (8000, 2))
    y[3000:3008, 0] += [4, -4] * 4
    assert abs(sf.detect_bursts(unit * y.round(), alpha=0.01)["peak"].item() - 3004) < 5


@pytest.mark.parametrize("level", [np.linspace(1, 3, 4000), np.geomspace(30, 1, 4000)])
def test_a_drifting_noise_level_is_followed(level):
    draws = (recording(4000, (), [1], seed=seed)[:, 0] * level for seed in range(30))
    false = sum(len(sf.detect_bursts(y)) > 0 for y in draws)
    assert stats.binomtest(false, 30, 0.05, "greater").pvalue > 0.01
    y = recording(4000, [1000], [1], height=12)[:, 0] * level
    assert abs(sf.detect_bursts(y, alpha=0.001)["peak"].item() - 1000) < 10


@pytest.mark.parametrize("law", [stats.t(3), stats.t(8), stats.laplace()])
def test_heavy_tails_give_no_event_without_a_warning(law):
    draws = lfilter([1], [1, -0.9], law.rvs((10, 4000), random_state=0))
    for y in draws:
        with warnings.catch_warnings(record=True, action="always") as caught:
            events = sf.detect_bursts(y)
        assert ["heavy tails" in str(each.message) for each in caught] == [True] * (
            not events.empty
        )


@pytest.mark.parametrize("start", [4000, 7400])
def test_a_sudden_rise_of_the_noise_gives_no_event_without_a_warning(start):
    for seed in range(8):
        y = recording(8192, seed=seed) * (1 + (np.arange(8192) > start))[:, None]
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert sf.detect_bursts(y).empty or caught


def test_many_real_bursts_are_not_taken_for_heavy_tails():
    centres = np.arange(500, 20_000, 700)
    events = sf.detect_bursts(recording(20_000, centres), alpha=0.001)
    np.testing.assert_allclose(events["peak"], centres, atol=10)


def test_times_are_seconds_or_labels():
    y = recording(4000, [2000])
    peak = sf.detect_bursts(y)["peak"].item()
    assert sf.detect_bursts(y, rate=500)["peak"].item() == peak / 500
    frame = pd.DataFrame(y, pd.date_range("2020", periods=4000, freq="ms"))
    assert sf.detect_bursts(frame)["peak"].item() == frame.index[peak]


def test_a_recording_without_noise_warns():
    with pytest.warns(UserWarning, match="no noise"):
        assert sf.detect_bursts(np.ones(500)).empty


def test_a_mapped_file_is_read_in_bounded_memory(tmp_path):
    samples = np.round(100 * recording(16 * SEGMENT, [123_456], [3])).astype("int16")
    np.save(tmp_path / "samples.npy", samples)
    mapped, peaks = np.load(tmp_path / "samples.npy", mmap_mode="r"), []
    for size in (4 * SEGMENT, 16 * SEGMENT):
        tracemalloc.start()
        events = sf.detect_bursts(mapped[:size], alpha=0.001)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert abs(events["peak"].item() - 123_456) < 10
    assert peaks[1] < 1.1 * peaks[0]


def test_threads_and_progress_change_nothing(long, capsys):
    y, _, expected = long
    events = sf.detect_bursts(y, alpha=0.001, n_jobs=2, progress=True)
    pd.testing.assert_frame_equal(events, expected, check_exact=True)
    assert "Segments" in capsys.readouterr().err


def test_a_dask_array_is_scanned_on_the_workers(long, client):
    y, _, expected = long
    with get_task_stream() as stream:
        events = sf.detect_bursts(da.from_array(y, (25_000, 2)), alpha=0.001)
    pd.testing.assert_frame_equal(events, expected)
    scans = [task for task in stream.data if "scan" in str(task["key"])]
    assert len(scans) == 3
    assert all("127.0.0.1" in task["worker"] for task in scans)


def test_a_missing_value_is_located_in_the_whole_recording(long):
    y = long[0][:, 0].copy()
    y[150_000] = np.nan
    for same in (y, da.from_array(y, 40_000)):
        with pytest.raises(ValueError, match="position 150000"):
            sf.detect_bursts(same)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones((3, 500)), {}, "Transpose"),
        (np.ones(20), {}, "at least 111 samples"),
        (np.ones(500), {"alpha": 1}, "strictly between 0 and 1"),
        (np.ones(500), {"rate": 0}, "above 0"),
        (np.ones(500), {"wavelet": "dmey"}, "not orthonormal"),
        (da.ones(500), {"n_jobs": 2}, "n_jobs has no effect"),
        (da.ones(500)[da.ones(500) > 0], {}, "compute_chunk_sizes"),
    ],
)
def test_bad_input_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        sf.detect_bursts(y, **options)
