"""Results that were pickled by earlier code, and under another pandas, still work.

tools/store_results.py wrote the files in stored/. Never replace one to pass a test.
"""

import pickle
import pickletools
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import sparsefit as sf
from sparsefit._storage import FORMAT
from sparsefit.results.base import Result
from sparsefit.results.estimates import Estimate

FILES = {
    file.stem: pickle.loads(file.read_bytes())
    for file in sorted(Path(__file__).with_name("stored").glob("*.pickle"))
}
CASES = [(file, name) for file in FILES for name in FILES[file]["results"]]
MODELS = [case for case in CASES if "predictions" in FILES[case[0]]["results"][case[1]]]


def descendants(base):
    return {
        each for child in base.__subclasses__() for each in {child, *descendants(child)}
    }


def test_the_present_format_has_every_class_stored():
    stored = {
        FILES[file]["results"][name]["class"]
        for file, name in CASES
        if file.startswith(f"format{FORMAT}-")
    }
    classes = descendants(Result) | descendants(Estimate)
    assert stored == {each.__name__ for each in classes}


@pytest.mark.parametrize(("file", "name"), CASES)
def test_a_stored_result_gives_the_answers_that_it_gave(file, name):
    then = FILES[file]["results"][name]
    result = pickle.loads(then["pickle"])
    values = result.fittedvalues if isinstance(result, Result) else result.estimate
    assert_allclose(values, then["values"], atol=1e-10)
    assert list(map(str, getattr(values, "index", []))) == then["labels"]
    for member in ("df", "sigma", "selected"):
        assert_array_equal(getattr(result, member), then[member])
    assert len(result.summary().to_frame())
    kind = "residuals" if isinstance(result, Result) else "estimate"
    assert result.plot(kind, Figure().subplots()).has_data()


@pytest.mark.parametrize(("file", "name"), MODELS)
def test_a_stored_model_predicts_and_fits_again(file, name):
    then = FILES[file]["results"][name]
    fit = pickle.loads(then["pickle"])
    new = pd.DataFrame(FILES[file]["new rows"])
    assert_allclose(fit.predict(new), then["predictions"], atol=1e-10)
    assert_array_equal(fit.coef_path, then["coef_path"])
    # These pass the stored options to the model. Its tuning may since have improved.
    if fit.lam is not None:
        assert fit.at(lam=2 * fit.lam).lam == pytest.approx(2 * fit.lam)
    assert set(fit.stability(n_splits=2).index) >= set(fit.selected)


@pytest.mark.parametrize(("file", "name"), MODELS)
def test_a_stored_model_can_be_measured_and_saved(file, name, tmp_path):
    fit = pickle.loads(FILES[file]["results"][name]["pickle"])
    new = pd.DataFrame(FILES[file]["new rows"])
    assert not np.isnan([fit.rsquared, fit.score(new)]).any()
    assert fit.summary().as_latex()
    fit.save(path := tmp_path / "model.json")
    options = {"interval": "prediction" if fit._family.has_intervals else None}
    both = [each.predict(new, unseen="nan", **options) for each in (fit, sf.load(path))]
    assert_allclose(*both, rtol=1e-12)


@pytest.mark.parametrize("file", FILES)
def test_a_stored_model_knows_the_table_that_its_own_vector_belongs_to(file):
    then, rows = FILES[file]["results"]["own vector"], FILES[file]["rows"]
    days = pd.date_range("2020", periods=len(rows["y"]), tz="Europe/Paris")
    fit = pickle.loads(then["pickle"])
    assert "outside" in fit.selected
    assert_allclose(fit.predict(pd.DataFrame(rows, days)), then["values"], atol=1e-10)


@pytest.mark.parametrize("file", [file for file in FILES if "dask" in FILES[file]])
def test_a_stored_fit_to_a_dask_frame_needs_no_rows(file):
    then, new = FILES[file]["dask"], pd.DataFrame(FILES[file]["new rows"])
    fit = pickle.loads(then["pickle"])
    assert_allclose(fit.predict(new, unseen="average"), then["predictions"], atol=1e-10)
    assert [fit.nobs, fit.llf, fit.rsquared] == then["measures"]
    assert len(fit.summary().to_frame())
    assert fit.plot("coefficients", Figure().subplots()).has_data()


DAYS = pd.date_range("2020-03-28", periods=3)
INDEXES = {
    "named zone": DAYS.tz_localize("Europe/Paris"),
    "fixed offset": DAYS.tz_localize("+02:00"),
    "utc": DAYS.tz_localize("UTC"),
    "periods": pd.PeriodIndex(["2020Q1", None, "2021Q3"], freq="Q"),
    "intervals": pd.interval_range(0, 3, closed="left"),
    "bins": pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
    "nullable": pd.Index([1, None, 3], dtype="Int64"),
    "arrow times": pd.Index(DAYS, dtype="timestamp[ns][pyarrow]"),
    "arrow decimals": pd.Index(
        [Decimal(k) for k in range(3)], dtype=pd.ArrowDtype(pa.decimal128(5, 2))
    ),
    "arrow dictionary": pd.Index(
        list("aba"), dtype=pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))
    ),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_labels_are_stored_without_pandas_or_what_it_depends_on(index):
    stored = pickle.dumps(sf.threshold(pd.Series(np.arange(3), index), sigma=1))
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    packages = {word.partition(".")[0] for word in words}
    assert "numpy" in packages
    assert not packages & {"pandas", "pytz", "pyarrow"}
    assert repr(pickle.loads(stored).estimate.index.tolist()) == repr(index.tolist())
