"""Which rows of a table can be used, and the checks of the numbers in them."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas.api import types

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._runtime import warn
from sparsefit._wording import counted, listed, shown
from sparsefit.tables.damage import unknown_column
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.table import Table


@dataclass(frozen=True)
class ColumnsInUse:
    """The columns of a table that a fit reads, after one pass over them.

    `numbers` holds those at the positions `numeric`, and `scan` their minima, maxima
    and counts of NaN. `gaps` marks the missing entries of each of the others.
    """

    numeric: Indices
    numbers: RawMatrix
    scan: Floats
    gaps: dict[int, Mask]

    def empty(self, height: int) -> Indices:
        """The positions of the columns that have no value at all."""
        blank = [position for position, gaps in self.gaps.items() if gaps.all()]
        return np.array([*self.numeric[self.scan[2] == height], *blank], dtype=np.intp)

    def incomplete(self) -> Mask:
        """The rows that lack a value."""
        found = self.numbers.select(np.flatnonzero(self.scan[2])).incomplete_rows()
        for gaps in self.gaps.values():
            found |= gaps
        return found

    def without(self, unwanted: set[int]) -> "ColumnsInUse":
        places = np.flatnonzero(~np.isin(self.numeric, list(unwanted)))
        gaps = {key: each for key, each in self.gaps.items() if key not in unwanted}
        numbers = self.numbers.select(places)
        return ColumnsInUse(self.numeric[places], numbers, self.scan[:, places], gaps)


def read_columns(table: Table, positions: Indices) -> ColumnsInUse:
    is_number = table.are_numbers(positions)
    numbers = table.numbers(positions[is_number])
    gaps = {each: table.missing(each) for each in positions[~is_number].tolist()}
    return ColumnsInUse(positions[is_number], numbers, numbers.scan(), gaps)


def find_argument(table: Table, argument: str, value: Any) -> int:
    """The position of the weights or the offset, given as a label or as an array."""
    if types.is_list_like(value):
        position = table.add(argument, value, findable=False)
    elif str(value) in table.positions:
        position = table.positions[str(value)]
    elif isinstance(value, str):
        remedy = f" {argument} must be the name of a column, or an array."
        raise unknown_column(table, value, remedy)
    else:
        raise TypeError(
            f"{argument} must be the name of a column or an array with a value for "
            f"each row, not {shown(value)}."
        )
    table.check_unique(np.array([position]))
    check_numbers(table, np.array([position]), f"is the {argument}")
    return position


def check_numbers(table: Table, positions: Indices, role: str) -> None:
    """Refuse a column that does not hold numbers although its `role` needs them."""
    for position in positions[~table.are_numbers(positions)]:
        values = table.series(position)[~table.missing(position)].tolist()
        if not values:
            continue
        odd = (each for each in values if not str(each).lstrip("-")[:1].isdigit())
        example = next(odd, values[0])
        raise ValueError(
            f"The column {shown(table.names[position])} {role}, but holds values such "
            f"as {shown(example)}, of dtype {table.series(position).dtype}. Convert it "
            "with pandas.to_numeric."
        )


def check_finite(
    table: Table, positions: Indices, matrix: RawMatrix, scan: Floats | None = None
) -> None:
    """Refuse infinities in the `matrix` of the table's columns at `positions`."""
    low, high, _ = matrix.scan() if scan is None else scan
    for place in np.flatnonzero((low == -np.inf) | (high == np.inf)):
        rows = np.flatnonzero(np.isinf(matrix.column(place)))
        first = rows[0] if matrix.rows is None else matrix.rows[rows[0]]
        raise ValueError(
            f"The column {shown(table.names[positions[place]])} is infinite in "
            f"{counted(len(rows), 'row')}, first in row {table.row(first)}. Drop those "
            "rows, or mark them as missing with .replace([np.inf, -np.inf], np.nan)."
        )


def note_gaps(
    counts: dict[str, int],
    lost: int,
    height: int,
    columns: Container[str],
    first_gap: Callable[[str], str],
    missing: str,
) -> list[str]:
    """The note on the `lost` rows, or an error if they must not or cannot be dropped.

    `counts` has the gaps of some `columns`, and of terms.
    """
    if not counts:
        return []
    worst = sorted(counts, key=lambda name: -counts[name])
    top, names = worst[0], listed(worst)
    name = f"{'column' if top in columns else 'term'} {shown(top)}"
    if counts[top] == height:
        raise ValueError(f"The {name} is empty. Fill it in or leave it out.")
    if missing == "raise":
        raise ValueError(
            f"The {name} is missing in {counted(counts[top], 'row')}, first in row "
            f"{first_gap(top)}. Fill in the values, or use missing='drop'."
        )
    if lost == height:
        raise ValueError(
            f"No row is complete: each lacks a value in one of {names}. Leave out "
            "the columns with the most gaps, which come first, or fill them in."
        )
    note = f"Dropped {counted(lost, 'row')} with missing values in {names}."
    if 2 * lost > height:
        warn(f"{note} That is most of the {height:,} rows.")
    return [note]


def usable_rows(
    table: Table,
    columns: ColumnsInUse,
    computed: dict[str, Mask],
    weights: int | None,
    missing: str,
) -> tuple[Indices | None, list[str]]:
    """The complete rows of positive weight, or None for all, and notes on the rest.

    `computed` has the gaps in the results of code, under the names of their causes.
    """
    places = np.flatnonzero(columns.scan[2])
    found = dict(zip(columns.numeric[places], columns.scan[2, places], strict=True))
    found |= {position: gaps.sum() for position, gaps in columns.gaps.items()}
    position_of = {table.names[position]: position for position in found}
    counts = {name: gaps.sum() for name, gaps in computed.items()}
    counts |= {name: found[position] for name, position in position_of.items()}
    counts = {name: int(count) for name, count in counts.items() if count}
    unusable = columns.incomplete()
    for gaps in computed.values():
        unusable |= gaps

    def first_gap(name: str) -> str:
        own = name in position_of
        return table.row(
            (table.missing(position_of[name]) if own else computed[name]).argmax()
        )

    lost, names = (
        int(unusable.sum()),
        {*position_of, *(counts.keys() & table.positions.keys())},
    )
    notes = note_gaps(counts, lost, table.height, names, first_gap, missing)

    if weights is not None:
        values = np.where(unusable, np.nan, table.floats(weights))
        if (values < 0).any():
            first_row = (values < 0).argmax()
            raise ValueError(
                f"The weights must not be negative, but {shown(table.names[weights])} "
                f"is {values[first_row]:g} in row {table.row(first_row)}."
            )
        if not (values > 0).any():
            raise ValueError("The weights are all zero, so there is nothing to fit.")
        if (zero := values == 0).any():
            notes.append(f"Dropped {counted(int(zero.sum()), 'row')} of weight zero.")
            unusable |= zero
    return (np.flatnonzero(~unusable) if unusable.any() else None), notes
