"""What a pass counts of the table: its gaps, its levels and its extremes."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._wording import shown
from sparsefit.formula.computed import incomplete_rows, name_gaps
from sparsefit.formula.operands import unwrap
from sparsefit.formula.transforms import Marked
from sparsefit.partitions.passes import add
from sparsefit.partitions.reader import Reader, Slab
from sparsefit.partitions.trial import Trial, in_one_order
from sparsefit.tables import screening
from sparsefit.tables.levels import Coded
from sparsefit.tables.limits import MAX_DASK_COLUMNS
from sparsefit.tables.rows import check_finite
from sparsefit.tables.table import kind_of

WRAP = 2**64


@dataclass(frozen=True)
class Counted(Coded):
    """Levels that are known by their `totals`, without the rows' codes."""

    totals: Indices

    def counts(self) -> Indices:
        return self.totals


@dataclass(frozen=True)
class LevelCounts:
    """Each level's rows, its usable rows and their weight, as the rows of `counts`."""

    label: str
    levels: list[Any]
    declared: bool
    counts: Floats

    @classmethod
    def of(cls, label: str, coded: Coded, slab: Slab) -> Self:
        size = len(coded.levels) + 1
        codes = slab.used(coded.codes) + 1
        weights = None if slab.weights is None else slab.used(slab.weights)
        used = [np.bincount(codes, each, size)[1:] for each in (None, weights)]
        counts = np.array([coded.counts(), *used], dtype=float)
        return cls(label, coded.levels, coded.declared, counts)._checked()

    def __add__(self, other: Self) -> Self:
        levels = in_one_order(self.levels, other.levels)
        places, counts = (
            {k: j for j, k in enumerate(levels)},
            np.zeros((3, len(levels))),
        )
        for each in self, other:
            counts[:, [places[level] for level in each.levels]] += each.counts
        declared = self.declared or other.declared
        return type(self)(self.label, levels, declared, counts)._checked()

    def _checked(self) -> Self:
        if (count := np.count_nonzero(self.counts[0])) > MAX_DASK_COLUMNS:
            if not self.declared:
                screening.check_numbers_as_text(self.label, self.coded(0))
            raise ValueError(
                f"The factor {shown(self.label)} has {count:,} levels or more, and the "
                f"limit for a Dask DataFrame is {MAX_DASK_COLUMNS:,} columns. Merge "
                "levels, or drop it if it is an identifier."
            )
        return self

    def coded(self, row: int) -> Counted:
        """The levels that occur by one row of `counts`, in their order."""
        present = Coded(np.flatnonzero(self.counts[row]), self.levels, self.declared)
        ordered = present.on(None)
        totals = np.zeros(len(ordered.levels), dtype=np.intp)
        totals[ordered.codes] = self.counts[row, present.codes]
        return Counted(np.array([-1]), ordered.levels, self.declared, totals)


@dataclass(frozen=True)
class Extremes:
    """The least and the greatest values of some things."""

    low: Any
    high: Any

    def __add__(self, other: Self) -> Self:
        return type(self)(np.fmin(self.low, other.low), np.fmax(self.high, other.high))


@dataclass(frozen=True)
class First:
    """Of those that are added up, the first."""

    value: Any

    def __add__(self, other: Self) -> Self:
        return self


@dataclass(frozen=True)
class Census:
    """The counts of all rows, of the `complete` ones and of the `usable` ones.

    Attributes
    ----------
    sizes
        Each partition's usable rows.
    gaps, firsts
        Under a column's name or a term's label: the rows that lack it, and the first.
    filled, lost
        By atom: the usable rows that code gives a value although its columns lack one,
        and the rows that it leaves without although they do not.
    extremes
        Of the usable rows of each column that is read, and of those among them that do
        not hold a placeholder such as -999.
    runs
        For a column that may number the rows: its entries, those that are not whole,
        their sum and sum of squares modulo `WRAP`, and their extremes.
    """

    height: int
    complete: int
    usable: int
    sizes: dict[int, int]
    extremes: Extremes
    gaps: dict[str, int] = field(default_factory=dict)
    firsts: dict[str, First] = field(default_factory=dict)
    levels: dict[int, LevelCounts] = field(default_factory=dict)
    trials: dict[int, Trial | None] = field(default_factory=dict)
    filled: dict[int, int] = field(default_factory=dict)
    lost: dict[int, int] = field(default_factory=dict)
    runs: dict[int, tuple[Any, ...]] = field(default_factory=dict)

    def __add__(self, other: Self) -> Self:
        names = (each.name for each in fields(self))
        return type(self)(*(add(getattr(self, k), getattr(other, k)) for k in names))


def count(reader: Reader, number: int, slab: Slab) -> Census:
    """The census of one slab of the partition of this number."""
    table, usable = slab.table, int(slab.usable.sum())
    extremes = _extremes(slab) if reader.only is None else Extremes(0, 0)
    census = Census(
        table.height, int(slab.complete.sum()), usable, {number: usable}, extremes
    )
    gaps = {}
    for position in [*slab.bare.numeric[slab.bare.scan[2] > 0], *slab.bare.gaps]:
        gaps[table.names[position]] = table.missing(position)
    for position in slab.bare.gaps:
        name = table.names[position]
        screening.check_kind(name, table.kind(position), table.series(position))
        census.levels[reader.plain[name]] = LevelCounts.of(
            name, table.coded(position), slab
        )
    for atom, outcome in slab.outcomes.items():
        code = reader.code[atom]
        own = name_gaps(code, table, outcome.gaps)
        gaps |= {name: gaps.get(name, False) | each for name, each in own.items()}
        census.lost[atom] = int(own[code.label].sum()) * outcome.whole
        census.filled[atom] = int((incomplete_rows(code, table) & slab.usable).sum())
        census.trials[atom] = Trial.of(code, table, outcome)
        if (coded := _levels(code.label, outcome.value)) is not None:
            codes = np.where(outcome.gaps, -1, coded.codes)
            coded = Coded(codes, coded.levels, coded.declared)
            census.levels[atom] = LevelCounts.of(code.label, coded, slab)
    for name, lacking in gaps.items():
        if lacking.any():
            census.gaps[name] = int(lacking.sum())
            where = f"{table.row(lacking.argmax())} of partition {number}"
            census.firsts[name] = First(where)
    for position in slab.bare.numeric.tolist():
        if screening.may_number_rows(name := table.names[position]):
            census.runs[reader.plain[name]] = _run(table.floats(position))
    return census


def _levels(label: str, value: Any) -> Coded | None:
    """The levels in what code gave, unless it gave numbers."""
    column = unwrap(value)
    if not isinstance(value, Marked):
        if not isinstance(value, pd.Series) or (kind := kind_of(value)) == "number":
            return None
        screening.check_kind(label, kind, value)
    try:
        return Coded.of(column)
    except TypeError:
        raise ValueError(
            f"The term {shown(label)} holds values such as {shown(column.iloc[0])}, "
            "which cannot be levels. Convert them to text."
        ) from None


def _extremes(slab: Slab) -> Extremes:
    columns, found = slab.columns, np.full((2, 2, slab.table.width), np.nan)
    if slab.usable.any():
        numbers = columns.numbers.take(slab.rows)
        scan = columns.scan if slab.rows is None else numbers.scan()
        check_finite(slab.table, columns.numeric, numbers, scan)
        found[:, :, columns.numeric] = scan[:2, None]
        marked = np.isin(scan[:2] * [[-1], [1]], screening.PLACEHOLDERS)
        for place in np.flatnonzero(marked.any(axis=0)):
            values = numbers.column(place)
            values[np.isin(values, scan[:2, place][marked[:, place]])] = np.nan
            ends = np.fmin.reduce(values), np.fmax.reduce(values)
            found[:, 1, columns.numeric[place]] = ends
    return Extremes(*found)


def _run(values: Floats) -> tuple[Any, ...]:
    values = values[~np.isnan(values)]
    whole = values[(values == values.round()) & (np.abs(values) < 2**53)]
    numbers = whole.astype(np.int64).view(np.uint64)
    ends = Extremes(values.min(initial=np.inf), values.max(initial=-np.inf))
    sums = int(numbers.sum()), int((numbers * numbers).sum())
    return len(values), len(values) - len(whole), *sums, ends


def counts_up(run: tuple[Any, ...]) -> bool:
    """Whether a column has the extremes and the sums of consecutive whole numbers."""
    size, broken, total, squares, ends = run
    if broken or not size or ends.high - ends.low != size - 1:
        return False
    low, high = int(ends.low) - 1, int(ends.high)
    own = [(k * (k + 1) // 2, k * (k + 1) * (2 * k + 1) // 6) for k in (low, high)]
    return not any(
        (b - a - found) % WRAP
        for a, b, found in zip(*own, (total, squares), strict=True)
    )
