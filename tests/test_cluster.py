import os
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream
from pandas.testing import assert_frame_equal

import sparsefit as sf
from sparsefit._runtime import QUIET, Workers

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(120, 6))).add_prefix("x")
DATA["g"] = RNG.choice([*"abc"], 120)
DATA["y"] = 3 * DATA.x0.abs() + DATA.x1 + (DATA.g == "b") + RNG.normal(size=120)
CV = {"select": "cv", "cv": 4, "lam": [4, 2, 1, 0.5]}
WORK = {
    "stability": lambda: sf.subbotin_glm("y ~ .", DATA).stability(n_splits=4),
    "inference": lambda: sf.sbite("y ~ . + I(x0^2)", DATA).inference(n_splits=4),
    "curves": lambda: sf.sramlet("y ~ .", DATA).inference(n_splits=4),
    "nested folds": lambda: sf.sbite("y ~ .", DATA, **CV).stability(n_splits=2),
    "sbite folds": lambda: sf.sbite("y ~ .", DATA, **CV).path,
    "subbotin folds": lambda: (
        sf.subbotin_glm("I(y > 3) ~ .", DATA, family="binomial", nu=[1, 0.5], **CV).path
    ),
    "subset folds": lambda: sf.subbotin_glm("y ~ .", DATA, nu=0, **CV).path,
    "group folds": lambda: sf.group_lasso_cp("y ~ .", DATA, **CV).path,
    "Monte Carlo": lambda: sf.sramlet("y ~ .", DATA, qut="mc").path,
}


@pytest.mark.parametrize("name", WORK)
def test_the_cluster_does_the_work_and_changes_nothing(client, name):
    expected = pd.DataFrame(WORK[name]())
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        found = pd.DataFrame(WORK[name]())
    assert_frame_equal(found, expected, check_exact=True)
    assert stream.data
    assert {task["worker"] for task in stream.data} <= set(client.nthreads())


def test_the_data_is_sent_once_and_not_with_every_task(client):
    sent = []

    class Data:
        def __reduce__(self):
            sent.append(1)
            return float, (0.5,)

    data = Data()
    with joblib.parallel_config(backend="dask"):
        assert Workers().map(lambda task: task + data, range(40), "")[-1] == 39.5
    assert len(sent) < 4


def test_one_job_stays_in_this_process(client):
    with joblib.parallel_config(backend="dask"):
        assert QUIET.map(lambda _: os.getpid(), range(2), "") == [os.getpid()] * 2
        assert os.getpid() not in Workers().map(lambda _: os.getpid(), range(2), "")


@pytest.mark.parametrize("name", ["sbite folds", "stability", "Monte Carlo"])
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_the_multiprocessing_backend_changes_nothing(name):
    expected = pd.DataFrame(WORK[name]())
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert_frame_equal(pd.DataFrame(WORK[name]()), expected)


def test_n_jobs_comes_from_parallel_config_unless_it_is_given():
    def meet(_):
        barrier.wait(timeout=30)  # Passes only if two tasks run at once.
        return os.getpid()

    barrier, here = threading.Barrier(2), [threading.get_ident()] * 2
    assert Workers().map(lambda _: threading.get_ident(), range(2), "") == here
    with joblib.parallel_config(n_jobs=2):
        assert Workers().map(meet, range(2), "") == [os.getpid()] * 2
        assert Workers(1).map(lambda _: threading.get_ident(), range(2), "") == here
