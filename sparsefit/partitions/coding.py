"""From a census to the formula's coding, with the checks and notes of a whole table."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._runtime import warn
from sparsefit._wording import counted, shown
from sparsefit.formula.build import describe
from sparsefit.formula.encoding import all_atoms, encode_terms
from sparsefit.formula.factors import Factor, code_levels, learn_code, note_baseline
from sparsefit.formula.parser import Parser
from sparsefit.formula.response import one_column, read_response
from sparsefit.formula.transforms import Marked
from sparsefit.partitions.census import Census, counts_up
from sparsefit.partitions.reader import Encoder, Reader
from sparsefit.tables import screening
from sparsefit.tables.limits import check_dask_size
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.rows import note_gaps
from sparsefit.tables.table import Table

ALL_ROWS, USABLE_ROWS, WEIGHTS = range(3)


def unwanted_columns(reader: Reader, census: Census) -> tuple[set[int], list[str]]:
    """The columns that the dot should not have taken, and the notes that say so."""
    formula = reader.formula
    required = {*formula.others, *formula.named, reader.weights, reader.offset}
    dot = [
        atom
        for name, atom in reader.plain.items()
        if atom not in required and name not in reader.inside
    ]
    empty = [a for a in dot if census.gaps.get(reader.names[a]) == census.height]
    # Two values stand for a column: consecutive ones, equal ones, or broken ones.
    values = np.full((2, len(reader.names)), 0.5)
    for atom, run in census.runs.items():
        values[:, atom] = 0.5 * bool(run[1]), counts_up(run)
    table = Table(pd.DataFrame(values, columns=reader.names))
    return screening.screen_dot(table, np.sort(dot), np.sort(empty).astype(np.intp))


def check_rows(reader: Reader, census: Census, missing: str) -> list[str]:
    """Refuse a table that has no row to use, and note the rows that are dropped."""
    lost, firsts = census.height - census.complete, census.firsts
    # Ties go by the table's order, and not by where a gap was first met.
    order = dict.fromkeys(reader.needed)
    gaps = {k: census.gaps[k] for k in order | census.gaps if k in census.gaps}
    notes = note_gaps(
        gaps,
        lost,
        census.height,
        reader.needed,
        lambda name: firsts[name].value,
        missing,
    )
    if not census.usable:
        raise ValueError("The weights are all zero, so there is nothing to fit.")
    if zeros := census.complete - census.usable:
        notes.append(f"Dropped {counted(zeros, 'row')} of weight zero.")
    return notes + _placeholders(reader, census)


def _placeholders(reader: Reader, census: Census) -> list[str]:
    """Each column is judged by its extremes, and by values that span its others."""
    (low, inner_low), (high, inner_high) = census.extremes.low, census.extremes.high
    values = np.vstack([low, high, np.linspace(inner_low, inner_high, 5)])
    table = Table(pd.DataFrame(values, columns=reader.needed))
    places = np.arange(len(low))
    return screening.find_placeholders(table, places, RawMatrix.of(values), low, high)


def encoder_of(
    text: str,
    parser: Parser,
    reader: Reader,
    census: Census,
    kinds: Collection[str],
    notes: list[str] | None = None,
) -> Encoder:
    """The coding of the usable rows, with its checks and its `notes`.

    Without `notes` it is a guess, from the levels in all the rows.
    """
    formula, factors = reader.formula, {}
    own = all_atoms([*formula.offsets, *formula.terms]).tolist()
    for atom in [formula.response, *own]:
        if atom < 0 or atom in census.levels:
            heard = [] if notes is not None and atom == formula.response else notes
            factors[atom] = _factor(reader, census, atom, heard)
    factor = factors.pop(formula.response, None)

    def blank(each: Factor) -> Floats:
        return np.zeros((1, len(each.full)))

    values = None if factor is None else blank(factor)
    response = read_response(parser, formula.response, factor, values, None, kinds)
    for atom in formula.offsets:
        one_column("offset", factors[atom], blank(factors[atom]))
    encoding = encode_terms(reader.names, formula.terms, factors, formula.intercept)
    more = sum(encoding.width(term) - 1 for term in encoding.pieces)
    check_dask_size(len(formula.terms) + more)
    spec = describe(text, parser, formula, encoding, response, reader.offset)
    if reader.weights is not None:
        spec = replace(spec, weights_column=reader.names[reader.weights])
    return Encoder(reader, spec, factor)


def _factor(
    reader: Reader, census: Census, atom: int, notes: list[str] | None
) -> Factor:
    label, code, marked = reader.label(atom), reader.code.get(atom), None
    if code is not None:
        if (trial := census.trials.get(atom)) is None:
            raise ValueError(
                f"The term {shown(label)} is infinite or undefined in every row. "
                "Change the transform, as in log(x + 1)."
            )
        table, outcome = trial.judge(code, reader.live[atom])
        if notes is not None:
            notes += _remarks(label, census, atom)
        if atom not in census.levels:
            return learn_code(code, outcome, table, None, reader.live[atom], [])[0]
        marked = outcome.value if isinstance(outcome.value, Marked) else None
    counts = census.levels[atom]
    whole = counts.coded(ALL_ROWS)
    coded = whole if notes is None else counts.coded(USABLE_ROWS)
    if code is None and whole.totals.sum() + census.gaps.get(label, 0) < census.height:
        raise ValueError(
            f"The column {shown(label)} holds numbers in some partitions, and in "
            f"others values such as {shown(whole.levels[-1])}. Give it one dtype."
        )
    if notes is not None and code is None:
        named = atom in reader.formula.named or atom == reader.formula.response
        screening.check_levels(label, whole, coded, named)
    elif notes is not None and code and not (marked or code.has_text or whole.declared):
        screening.check_levels(label, coded, coded, named=True)
    declared = counts.levels if counts.declared else None
    if marked is not None and marked.levels is not None:
        declared = marked.declared
    contrasts, notes = marked and marked.contrasts, [] if notes is None else notes
    factor = code_levels(label, code, coded.levels, declared, contrasts, notes)
    if code is None:
        note_baseline(label, coded, notes)
    return factor


def _remarks(label: str, census: Census, atom: int) -> list[str]:
    if lost := census.lost[atom]:
        warn(
            f"The term {shown(label)} has no value in {counted(lost, 'row')} where its "
            "columns have one. Those count as missing."
        )
    if not (filled := census.filled[atom]):
        return []
    return [
        f"The term {shown(label)} gives a value to {counted(filled, 'row')} where its "
        "columns lack one."
    ]


def level_shares(encoder: Encoder, census: Census) -> dict[int, Floats]:
    """Each factor's share of the weight by level, as in `unseen.level_shares`."""
    encoding, shares = encoder.spec.encoding, {}
    for atom, factor in encoding.factors.items():
        if factor.levels:
            counts = census.levels[atom]
            found = dict(zip(counts.levels, counts.counts[WEIGHTS], strict=True))
            own = np.array([found[level] for level in factor.levels])
            own = own if atom in encoding.terms else np.ones(len(own))
            shares[atom] = own / own.sum()
    return shares
