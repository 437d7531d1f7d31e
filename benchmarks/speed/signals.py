"""`denoise`, `threshold` and `detect_bursts` on 2^20 samples."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pywt

import sparsefit as sf
from benchmarks.speed.timing import Row, peak_megabytes, race
from benchmarks.studies.functions import sampled

SIZE = 2**20
ROUND_TRIP = "PyWavelets round trip, db4"


def round_trip(y: np.ndarray, axis: int = -1) -> np.ndarray:
    coefficients = pywt.wavedec(y, "db4", "periodization", axis=axis)
    return pywt.waverec(coefficients, "db4", "periodization", axis=axis)


def rows() -> Iterator[Row]:
    # Once a large array has been freed, glibc keeps such memory, which is what suits
    # PyWavelets best.
    np.ones(4_000_000)
    rng = np.random.default_rng(0)
    y = rng.normal(sampled("Doppler", SIZE, 7))
    walk = np.random.default_rng(1).normal(size=SIZE).cumsum()
    one_pass = {"method": "sbite", "select": "sure", "wavelet": "db4", "spin": False}
    for work, signal, options in [
        ("`denoise`, one orthonormal pass by SURE, 2^20 samples", y, one_pass),
        ("Default `denoise`, 2^20 samples", y, {}),
        ("Default `denoise`, a random walk of 2^20 steps", walk, {}),
    ]:
        ours = partial(sf.denoise, signal, **options)
        with warnings.catch_warnings(action="ignore"):
            row = race(work, ours, ROUND_TRIP, partial(round_trip, signal))
        yield row

    sequence = rng.normal(4.0 * (rng.uniform(size=SIZE) < 0.05))
    ours, sort = (partial(each, sequence) for each in (sf.threshold, np.sort))
    yield race("Default `threshold`, 2^20 values", ours, "numpy.sort", sort)

    recording = rng.normal(size=(SIZE, 3))
    search = partial(sf.detect_bursts, recording)
    work = "`detect_bursts`, 2^20 samples in 3 channels"
    yield race(work, search, ROUND_TRIP, partial(round_trip, recording, 0))
    yield Row(
        work, peak_megabytes(search), "the recording", recording.nbytes / 1e6, unit="MB"
    )
