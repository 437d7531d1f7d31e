import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

import sparsefit as sf

NAMES = ["=1+1", "@a", "-b", r"50%_&\x{", "[c]", 'd,"e"', "<i>"]


@pytest.fixture(scope="module")
def awkward():
    values = np.random.default_rng(0).normal(size=(40, len(NAMES) + 1))
    return sf.sbite("y ~ .", pd.DataFrame(values, columns=[*NAMES, "y"]), lam=0, nu=1)


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_a_long_table_gives_way_to_the_terms_that_matter(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(30, size=600).astype(str)}).radd("level")
    data = data.assign(
        minor=1e-3 * rng.normal(size=600), main=1e3 * rng.normal(size=600)
    )
    y = data["main"] / 300 + rng.normal(size=600)
    data["y"] = y if family == "gaussian" else np.digitize(y, [-2, 2])
    summary = sf.elastic_net("y ~ .", data, family=family, lam=1, l1_ratio=0).summary()
    lines = summary.as_text().partition("most important first:")[2].splitlines()
    assert [line.split()[0] for line in lines[2:5]] == ["main", "g", "minor"]
    assert "30 levels" in lines[3]
    assert len(summary.to_frame()) == 32 == summary.as_csv().count("g[T.") + 3


def test_csv_has_every_digit_and_no_formula(awkward):
    rows = list(csv.reader(io.StringIO(awkward.summary().as_csv())))
    table = {row[0].removeprefix("'"): row[1] for row in rows if len(row) == 2}
    assert [float(table[name]) for name in NAMES] == awkward.params[NAMES].tolist()
    assert not any(row[0].startswith(("=", "@", "-", "+")) for row in rows if row)


def test_latex_and_html_keep_names_as_text(awkward):
    summary = awkward.summary()
    latex = summary.as_latex()
    assert r"50\%\_\&\textbackslash{}x\{ & " in latex
    assert not re.search(r"(?<!\\)[%_#~<]|^\[", latex, re.MULTILINE)
    assert "&lt;i&gt;" in summary.as_html()
    assert summary.as_text() == str(summary)
