"""The first passes: from a formula and a Dask DataFrame to a coding and moments."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sparsefit._arrays import Floats
from sparsefit._wording import listed, shown
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample
from sparsefit.formula.build import check_survival
from sparsefit.formula.parser import Parser
from sparsefit.formula.scope import caller_variables
from sparsefit.partitions.census import Census, Extremes, count
from sparsefit.partitions.coding import check_rows, encoder_of, unwanted_columns
from sparsefit.partitions.learning import find_sites, learn
from sparsefit.partitions.moments import Moments
from sparsefit.partitions.passes import Partitions
from sparsefit.partitions.reader import Encoder, Reader, changed
from sparsefit.tables.limits import check_dask_size
from sparsefit.tables.rows import find_argument
from sparsefit.tables.table import Table


@dataclass(frozen=True)
class Totals:
    """The `moments` of the model matrix and of a working response, and more sums.

    `responses` has the extremes of the whole responses, and of the others.
    `trials` counts the slabs whose weights count trials, with a deviance `within` rows.
    """

    moments: Moments
    responses: Extremes
    log_weights: float
    trials: int
    within: float

    def __add__(self, other: "Totals") -> "Totals":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Totals(*(a + b for a, b in pairs))

    @property
    def examples(self) -> Floats:
        """Responses that show all that a family asks about their kind."""
        values = np.r_[self.responses.low, self.responses.high]
        return values[~np.isnan(values)]


@dataclass(frozen=True)
class Survey:
    encoder: Encoder
    census: Census
    totals: Totals
    notes: list[str]


def working_matrix(sample: Sample, family: Family) -> Floats:
    """The model matrix, and then a linear predictor that is near the response."""
    y = sample.y if family.least_squares else family.guess(sample.y)
    y = y if sample.offset is None else y - sample.offset
    if not (width := len(sample.spec.columns)):
        return y[:, None].copy()
    matrix = sample.raw.select(np.arange(width + 1) % width).to_array()
    matrix[:, -1] = y
    return matrix


def parse(text: str, data: Any, weights: Any, offset: Any) -> tuple[Parser, Reader]:
    """Read a formula against the table's names, before any row is read."""
    truths = np.flatnonzero(list(map(types.is_bool_dtype, data.dtypes)))
    table = Table.blank(data.columns, data.index.name, truths)
    given = {"weights": weights, "offset": offset}
    at = {k: find_argument(table, k, v) for k, v in given.items() if v is not None}
    parser = Parser(table, caller_variables())
    formula = parser.read(text, outside_dot=at.values())
    check_survival(formula, ["numbers"])
    if outside := table.names[table.width :]:
        raise ValueError(
            f"The formula takes {listed(outside)} from your variables, whose rows "
            "cannot be matched with a Dask DataFrame's. Add it to data as a column."
        )
    reader = Reader(
        table.names,
        formula,
        parser.expressions,
        parser.live,
        at.get("weights"),
        at.get("offset"),
    )
    table.check_unique(np.array([table.positions[name] for name in reader.needed]))
    check_dask_size(len(formula.terms))
    unlearnt = frozenset(site.atom for site in find_sites(reader))
    return parser, replace(reader, unlearnt=unlearnt)


def survey(
    partitions: Partitions,
    text: str,
    parser: Parser,
    reader: Reader,
    family: Family,
    missing: str,
) -> Survey:
    """Usually one pass over the factors and the code, and one over all that is used.

    The coding is guessed from the first. The second shows whether dropped rows or
    columns change it, and only then is it repeated.
    """
    code = partial(encoder_of, text, parser, kinds={family.kind})
    notes, blank, preview, relearnt = [], reader, None, False
    while True:
        if not (reader.formula.terms or reader.formula.intercept):
            raise ValueError("The formula has no terms and no intercept. Add one.")
        reader, seen = learn(partitions, reader)
        if preview is None or reader.expressions is not blank.expressions:
            preview = _preview(partitions, reader)
        guess = None
        if not reader.unlearnt:
            with suppress(ValueError):  # It may be the fault of rows that are dropped.
                guess = code(reader, preview)
        census, totals = _pass(partitions, reader, guess, family)
        unwanted, remarks = unwanted_columns(reader, census)
        if unwanted:
            reader = blank = blank.without(unwanted)
            notes += remarks
        elif relearnt or seen <= {census.usable} or not census.usable:
            break
        else:  # Code has dropped or filled other rows than its columns lack.
            relearnt = True
    notes += remarks + check_rows(reader, census, missing)
    encoder = code(reader, census, notes=notes)
    if guess is None or _levels(guess) != _levels(encoder):
        totals = _pass(partitions, reader, encoder, family)[1]
    if totals is None or totals.moments.count != census.usable:
        raise changed()
    _check_sizes(encoder, census, totals)
    return Survey(encoder, census, totals, notes)


def _levels(encoder: Encoder) -> dict[int, Any]:
    return {atom: each.levels for atom, each in encoder.factors.items()}


def _preview(partitions: Partitions, reader: Reader) -> Census:
    """The census of just the atoms that have a coding to learn."""
    dtypes = list(partitions.data.dtypes)
    atoms = [a for a in reader.atoms if a < 0 or dtypes[a].kind not in "biuf"]
    if not atoms:
        return Census(0, 0, 0, {}, Extremes(0, 0))
    return _pass(partitions, replace(reader, only=atoms), None, None)[0]


def _pass(
    partitions: Partitions, reader: Reader, encoder: Encoder | None, family: Any
) -> tuple[Census, Totals]:
    width = len(reader.needed) + (len(encoder.spec.columns) if encoder else 0)
    job = partial(_job, reader, encoder, family)
    purpose = "products" if encoder else "levels"
    if (found := partitions.tally(job, reader.needed, width, purpose)) is None:
        raise ValueError(
            "data has no rows. Check the filter or the files that made it."
        )
    return found


def _job(
    reader: Reader,
    encoder: Encoder | None,
    family: Family,
    number: int,
    frames: Iterator[pd.DataFrame],
) -> Iterator[tuple[Census, Totals | None]]:
    for slab in map(reader.read, frames):
        census, totals = count(reader, number, slab), None
        if encoder is not None and census.usable and encoder.suits(slab):
            totals = _totals(encoder.sample(slab), family)
        yield census, totals


def _totals(sample: Sample, family: Family) -> Totals:
    y, weights = sample.y, weights_of(sample)
    family.check(sample.spec.response, y)
    whole = y == np.floor(y)
    ends = [
        (v.min(), v.max()) if len(v) else (np.nan,) * 2 for v in (y[whole], y[~whole])
    ]
    within, zero = 0.0, np.zeros((1, len(y)))
    if outcomes := family.outcomes(sample):
        within = sum(family.loss(*each).deviances(zero)[0] for each in outcomes)
        within -= family.loss_of(sample).deviances(zero)[0]
    return Totals(
        Moments.of(working_matrix(sample, family), weights),
        Extremes(*np.transpose(ends)),
        0.0 if sample.weights is None else float(np.log(weights).sum()),
        bool(outcomes),
        within,
    )


def _check_sizes(encoder: Encoder, census: Census, totals: Totals) -> None:
    """Refuse columns whose squares have left the range of double precision."""
    spec, squares = encoder.spec, totals.moments.products.diagonal()
    names = [*spec.columns, spec.response]
    odd = [names[j] for j in np.flatnonzero(~(squares < 1e290))]
    spans = census.extremes.high[0] - census.extremes.low[0]
    odd += [
        encoder.reader.needed[j] for j in np.flatnonzero((spans > 0) & (spans < 1e-140))
    ]
    for name in odd:
        raise ValueError(
            f"The column {shown(name)} is too far from 1 in size for its squares to be "
            "added up over partitions. Change its units."
        )
