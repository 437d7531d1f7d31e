"""`denoise`, `threshold` and `detect_bursts` on 2^20 samples."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pywt

import sparsefit as sf
from benchmarks.speed.timing import Row, peak_megabytes, seconds
from benchmarks.studies.functions import sampled

SIZE = 2**20
ROUND_TRIP = "PyWavelets round trip, db4"


def round_trip(y: np.ndarray, axis: int = -1) -> np.ndarray:
    coefficients = pywt.wavedec(y, "db4", "periodization", axis=axis)
    return pywt.waverec(coefficients, "db4", "periodization", axis=axis)


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    y = rng.normal(sampled("Doppler", SIZE, 7))
    peer = seconds(partial(round_trip, y))
    one_pass = partial(
        sf.denoise, y, method="sbite", select="sure", wavelet="db4", spin=False
    )
    yield Row(
        "`denoise`, one orthonormal pass by SURE, 2^20 samples",
        seconds(one_pass),
        ROUND_TRIP,
        peer,
    )
    yield Row(
        "Default `denoise`, 2^20 samples",
        seconds(partial(sf.denoise, y)),
        ROUND_TRIP,
        peer,
    )

    sequence = rng.normal(4.0 * (rng.uniform(size=SIZE) < 0.05))
    ours, sort = (seconds(partial(each, sequence)) for each in (sf.threshold, np.sort))
    yield Row("Default `threshold`, 2^20 values", ours, "numpy.sort", sort)

    recording = rng.normal(size=(SIZE, 3))
    search = partial(sf.detect_bursts, recording)
    work = "`detect_bursts`, 2^20 samples in 3 channels"
    yield Row(
        work, seconds(search), ROUND_TRIP, seconds(partial(round_trip, recording, 0))
    )
    yield Row(
        work, peak_megabytes(search), "the recording", recording.nbytes / 1e6, unit="MB"
    )
