"""Threads share out one large fit, and change no digit of it."""

import threading

import numpy as np
import pandas as pd
import pytest
from joblib import cpu_count, parallel_config

import sparsefit as sf
from sparsefit._runtime import Workers
from sparsefit._threads import LEAST_CELLS, crew, share, split


def wide(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(151, 7001))
    X[:, [3, 5000]], X[:, 6000] = 1, X[:, 4]
    eta = X[:, [0, 10, 4000, 7000]] @ [1.5, -1, 1, -1.5]
    y = rng.normal(eta) if family == "gaussian" else rng.logistic(eta) > 0
    assert X.size > LEAST_CELLS
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


@pytest.mark.filterwarnings("ignore:The selected terms separate the classes")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sf.sbite, {}),
        (sf.subbotin_glm, {"select": "bic", "nu": [1, 0.5]}),
        (sf.elastic_net, {"l1_ratio": [1, 0.9]}),
    ],
)
def test_a_wide_fit_is_the_same_on_three_threads(model, options, family, monkeypatch):
    data = wide(family)
    one = model("y ~ .", data, family=family, **options)
    monkeypatch.setattr(Workers, "threads", 3)
    three = model("y ~ .", data, family=family, **options)
    assert one.selected
    pd.testing.assert_frame_equal(three.path, one.path, check_exact=True)
    pd.testing.assert_series_equal(three.params, one.params, check_exact=True)
    pd.testing.assert_series_equal(three.predict(), one.predict(), check_exact=True)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_autofit_s_candidates_are_the_same_on_two_workers(backend):
    data = wide("gaussian")
    one = sf.autofit("y ~ .", data)
    with parallel_config(backend=backend):
        two = sf.autofit("y ~ .", data, n_jobs=2)
    # Another process may give its BLAS other threads, which round differently.
    exact = backend == "threading"
    pd.testing.assert_frame_equal(two.candidates, one.candidates, check_exact=exact)
    pd.testing.assert_series_equal(two.predict(), one.predict(), check_exact=exact)


def test_n_jobs_sets_the_threads_up_to_the_cores():
    cores = cpu_count()
    counts = [Workers(n_jobs).threads for n_jobs in (None, 1, -1, 1000, -1000)]
    assert counts == [1, 1, cores, cores, 1]
    with parallel_config(n_jobs=2):
        assert (Workers().threads, Workers(1).threads) == (min(cores, 2), 1)


@pytest.mark.parametrize("width", [1, 29, 30, 100, 1001])
def test_the_parts_cover_each_column_once(width):
    parts = []
    with crew(3):
        split(parts.append, width, LEAST_CELLS, 30)
    assert sorted(j for part in parts for j in range(width)[part]) == [*range(width)]
    assert len(parts) <= 3
    assert all(part.start % 30 == 0 for part in parts)


def test_only_large_work_leaves_the_calling_thread():
    def where(cells, count=3):
        tasks = [(threading.get_ident() for _ in range(2)) for _ in range(count)]
        return threading.get_ident() in set(share(tasks, cells))

    with crew(2):
        assert (where(LEAST_CELLS), where(10)) == (False, True)
        assert where(LEAST_CELLS, count=1)
    assert where(LEAST_CELLS)


def test_an_error_in_a_thread_reaches_the_caller():
    with crew(2), pytest.raises(ZeroDivisionError):
        split(lambda part: 1 / (part.start == 0), 10, LEAST_CELLS)
    with crew(2), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(share([map(np.log, np.zeros(1)) for _ in range(2)], LEAST_CELLS))
