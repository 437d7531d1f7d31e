"""The result holds no rows and predicts lazily, here and on a cluster."""

import os
import pickle
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream, get_worker
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sparsefit as sf

FORMULA = "y ~ scale(x) + g + z + u"


@pytest.fixture
def fit(rows, split):
    return sf.sbite(FORMULA, split(rows), nu=2)


def test_its_pickle_and_its_file_hold_no_rows(fit, rows, split, tmp_path):
    options = {"lam": 1, "nu": 1}
    tables = rows, pd.concat([rows] * 20)
    sizes = [len(pickle.dumps(sf.sbite(FORMULA, split(t), **options))) for t in tables]
    assert abs(sizes[1] - sizes[0]) < 50
    fit.save(tmp_path / "model.json")
    new, whole = rows.assign(g="new")[:9], sf.sbite(FORMULA, rows, nu=2)
    for again in pickle.loads(pickle.dumps(fit)), sf.load(tmp_path / "model.json"):
        assert str(again.summary()) == str(fit.summary())
        both = [each.predict(new, unseen="average") for each in (again, whole)]
        assert_allclose(*both)


def test_a_long_summary_and_the_plots_are_those_of_memory(rows, split):
    rows["many"] = (rows.index % 30).map("level {}".format)
    fits = [sf.sbite("y ~ x + many", t, lam=[1, 0], nu=1) for t in (rows, split(rows))]
    assert fits[0].at(lam=0).summary().digest is not None
    long = [sf.sbite("y ~ x + many", t, lam=0).summary() for t in (rows, split(rows))]
    pd.testing.assert_frame_equal(long[0].digest, long[1].digest)
    for kind in "criterion", "path", "coefficients":
        a, b = (each.plot(kind, Figure().subplots()).dataLim.bounds for each in fits)
        assert_allclose(a, b, atol=1e-8)


def test_what_needs_the_rows_says_so(fit, rows):
    calls = {
        "fittedvalues": lambda: fit.fittedvalues,
        "resid": lambda: fit.resid,
        "without data": fit.predict,
        "interval": lambda: fit.predict(rows, interval="prediction"),
        "at": lambda: fit.at(lam=1),
        "stability": fit.stability,
        "inference": fit.inference,
        "to_statsmodels": fit.to_statsmodels,
        "compare": lambda: sf.compare(fit, fit),
        **{
            kind: lambda k=kind: fit.plot(k)
            for kind in ("residuals", "qq", "components")
        },
    }
    for name, call in calls.items():
        with pytest.raises(ValueError, match=f"{name}.* needs the rows"):
            call()


@pytest.mark.parametrize(
    "options", [{}, {"which": "terms"}, {"unseen": "nan"}, {"interval": "prediction"}]
)
def test_predict_is_lazy(options, rows, split):
    fit, reads = sf.sbite(FORMULA, rows, lam=0.1, nu=1), []
    if "unseen" in options:
        rows.loc[5, "g"] = "new"
    lazy = fit.predict(split(rows, reads=reads), **options)
    assert isinstance(lazy, dd.Series | dd.DataFrame)
    assert not reads
    found, expected = lazy.compute(), fit.predict(rows, **options)
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))


def test_lazy_classes_and_a_model_with_no_terms(rows, split):
    for formula in "label ~ x", "label ~ 1":
        fit = sf.sbite(formula, rows, family="binomial", lam=1, nu=1)
        found = fit.predict(split(rows), "class").compute()
        assert found.tolist() == fit.predict(rows, "class").tolist()


def test_predict_refuses_at_once(fit, rows, split):
    with pytest.raises(ValueError, match="'x' is not a column"):
        fit.predict(split(rows.drop(columns="x")))
    lagged = sf.sbite("y ~ x.cumsum()", rows, lam=0)
    with pytest.raises(ValueError, match="depends on the other rows"):
        lagged.predict(split(rows))


def test_score_takes_one_pass(rows, split, passes):
    fit = sf.sbite("log(amount) ~ x + u", rows, weights="w", offset="o", lam=0)
    with pytest.warns(UserWarning, match="leaves out 20 rows"):
        assert fit.score(split(rows)) == pytest.approx(fit.score(rows))
    assert passes == [["x", "u", "w", "o", "amount"]]


def test_progress_and_threads(rows, split, capsys):
    with dask.config.set(scheduler="threads"):
        fit = sf.sbite("y ~ x + g", split(rows), progress=True, n_jobs=2, lam=1)
    assert "Pass 2: products" in capsys.readouterr().err
    assert fit.params.equals(sf.sbite("y ~ x + g", split(rows), lam=1).params)
    assert not capsys.readouterr().err


def test_a_worker_that_dies_in_mid_fit_changes_nothing(client, rows, tmp_path, capsys):
    rows.to_parquet(path := tmp_path / "rows.parquet")
    log = tmp_path / "reads"

    def read(first, fatal):
        with log.open("a") as file:
            file.write(".")
        if fatal and log.stat().st_size > 9 and get_worker():
            try:
                Path(tmp_path / "died").touch(exist_ok=False)
                os._exit(1)
            except FileExistsError:
                pass
        return pd.read_parquet(path)[first : first + 200]

    def fit(fatal, **more):
        data = dd.from_map(read, [0, 200, 400, 600], args=[fatal], meta=rows[:0])
        return sf.sbite(
            "count ~ x + g", data, family="quasipoisson", lam=1, nu=2, **more
        )

    # The other worker would wait half a minute for data from the dead one.
    client.run(
        lambda: dask.config.set({"distributed.comm.timeouts.connect": "1s"}) and 0
    )
    with get_task_stream(client) as stream:
        found = fit(True, progress=True)
    client.wait_for_workers(2, timeout=120)
    assert (tmp_path / "died").exists()
    assert stream.data
    assert "Pass 3: fitting" in capsys.readouterr().err
    with pytest.raises(ValueError, match="n_jobs has no effect"):
        fit(False, n_jobs=2)
    lazy = found.predict(dd.read_parquet(path))
    assert_allclose(lazy.compute(), found.predict(rows))
    assert np.array_equal(found.params, fit(False).params)
