import numpy as np
import pytest

import sparsefit as sf
from benchmarks.studies.functions import sampled
from benchmarks.studies.real_signals import SHARING, correlated
from sparsefit.denoising import channels
from sparsefit.wavelets.bands import Band


def errors(y, truth):
    """Of the channels together, and one at a time."""
    alone = [sf.denoise(each).estimate for each in y]
    together = sf.denoise(y, channel_axis=0).estimate
    return np.mean((together - truth) ** 2), np.mean((alone - truth) ** 2)


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("sharing", SHARING)
def test_channels_together_do_no_worse_than_alone(sharing, correlation):
    rng = np.random.default_rng(0)
    truth = SHARING[sharing](sampled("blocks", 1024, 7), rng)
    together, alone = errors(truth + correlated(correlation, truth.shape, rng), truth)
    assert together < 1.05 * alone


@pytest.mark.parametrize(
    "kind", ["repeated", "adding to zero", "one with a gap", "many"]
)
def test_a_covariance_that_is_singular_or_unknown(kind):
    rng = np.random.default_rng(0)
    truth = np.outer(
        np.linspace(-1, 1, 40 if kind == "many" else 4), sampled("heavisine", 200, 7)
    )
    y = truth + correlated(0.8, truth.shape, rng)
    if kind == "repeated":
        y[1], truth[1] = y[0], truth[0]
    elif kind == "adding to zero":
        y -= y.mean(axis=0)
    elif kind == "one with a gap":
        y[0, 50:150] = truth[0, 50:150] = 0
    together, alone = errors(y, truth)
    assert together < 1.25 * alone


@pytest.mark.parametrize(
    "way", [channels._together, channels._apart, channels._along_axes]
)
def test_steins_trace_by_finite_differences(way):
    rng = np.random.default_rng(0)
    root = np.eye(3) + 0.4 * rng.normal(size=(3, 3))
    mixing = channels.Mixing(root @ root.T, np.linalg.inv(root))
    values = root @ rng.normal(size=(3, 200)) + 6 * (rng.random((3, 200)) < 0.1)

    def shrunk(values):
        return way(Band(1, values, (200,), (slice(0, 200),)), mixing)

    kept = shrunk(values)
    trace = sum(
        step @ (shrunk(values + 1e-7 * step[:, None]).dense(200) - kept.dense(200))
        for step in root.T
    )
    assert kept.covariance == pytest.approx(trace.sum() / 1e-7, rel=1e-4)
