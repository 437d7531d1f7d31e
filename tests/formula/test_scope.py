"""What a stored fit takes from its caller, under another Python or another pandas."""

import pickle
import zlib
from functools import partial

import numpy as np
import pandas as pd
import pytest

from sparsefit.formula import Sample, build_sample
from sparsefit.formula.scope import PYTHON

# What each version compiles `lambda v: np.log(v)` to.
BYTECODE = {
    "3.11": "9700740000000000000000000000a001000000000000000000000000000000000000"
    "00007c00a6010000ab0100000000000000005300",
    "3.12": "9700740000000000000000006a030000000000000000000000000000000000007c00"
    "ab010000000000005300",
    "3.13": "95005b00000000000000000052030000000000000000000000000000000000005500"
    "35010000000000002400",
    "3.14": "80005c00000000000000000050030000000000000000000000000000000000005600"
    "34010000000000002300",
}


def stored(formula, table, **variables):
    """The state of a sample, and in it that of the last term's code."""
    names = {"build": partial(build_sample, formula, table), **variables}
    state = eval("build()", names).pack()
    factors = state["spec"]["encoding"]["factors"]
    return state, factors[min(factors)]["expression"]


def as_format_1(expression):
    for name in ("summaries", "dtypes", "python"):
        del expression[name]


def test_a_function_from_another_python_is_never_run(table):
    state, code = stored("y ~ x + mine(z)", table, mine=lambda v: np.log(v))
    code["python"] = "3.2"
    spec = Sample.unpack(state).spec
    np.testing.assert_array_equal(spec.evaluate(table, [0]).matrix[:, 0], table.x)
    for each in (spec, pickle.loads(pickle.dumps(spec))):
        with pytest.raises(ValueError, match=r"'mine'.*Python 3\.2.*Predict under"):
            each.evaluate(table, [1])


def test_values_and_imported_functions_work_in_every_python(table):
    state, code = stored("y ~ mine(z + shift)", table, mine=np.log, shift=2)
    code["python"] = "3.2"
    found = Sample.unpack(state).spec.evaluate(table, [0]).matrix[:, 0]
    np.testing.assert_array_equal(found, np.log(table.z + 2))


@pytest.mark.parametrize("writer", sorted({*BYTECODE, PYTHON}))
def test_format_1_names_no_version_so_its_bytecode_is_examined(table, writer):
    mine = lambda v: np.log(v)  # noqa: E731
    state, code = stored("y ~ mine(z)", table, mine=mine)
    as_format_1(code)
    if writer == PYTHON:
        found = Sample.unpack(state).spec.evaluate(table, [0]).matrix[:, 0]
        np.testing.assert_array_equal(found, np.log(table.z))
        return

    def entry(data):
        return pickle.SHORT_BINBYTES + bytes([len(data)]) + data

    frozen, ours = code["captured"]["mine"], entry(mine.__code__.co_code)
    assert frozen[2:3] == pickle.FRAME
    assert ours in frozen
    theirs = entry(bytes.fromhex(BYTECODE[writer]))
    code["captured"]["mine"] = frozen[:2] + frozen[11:].replace(ours, theirs)
    with pytest.raises(ValueError, match="code for another version of Python"):
        Sample.unpack(state).spec.evaluate(table, [0])


def test_format_1_runs_code_as_it_was_fitted(table):
    state, code = stored("y ~ I(x > 0.2)", table)
    as_format_1(code)
    new = {"x": np.array([0.2, np.nan], "float32")}
    found = Sample.unpack(state).spec.evaluate(new, [0]).matrix[:, 0]
    np.testing.assert_array_equal(found, [1, np.nan])


@pytest.mark.parametrize("as_released", [False, True])
@pytest.mark.parametrize(("then", "now"), [("ns", "us"), ("us", "ns")])
def test_dates_in_a_multiindex_may_come_in_another_unit(table, then, now, as_released):
    def dated(unit):
        days = pd.date_range("2020", periods=20, unit=unit)
        return table.set_axis(pd.MultiIndex.from_product([days, ["a", "b"]]))

    state, _ = stored("y ~ log(outside)", dated(then), outside=table.z.to_numpy())
    if as_released:
        hashes = pd.util.hash_pandas_object(dated(then).index, index=False)
        state["spec"]["fingerprints"][None] = zlib.crc32(hashes.to_numpy().tobytes())
    found = Sample.unpack(state).spec.evaluate(dated(now), [0]).matrix[:, 0]
    np.testing.assert_array_equal(found, np.log(table.z))
