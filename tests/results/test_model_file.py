"""The model file. tools/store_models.py wrote the stored ones: never replace them."""

import copy
import json
import pickle
import random
import re
import warnings
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sparsefit as sf
from sparsefit import _json
from sparsefit.formula.operations import ATTRIBUTES
from sparsefit.results.model_file import FORMAT

STORED = Path(__file__).parents[1] / "stored"
FILES = sorted(set(STORED.glob("models*/*.json")) - set(STORED.glob("*/answers.json")))
PAGE = Path(__file__).parents[2] / "docs" / "model-file.md"
RIDGE = {"lam": 0.1, "l1_ratio": 0, "cv": [(range(60), range(60, 100))], "select": "cv"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def answers(file):
    content = json.loads(file.with_name("answers.json").read_text())
    return pd.DataFrame(content["rows"]), *content["answers"][file.stem]


def sealed(file):
    return json.dumps(file | {"sha256": _json.checksum(file["model"])})


def test_a_loaded_model_answers_as_the_fit_does(fitted, table, path):
    fitted.save(path)
    model = pickle.loads(pickle.dumps(sf.load(path)))
    new = table.assign(g=table["g"].replace("r", "new"), u=3 * table["u"])
    for options in {"which": "terms"}, {"interval": "prediction"}:
        both = (
            each.predict(new, unseen="average", **options) for each in (model, fitted)
        )
        assert_frame_equal(*both, rtol=1e-12, atol=1e-12)
    assert model.selected == fitted.selected
    assert model.summary().as_csv() == fitted.summary().as_csv()
    assert not hasattr(fitted, "params") or model.params.equals(fitted.params)
    with pytest.raises(ValueError, match="no rows of its own"):
        model.predict()


def test_the_file_has_no_rows_and_does_not_grow_with_them(path):
    data = pd.DataFrame(
        np.random.default_rng(0).normal(size=(20_000, 3)), columns=[*"xuy"]
    )
    mine = data["u"].to_numpy() ** 2
    sf.sbite("y ~ x + mine", data.rename(index="row{}".format), lam=0, nu=1).save(path)
    text = path.read_text()
    assert len(text) < 25_000
    assert not any(each in text for each in ("row1", repr(float(mine[0]))))


@pytest.mark.parametrize(
    "term",
    [
        "I((u > cut) & (v < 1))",
        "I(u - u.quantile(0.3)) + cc(v, df=3) + standardize(w)",
        "np.tanh(u):g + squash(v)",
        "g.map(lookup) + g.str.upper().isin(['Q'])",
        "pd.cut(u, [-np.inf, 0, 1, np.inf]) + C(g, contr.treatment('q'))",
        "day.dt.month + bs(day, 4) + I(day > start) + I(day - day.min() > gap)",
        "C(rank, Poly) + ifelse(rank > 'low', u, 0)",
    ],
)
def test_the_listed_operations_are_rebuilt(term, table, path):
    days = pd.date_range("2020", periods=len(table), freq="3D", tz="Europe/Paris")
    ranks = pd.cut(table["w"], 3, labels=["low", "mid", "high"])
    data = table.assign(day=days, rank=ranks)
    cut, squash, lookup = 0.2, np.arctan, {"$p$": 1, "q": 5, "r": 2}  # noqa: F841
    start, gap = days[40], pd.Timedelta(days=30)  # noqa: F841
    fit = sf.elastic_net(f"y ~ {term}", data, **RIDGE)
    fit.save(path)
    assert_allclose(sf.load(path).predict(data[:9]), fit.predict(data)[:9], rtol=1e-12)


@pytest.mark.parametrize("term", ["own(u)", "u.apply(abs)", "u.map(lambda x: x)"])
def test_another_operation_is_refused_and_the_old_file_stays(term, table, path):
    def own(x):
        return x**2

    path.write_text("old")
    with pytest.raises(ValueError, match="Compute the term as a column"):
        sf.elastic_net(f"y ~ {term}", table, **RIDGE).save(path)
    assert path.read_text() == "old"


def test_a_failed_write_leaves_the_old_file_and_no_other(fitted, path):
    path.write_text("old")
    full = mock.patch("os.fsync", side_effect=OSError(28, "No space"))
    with full, pytest.raises(OSError, match=r"No space.*model\.json"):
        fitted.save(path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "code",
    [
        "open(P, 'w')",
        "np.savetxt(P, [1])",
        "_column_0.to_csv(P)",
        "_column_0.agg('to_csv', 0, P)",
        "_operate('methodcaller', 'to_csv', P)(_column_0)",
        "[open(P, 'w') for _ in 'a']",
        "(lambda: open(P, 'w'))()",
        "__import__('os').mkdir(P)",
    ],
)
def test_code_in_a_file_is_refused_even_under_a_right_checksum(code, path):
    file, mark = (
        json.loads((STORED / "models1/counts.json").read_text()),
        path.with_name("x"),
    )
    expression = file["model"]["formula"]["encoding"]["factors"]["$dict"][0][1][
        "expression"
    ]
    expression["source"] = source = code.replace("P", repr(str(mark)))
    if "_column_0" not in code:  # Nor does it help to pose as a stored summary.
        expression["summaries"] = {f"0:{len(source)}": 1}
    path.write_text(sealed(file))
    with pytest.raises(ValueError, match="not among the operations"):
        sf.load(path)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: "[" * 100_000, "cut short"),
        (lambda text: "[1]", "not a model file"),
        (lambda text: text.replace('"format":1', '"format":99'), "Upgrade"),
        (lambda text: text.replace('"intercept":true', '"intercept":false'), "edited"),
    ],
)
def test_a_damaged_file_is_explained(change, message, path):
    path.write_text(change((STORED / "models1/counts.json").read_text()))
    with pytest.raises(ValueError, match=message):
        sf.load(path)


def test_spacing_and_the_order_of_keys_are_no_edit(path):
    file = STORED / "models1/linear.json"
    path.write_text(json.dumps(json.loads(file.read_text()), indent=2, sort_keys=True))
    rows, options, then = answers(file)
    assert_allclose(sf.load(path).predict(rows, **options), then, atol=1e-10)
    assert str(sf.load(path).summary()) == str(sf.load(file).summary())


def places(node):
    for key in node if isinstance(node, dict) else range(min(len(node), 3)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


JUNK = [None, -1, 0, 10**30, 0.5, "", "x", [], [[]], {}, {"$float": "nan"}, True]


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_fuzzed_files_load_or_raise_a_value_error(file, path):
    rng, raw, (rows, options, then) = random.Random(0), file.read_bytes(), answers(file)
    for _ in range(15):
        at = rng.randrange(len(raw))
        path.write_bytes(raw[:at] + rng.randbytes(rng.randrange(2)) + raw[at + 1 :])
        with suppress(ValueError):
            model = sf.load(path)
            assert_allclose(model.predict(rows, **options), then, atol=1e-10)
    for _ in range(25):  # These pass the checksum.
        content = json.loads(raw)
        node, key = rng.choice(list(places(content["model"])))
        node[key] = copy.deepcopy(rng.choice(JUNK))
        path.write_text(sealed(content))
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            model = sf.load(path)
            assert len(model.predict(rows, unseen="average", **options)) == len(rows)
            assert model.summary().as_latex()


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_stored_file_gives_the_answers_that_it_gave(file):
    rows, options, then = answers(file)
    assert_allclose(sf.load(file).predict(rows, **options), then, atol=1e-10)


def test_the_fields_are_the_stored_ones_and_are_documented(table, path):
    def fields(file):
        model = json.loads(file.read_text())["model"]
        factor = model["formula"]["encoding"]["factors"]["$dict"][0][1]
        parts = [model[name] for name in ("formula", "predictor", "summary")]
        parts += [model, model["formula"]["encoding"], factor, factor["expression"]]
        return [set(each) for each in parts]

    sf.elastic_net("y ~ C(g)", table, **RIDGE).save(path)
    assert fields(path) == fields(STORED / f"models{FORMAT}/counts.json")
    words = set(re.findall(r"[\w$]+", PAGE.read_text("utf-8")))
    assert set().union(*fields(path), _json.READERS, ATTRIBUTES) <= words


@pytest.mark.parametrize(
    "value",
    [
        {1: (2.5, None), "$x": {np.inf}},
        [
            Decimal("1.10"),
            date(2020, 1, 2),
            datetime(2020, 1, 2, 3),
            timedelta(1, 2, 3),
        ],
        [timezone(timedelta(hours=2)), np.datetime64("2020-01-02")],
        np.array([["2020", "NaT"]], "M8[s]"),
        np.array([0.1, np.nan], np.float32),
        np.array(["a", None, 1], object),
        np.array(["a", "bc"]),
        np.zeros((0, 3)),
    ],
)
def test_plain_values_survive_json(value):
    assert repr(_json.decode(json.loads(_json.dumps(_json.encode(value))))) == repr(
        value
    )
