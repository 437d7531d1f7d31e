"""The bundled data as people save it, read with a plain read_csv."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import sparsefit as sf
from sparsefit.formula import build_sample

PROSTATE, HSB = sf.datasets.load_prostate(), sf.datasets.load_hsb()
TEXT = PROSTATE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)


def read(text):
    return pd.read_csv(io.BytesIO(text.encode()))


def with_gaps(placeholder):
    gaps = PROSTATE.assign(lweight=PROSTATE.lweight.mask(PROSTATE.index % 20 == 3))
    return gaps.to_csv(index=False, na_rep=placeholder)


def test_harmless_variants_give_the_clean_result(fit, view):
    expected = view(fit("lpsa ~ .", PROSTATE))
    for text in (
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        "\n\n" + TEXT.replace("\n", "\n\n"),
        f"{HEADER}\n,,,,,,,,\n{BODY},,,,,,,,\n",
        PROSTATE.to_csv(index=False, quoting=1),
    ):
        expected.assert_same(fit("lpsa ~ .", read(text)))
    for text in (TEXT.replace("\n", ",,\n"), PROSTATE.to_csv()):
        with pytest.warns(UserWarning, match="Left out of '.' as .*'Unnamed"):
            expected.assert_same(fit("lpsa ~ .", read(text)))
    complete = view(fit("lpsa ~ .", PROSTATE[PROSTATE.index % 20 != 3]))
    for placeholder in ("", "NA", "#N/A"):
        complete.assert_same(fit("lpsa ~ .", read(with_gaps(placeholder))))


DAMAGED = {
    "semicolons": (TEXT.replace(",", ";"), 'sep=";")'),
    "decimal commas": (
        PROSTATE.map("{:.4f}".format).to_csv(sep=";", index=False).replace(".", ","),
        'sep=";", decimal=","',
    ),
    "quoted decimal commas": (PROSTATE.to_csv(index=False, decimal=","), 'decimal=","'),
    "tabs": (TEXT.replace(",", "\t"), r'sep="\t"'),
    "spaces": (TEXT.replace(",", " "), r'sep=r"\s+"'),
    "separator line": ("sep=;\n" + TEXT.replace(",", ";"), "skiprows=1"),
    "title": ("Prostate study\n" + TEXT, "title above its header"),
    "padded title": ("Prostate study,,,,,,,,\n,,,,,,,,\n" + TEXT, "title above"),
    "no header": (BODY, "if the file has no header"),
    "spaces in the header": (TEXT.replace(",", ", "), "Strip the spaces"),
    "trailing delimiters": (
        HEADER + "\n" + BODY.replace("\n", ",\n"),
        "index_col=False",
    ),
    "repeated header": (TEXT + TEXT, "rows that repeat the header"),
    "units": (HEADER + "\n" + "ml," * 8 + "ml\n" + BODY, "such as 'ml'"),
    "question marks": (with_gaps("?"), "na_values=['?']"),
    "dots": (with_gaps("."), "na_values=['.']"),
    "typeset minus": (TEXT.replace("-", "\u2212"), "replace the symbols"),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_damage_is_named(fit, damage):
    text, cause = DAMAGED[damage]
    for formula in ("lpsa ~ .", "lcavol ~ lweight"):
        with pytest.raises(ValueError, match=re.escape(cause)):
            fit(formula, read(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_gaps("-999"), "na_values=[-999]"),
        (with_gaps("9999"), "na_values=[9999]"),
        (TEXT + ",".join(map(str, PROSTATE.sum())), "row of totals"),
        (HSB.replace("asian", "?").to_csv(index=False), "na_values=['?']"),
    ],
    ids=["-999", "9999", "totals", "?"],
)
def test_what_may_be_damage_gets_a_warning(text, cause):
    table = read(text)
    with pytest.warns(UserWarning, match=re.escape(cause)):
        sf.sbite(f"{table.columns[-1]} ~ .", table)


@pytest.mark.parametrize(
    "values",
    [
        ["AA", "Aa", "aa"],
        ["18-25", "26-40", "41+"],
        ["10 mg", "20 mg", "50 mg"],
        ["<=50K", ">50K"],
        ["+", "-"],
        ["0", "low", "mid", "high"],
        ["1st", "2nd", "3rd"],
        ["Jan", "Feb", "Mar"],
        ["yes", "no", "missing"],
        pd.Categorical(["1", "2", "3"]),
        [f"pair {number}" for number in range(30)],
        [0, 50, 99],
        [-99, -40, 12, 80],
        [199, 499, 999],
    ],
    ids=lambda values: str(values[0]),
)
def test_legitimate_columns_pass_without_a_word(values):
    column = pd.Series(values).take(np.arange(60) % len(values)).reset_index(drop=True)
    sample = build_sample("y ~ .", {"y": np.sin(np.arange(60)), "x": column})
    assert (sample.spec.terms, sample.notes) == (["x"], ())


@pytest.mark.parametrize(
    "twin", ["caf\xe9 ", "cafe\u0301", "caf\xe9\u200b", "caf\xe9\xa0"]
)
def test_levels_that_look_alike_are_refused(twin):
    with pytest.raises(ValueError, match="differ only in spaces or invisible"):
        build_sample("y ~ x", {"y": range(6), "x": ["caf\xe9", twin, "tea"] * 2})


@pytest.mark.parametrize("twin", [">50K.", ">50K,", ">50K .", '">50K"'])
def test_levels_that_differ_by_a_stray_mark_get_a_warning(twin):
    with pytest.warns(UserWarning, match="'x' has the levels.*only in punctuation"):
        build_sample("y ~ x", {"y": range(6), "x": [">50K", twin, "less"] * 2})


@pytest.mark.parametrize(
    "cell",
    ["whi\tte", "white\nnoted", "<b>white</b>", "**white**", "\x1b[1mwhite\x1b[0m"],
)
def test_one_dirty_cell_gets_a_warning(cell):
    table = HSB.astype({"race": object})
    table.loc[0, "race"] = cell
    with pytest.warns(UserWarning, match=r"'race' has the level .* in only 1 row"):
        sample = build_sample("math ~ race", table)
    assert ("has only one row" in " ".join(sample.notes)) == (cell < "african-amer")
    build_sample("math ~ C(race)", table)


@pytest.mark.parametrize("unit", ["ml", "-", "(years)", "mg/dl"])
def test_a_row_of_units_is_named(unit):
    text = f"{HEADER}\n{','.join([unit] * 9)}\n{BODY}"
    with pytest.raises(ValueError, match=r"row of units.*skiprows=\[1\]"):
        build_sample("lpsa ~ .", read(text))
