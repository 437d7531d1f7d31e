"""Signs that a file was misread, so that a message can name the cause."""

import re

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit._runtime import warn
from sparsefit._wording import listed, nearest, quoted, shown
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.table import Table

UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)*|")
SEPARATORS = {
    ";": 'sep=";"',
    "\t": r'sep="\t"',
    "|": 'sep="|"',
    ",": 'sep=","',
    " ": r'sep=r"\s+"',
}


def unknown_column(table: Table, name: str, remedy: str = "") -> ValueError:
    """The error for a name that is not in the table, with the likeliest cause."""
    names = table.names[: table.width]
    problem = f"{shown(name)} is not a column of data."
    if name in map(str, table.frame.index.names) and name != "None":
        return ValueError(f"{problem} It is in the index: use data.reset_index().")
    if cause := _misread(table, name):
        return ValueError(f"{problem} {cause}")
    if (close := nearest(name, names)) is None:
        return ValueError(
            f"{problem} Its columns are {listed(names, 8) or 'none'}.{remedy}"
        )
    advice = f"Did you mean {shown(close)}?"
    if close != close.strip():
        advice += " Strip the spaces with data.columns = data.columns.str.strip()."
    elif quoted(close) != close:
        advice += f" In a formula, write it as {quoted(close)}."
    return ValueError(f"{problem} {advice}{remedy}")


def _misread(table: Table, name: str) -> str | None:
    def holds_name(cell: object, separator: str) -> bool:
        pieces = [piece.strip(" \"'") for piece in str(cell).split(separator)]
        return len(pieces) > 1 and name in pieces

    if table.width and table.names[0].startswith("sep="):
        return (
            f"The file starts with the line {shown(table.names[0])}: read it with "
            "pandas.read_csv(..., skiprows=1) and that separator."
        )
    for separator, option in SEPARATORS.items():
        # Commas and spaces are common in the labels of a table that was read well.
        labels = table.names if separator in ";\t" or table.width == 1 else []
        if any(holds_name(label, separator) for label in labels):
            if separator == ";" and _has_commas(table):
                option += ', decimal=","'
            return (
                f"The header was not split at {shown(separator)}: read the file with "
                f"pandas.read_csv(..., {option})."
            )
    texts = [j for j in range(min(table.width, 1000)) if table.kind(j) == "text"]
    top = table.frame.iloc[:10, table.places[texts]]
    for label, cells in zip(top.index, top.to_numpy(object), strict=True):
        for cell in (*(label if isinstance(label, tuple) else [label]), *cells):
            if isinstance(cell, str) and (
                cell.strip() == name or holds_name(cell, ";")
            ):
                return (
                    "It stands in one of the first rows, so the file seems to have a "
                    "title above its header: skip those lines with "
                    "pandas.read_csv(..., skiprows=...)."
                )
    if table.width > 1 and all(
        re.fullmatch(r"-?\d+\.\d+(\.\d+)?|-?\d+", label) for label in table.names
    ):
        return (
            f"The labels are numbers ({listed(table.names, 3)}). Write one in backticks"
            ", or, if the file has no header, use pandas.read_csv(..., names=[...])."
        )
    return None


def _has_commas(table: Table) -> bool:
    """Whether read_csv found more commas in the rows than in the header."""
    index = table.frame.index
    return index.nlevels > 1 or (index.dtype.kind == "O" and len(index) > 0)


def check_totals(table: Table, positions: Indices, numbers: RawMatrix) -> list[str]:
    """Warn if the last row in use holds the sums of the others."""
    height, count = numbers.shape
    if height < 6 or count < 2:
        return []
    few = numbers.select(slice(0, 20))
    tail = few.take(np.arange(max(0, height - 50), height)).to_array()
    before, last = tail[:-1], tail[-1]
    totals = []
    for place in np.flatnonzero(np.abs(last) / 3 > np.abs(before).max(axis=0)):
        if np.isclose((few.column(place)[:-1] / last[place]).sum(), 1, rtol=1e-6):
            totals.append(table.names[positions[place]])
    if len(totals) < 2:
        return []
    message = (
        f"The last row holds the sums of the others in {listed(totals)}. If it is a "
        "row of totals, remove it with data.iloc[:-1]."
    )
    warn(message)
    return [message]


def check_alignment(table: Table) -> None:
    """Catch the shift that a delimiter at the end of each data line causes.

    read_csv then takes the first column for the index, gives every other column its
    left neighbour's name and leaves the last one empty.
    """
    index, last = table.frame.index, table.width - 1
    if last < 1 or index.names[0] is not None or UNNAMED.fullmatch(table.names[last]):
        return
    if isinstance(index, pd.RangeIndex) and index.start == 0:
        return
    if not table.missing(last).all():
        return
    message = (
        f"The last column, {shown(table.names[last])}, is empty and the index holds "
        f"values such as {table.row(0)}. If the lines of the file end in a delimiter, "
        "every column has its neighbour's name: read it with "
        "pandas.read_csv(..., index_col=False). Otherwise drop the empty column."
    )
    # Row numbers and names are common as an index, and measurements are not.
    if index.dtype.kind == "f":
        raise ValueError(message)
    warn(message)
