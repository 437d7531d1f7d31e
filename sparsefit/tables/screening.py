"""Columns that, taken as they are, would give another model than the one meant."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import filterfalse, islice
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import warn
from sparsefit._wording import counted, listed, nearest, quoted, shown
from sparsefit.tables.damage import UNNAMED
from sparsefit.tables.levels import Coded
from sparsefit.tables.limits import MAX_LEVELS
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.table import Kind, Table

DIGITS = r"[-+\u2212]?(\d[\d.,'\u2019 \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?"
NUMBER = re.compile(DIGITS)
# "$5", "<0.1", "12 kg": a few distinct ones make a sound factor, and many do not.
QUANTITY = re.compile(
    rf"[<>=~(\"'$\xa3\u20ac -]*{DIGITS} ?[%\u20ac\xb0a-zA-Z)\"'*-]{{0,3}}"
)
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})"
    rf"|\d\d?[- ]{MONTH}[- ]\d{{2,4}}|{MONTH} \d\d?,? \d{{4}})([T ,]+\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
GENOTYPE = re.compile(r"(([a-z])/?\2)+", re.IGNORECASE)
INVISIBLE = re.compile("[\x00\xad\u200b-\u200f\u2060\ufeff]")
TAGS = re.compile(r"</?[a-zA-Z][^<>]*>|&#?\w+;|\x1b\[[\d;]*m")
DIRT = re.compile(
    rf"{TAGS.pattern}|[\x00-\x1f\x7f\ufffd]|^([*_`~]+).*\w.*\1$|\[.+\]\(.+\)|\\[nt]$"
)
# Up to this share of the rows, such levels are accidents and not the column's style.
RARE = 0.05
# Signs, stars and primes are not among these: "A-", "A*" and "A'" are levels.
STRAY_MARKS = ' .,;:"'
TEXT_PLACEHOLDERS = {"?", ".", "-", "--", "\u2013", "\u2014", "n/a", "n.a.", "#n/a"}
TEXT_PLACEHOLDERS |= {"null", "nan", "missing", "#value!", "#div/0!", "-999", "-9999"}
PLACEHOLDERS = np.array([99, 999, 9999, 99999, 999999, 999.9, 999.99, 9999.9])
ROW_NUMBER = re.compile(r"Unnamed: 0(\.\d+)*|index|level_0|")
IDENTIFIER = re.compile(r"(.*[_. ])?(id|Id|ID)")
ENDINGS = ("id", "Id", "ID", "index", "level_0")
HINTS = ("Unnamed", "\n\n", *(f"{ending}\n" for ending in ENDINGS))
# The patterns are tried on at most this many of a column's distinct values.
SAMPLED_LEVELS = 200


def _matching(
    pattern: re.Pattern[str], levels: Sequence[Any], counts: Indices
) -> tuple[list[Any], list[Any], float]:
    """The levels that match and those that do not, and the former's share of rows."""
    step = -(-len(levels) // SAMPLED_LEVELS)
    levels, counts = levels[::step], counts[::step]
    hits = [bool(pattern.fullmatch(str(level).strip())) for level in levels]
    matches = [level for level, hit in zip(levels, hits, strict=True) if hit]
    others = [level for level, hit in zip(levels, hits, strict=True) if not hit]
    return matches, others, counts[hits].sum() / counts.sum()


def check_kind(name: str, kind: Kind, values: pd.Series) -> None:
    """Refuse a column that is neither numbers nor levels."""
    if kind == "date":
        raise _date_error(name)
    if kind == "other":
        raise ValueError(
            f"The column {shown(name)} holds values such as "
            f"{shown(values.dropna().iloc[0])}, which are neither real numbers nor "
            f"text. Drop it, as in 'y ~ . - {quoted(name)}', or convert it."
        )


def check_levels(name: str, whole: Coded, coded: Coded, named: bool) -> None:
    """Refuse a factor that the formula did not mark as one, if it is unlikely to be.

    `coded` has the rows in use out of the `whole` column. More is refused
    of a column that is not `named` but came in through the dot.
    """
    if not coded.declared:
        check_numbers_as_text(name, whole)
    if not named:
        _check_unnamed(name, coded.levels, coded.counts())
    if not coded.declared and len(coded.levels) <= MAX_LEVELS:
        _check_spelling(name, coded.levels)
        _check_punctuation(name, coded.levels)
        _check_dirt(name, coded.levels, coded.counts())


def check_numbers_as_text(name: str, coded: Coded) -> None:
    """Refuse text that is mostly numbers."""
    levels, counts = coded.levels, coded.counts()
    if _matching(DATE, levels, counts)[2] > 0.5:
        return
    numbers, others, share = _matching(NUMBER, levels, counts)
    gaps = all(str(each).strip().lower() in TEXT_PLACEHOLDERS for each in others)
    if not (share > 0.5 or (numbers and gaps) or len(numbers) > max(5, len(others))):
        numbers, others, share = _matching(QUANTITY, levels, counts)
        if share <= 0.5 or len(numbers) <= 12:
            return
    odd = list(islice(filterfalse(_is_float, levels), SAMPLED_LEVELS))
    commas = [each for each in odd if "," in each and NUMBER.fullmatch(each.strip())]
    example = (commas or odd or numbers)[0]
    first = coded.codes[0]
    if (
        first >= 0
        and odd == [levels[first]]
        and counts[first] == 1
        and not QUANTITY.fullmatch(example)
    ):
        remedy = (
            "That is in the first row alone: if it is a row of units, read the file "
            "with skiprows=[1]; if it means missing, with "
            f"na_values=[{shown(example)}]"
        )
    elif commas:
        remedy = 'Read the file with decimal="," or thousands=","'
    elif not odd:
        remedy = "Convert it with pandas.to_numeric"
    elif example.strip() == name:
        remedy = "Remove the rows that repeat the header and use pandas.to_numeric"
    elif QUANTITY.fullmatch(example.strip()):
        remedy = "Strip or replace the symbols and convert it with pandas.to_numeric"
    else:
        remedy = (
            f"If that means missing, read the file with na_values=[{shown(example)}]; "
            "if not, correct it or remove its row, and use pandas.to_numeric"
        )
    raise ValueError(
        f"The column {shown(name)} is mostly numbers but is stored as text, with "
        f"values such as {shown(example)}. {remedy}; or write C({quoted(name)}) to use "
        "it as a factor."
    )


def _is_float(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True


def _check_spelling(name: str, levels: Sequence[Any]) -> None:
    """Refuse levels that are one value typed in two ways; warn of doubtful ones."""
    seen: dict[str, Any] = {}
    for level in levels:
        first = seen.setdefault(_visible(level).casefold(), level)
        if first is level:
            continue
        in_case = _visible(first) != _visible(level)
        if in_case and GENOTYPE.fullmatch(str(level)):
            continue
        difference = "letter case" if in_case else "spaces or invisible characters"
        message = (
            f"The column {shown(name)} has the levels {shown(first)} and "
            f"{shown(level)}, which differ only in {difference}. Merge them, as with "
            f".str.{'lower' if in_case else 'strip'}(), or write C({quoted(name)}) to "
            "keep them apart."
        )
        if not in_case or len(str(level)) > 1:
            raise ValueError(message)
        warn(message)  # Single letters are often codes in which the case counts.
    for level in levels if "+" not in levels else []:
        if str(level).strip().lower() in TEXT_PLACEHOLDERS - {"missing"}:
            warn(
                f"The column {shown(name)} has the level {shown(level)}. If that means "
                f"missing, read the file with na_values=[{shown(level)}]; if not, "
                f"write C({quoted(name)})."
            )


def _check_punctuation(name: str, levels: Sequence[Any]) -> None:
    """Warn of levels that are one word with and without a stray mark around it."""
    seen: dict[str, Any] = {}
    for level in levels:
        word = _visible(level).strip(STRAY_MARKS)
        first = seen.setdefault(word, level)
        if first is not level and word:
            warn(
                f"The column {shown(name)} has the levels {shown(first)} and "
                f"{shown(level)}, which differ only in punctuation. Merge them, as "
                f"with .replace(), or write C({quoted(name)}) to keep them apart."
            )
            return


def _check_dirt(name: str, levels: Sequence[Any], counts: Indices) -> None:
    """Warn of a rare level with markup or a control character, which others lack."""
    dirty = np.array([bool(DIRT.search(str(level))) for level in levels])
    if not 0 < counts[dirty].sum() <= max(1, RARE * counts.sum()):
        return
    place = int(dirty.argmax())
    clean = [str(each) for each, bad in zip(levels, dirty, strict=True) if not bad]
    close = nearest(TAGS.sub("", levels[place]), clean, cutoff=0.7)
    advice = f"If it means {shown(close)}, correct" if close else "Correct"
    warn(
        f"The column {shown(name)} has the level {shown(levels[place])} in only "
        f"{counted(int(counts[place]), 'row')}, with markup or a control character in "
        f"it. {advice} it with .replace(), or write C({quoted(name)}) to keep it."
    )


def _visible(level: Any) -> str:
    """A level without the differences that a reader would not see."""
    text = INVISIBLE.sub("", unicodedata.normalize("NFKC", str(level)))
    return " ".join(text.split())


def _date_error(name: str) -> ValueError:
    return ValueError(
        f"The column {shown(name)} holds dates or times. Drop it, as in 'y ~ . - "
        f"{quoted(name)}', or convert it to a number such as the days since a start, "
        f"or write C({quoted(name)}) to use it as a factor."
    )


def _check_unnamed(name: str, levels: Sequence[Any], counts: Indices) -> None:
    """Refuse dates and identifiers that came into the formula through the dot."""
    if _matching(DATE, levels, counts)[2] > 0.5:
        raise _date_error(name)
    rows = counts.sum()
    if len(levels) >= 5 and len(levels) > 0.8 * rows:
        raise ValueError(
            f"The column {shown(name)} looks like an identifier: it has "
            f"{len(levels):,} different values, such as {shown(levels[0])}, in "
            f"{rows:,} rows. Drop it, as in 'y ~ . - {quoted(name)}', or make it the "
            "index, or convert it."
        )


def may_number_rows(name: str) -> bool:
    """Whether a column is named like a saved row number or an identifier."""
    if not (name.endswith(ENDINGS) or name[:7] in ("Unnamed", "")):
        return False
    return bool(ROW_NUMBER.fullmatch(name) or IDENTIFIER.fullmatch(name))


def screen_dot(
    table: Table, positions: Indices, empty: Indices
) -> tuple[set[int], list[str]]:
    """The columns to leave out of the dot, with the notes that say so."""
    notes, numbered, identifiers = [], [], []
    # One search of all the names spares a wide table a loop over them.
    text = "\n".join(["", *table.names, ""])
    suspects = positions.tolist() if any(hint in text for hint in HINTS) else []
    for position in suspects:
        name = table.names[position]
        if not may_number_rows(name) or position in empty:
            continue
        if table.kind(position) != "number":
            continue
        values = table.floats(position)
        values = values[~np.isnan(values)]
        if (values != np.round(values)).any():
            continue
        distinct = len(np.unique(values)) == len(values)
        counts_up = distinct and np.ptp(values) == len(values) - 1
        if ROW_NUMBER.fullmatch(name) and (UNNAMED.fullmatch(name) or counts_up):
            numbered.append(position)
        elif distinct:
            identifiers.append(name)
    for found, reason in ((empty, "empty"), (numbered, "a saved row number")):
        if len(found):
            names = listed([table.names[position] for position in found])
            notes.append(f"Left out of '.' as {reason}: {names}.")
            warn(notes[-1])
    if identifiers:
        notes.append(
            "Among the predictors, though it may be an identifier: "
            f"{listed(identifiers)}."
        )
    return {*empty.tolist(), *numbered}, notes


def find_placeholders(
    table: Table, positions: Indices, matrix: RawMatrix, low: Floats, high: Floats
) -> list[str]:
    """Warn of values such as -999 that lie far from all the others in their column."""
    found: dict[float, list[str]] = {}
    for extremes, sign in ((low, -1), (high, 1)):
        large = np.flatnonzero(sign * extremes >= PLACEHOLDERS.min())
        if not large.size:
            continue
        for place in large[np.isin(sign * extremes[large], PLACEHOLDERS)]:
            values, code = sign * matrix.column(place), sign * extremes[place]
            rest = values[values < code]
            if len(rest) < 5 or not 0 < np.ptp(rest) < np.inf:
                continue
            only_negative = sign < 0 and rest.max() <= 0 and code > rest.std()
            if only_negative or code - rest.max() > 3 * np.ptp(rest):
                name = table.names[positions[place]]
                found.setdefault(extremes[place], []).append(name)
    notes = [
        f"The value {code:g} lies far from all others in {listed(names)}. If it means "
        f"missing, read the file with na_values=[{code:g}] or replace it by NaN."
        for code, names in found.items()
    ]
    for note in notes:
        warn(note)
    return notes
