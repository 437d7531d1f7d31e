"""Empty arrays, odd memory layouts and threads, for each route into the kernels.

inputs/test_invariance.py has the layouts and threads of the default formula fits.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsefit as sf
from sparsefit import estimators

ROWS = 160
# Counts, which every family takes. The first three columns rise and fall together.
BUMP = np.outer(abs(np.arange(ROWS) - 80) < 6, [60, 40, 30] + 13 * [0])
COUNTS = np.random.default_rng(0).poisson(9 + BUMP).astype(float)


def estimate(function, **options):
    return lambda X: function(X, **options).estimate


def sequence(function, **options):
    return lambda X: function(X[:, 0], **options).estimate


def table(X):
    return pd.DataFrame(X[:, :4], columns=list("yabc"), copy=False)


def regression(model, **options):
    def call(X):
        weights = {} if model is sf.sramlet else {"weights": X[:, 3]}
        return model("y ~ .", table(X), **weights, **options).predict(table(X))

    return call


def estimator(kind, response=lambda y: y):
    return lambda X: kind().fit(X[:, 1:4], response(X[:, 0])).predict(X[:, 1:4])


METHODS = ["sbite", "subbotin", "mirror", "sqrt", "soft", "hard"]
CALLS = {
    **{f"threshold {each}": sequence(sf.threshold, method=each) for each in METHODS},
    "threshold counts": sequence(sf.threshold, family="poisson"),
    "threshold blocks": estimate(sf.threshold),
    "threshold groups": lambda X: sf.threshold(X[:, 0], groups=X[:, 3]).estimate,
    "denoise signal": sequence(sf.denoise),
    "denoise counts": sequence(sf.denoise, family="poisson", wavelet="haar"),
    "denoise uneven": lambda X: sf.denoise(X[:, 0], x=X[:, 1]).estimate,
    "denoise channels": estimate(sf.denoise, channel_axis=1, wavelet="db4"),
    "denoise image": estimate(sf.denoise, wavelet="haar"),
    "denoise no spin": estimate(sf.denoise, wavelet="db2", spin=False),
    "detect_bursts": lambda X: sf.detect_bursts(X).to_numpy(float),
    "lasso_path": lambda X: sf.lasso_path("y ~ .", table(X), lam=[9, 3, 1]),
    "sbite": regression(sf.sbite, family="quasipoisson", nu=2),
    "subbotin_glm": regression(sf.subbotin_glm, family="quasipoisson", nu=0.5),
    "group_lasso_cp": regression(sf.group_lasso_cp, groups={"g": ["a", "b"]}),
    "sramlet": regression(sf.sramlet, loss="huber", lam=0.3),
    "SBITERegressor": estimator(partial(estimators.SBITERegressor, nu=2)),
    "SubbotinRegressor": estimator(estimators.SubbotinRegressor),
    "SubbotinClassifier": estimator(
        partial(estimators.SubbotinClassifier, nu=1), lambda y: y > 11
    ),
    "GroupLassoCpRegressor": estimator(estimators.GroupLassoCpRegressor),
    "SRAMletRegressor": estimator(estimators.SRAMletRegressor),
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


@pytest.fixture(params=[sf.sbite, sf.subbotin_glm, sf.group_lasso_cp, sf.sramlet])
def result(request):
    return request.param("y ~ .", table(COUNTS))


def layouts():
    """COUNTS in Fortran order, with negative strides, and unaligned; all read-only."""
    strided = COUNTS[::-1, ::-1].repeat(2, axis=0).repeat(3, axis=1)[::-2, ::-3]
    unaligned = np.frombuffer(b"\0" + COUNTS.tobytes(), offset=1).reshape(ROWS, -1)
    for array in (np.asfortranarray(COUNTS), strided, unaligned):
        array.flags.writeable = False
        yield array


def test_neither_the_layout_nor_other_threads_change_an_answer(call):
    own = COUNTS.copy()
    expected = call(own)
    assert_array_equal(own, COUNTS)
    assert np.size(expected)
    with ThreadPoolExecutor(3) as pool:
        for answer in pool.map(call, layouts()):
            assert_allclose(answer, expected, rtol=1e-9, atol=1e-9)


def test_no_rows_are_refused(call):
    with pytest.raises(ValueError, match=r"empty|no rows|0 sample|shape \(0, "):
        call(COUNTS[:0])


@pytest.mark.parametrize("function", [sf.threshold, sf.denoise, sf.detect_bursts])
def test_no_columns_are_refused(function):
    for empty in (COUNTS[:, :0], pd.DataFrame(COUNTS[:, :0])):
        with pytest.raises(ValueError, match=r"empty|shape \(160, 0\)"):
            function(empty)


def test_no_new_rows_give_no_predictions(result):
    assert result.predict(table(COUNTS[:0])).shape == (0,)
    assert result.predict(table(COUNTS[:0]), "terms").shape == (0, len(result.selected))


def test_threads_share_a_result(result):
    def use(_):
        nearby = result.at(lam=1.1 * result.lam)
        return [*result.predict(table(COUNTS)), *nearby.resid, *result.resid]

    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(use, range(3)))
    assert answers == [use(None)] * 3
