"""The printed report of a result, as text, HTML, LaTeX, CSV or a DataFrame."""

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sparsefit._wording import listed

WIDTH = 79
MOST_ROWS = 25
LATEX = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "\n": " ",
    # At the start of a row these would be read as arguments of the line break.
    "[": "{[}",
    "*": "{*}",
}


def number(value: float) -> str:
    """Four significant digits, as every summary prints them."""
    return f"{value:.4g}"


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A title, labelled facts, one table and notes.

    It prints as text and renders as HTML in a notebook. A table of more than 25 rows
    gives way to the first rows of the `digest`, which has a line for each term, the
    most important first. `to_frame` and `as_csv` have the whole table.
    """

    title: str
    facts: dict[str, str]
    caption: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    digest: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """The whole table."""
        return self.table.copy()

    def as_text(self) -> str:
        """The report as it prints."""
        caption, table, notes = self._shown()
        indent = max(map(len, self.facts), default=0) + 2
        lines = [self.title, ""]
        lines += [
            _wrap(f"{label}:".ljust(indent), text) for label, text in self.facts.items()
        ]
        lines += ["", f"{caption}:", "(none)" if table.empty else table.to_string()]
        if notes:
            lines += ["", *(_wrap("Note: ", note) for note in notes)]
        return "\n".join(lines)

    def as_html(self) -> str:
        """The report as a fragment of HTML."""
        caption, table, notes = self._shown()
        facts = "".join(
            f'<tr><th style="text-align:left">{html.escape(label)}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for label, text in self.facts.items()
        )
        ending = "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
        # The classes stop a notebook from reading "$" in a name as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self.title)}</b></p><table>{facts}</table>"
            f"<p>{html.escape(caption)}</p>{table.to_html()}{ending}</div>"
        )

    def as_latex(self) -> str:
        """The report as a fragment of LaTeX that needs no package."""
        caption, table, notes = self._shown()
        parts = [
            rf"\textbf{{{_latex(self.title)}}}",
            _tabular(r"lp{0.7\linewidth}", list(self.facts.items())),
            _latex(caption),
            _tabular("l" + "r" * table.shape[1], [["", *table]], _rows(table)),
            *(f"Note: {_latex(note)}" for note in notes),
        ]
        return "\n\n\\medskip\n".join(rf"\noindent {part}" for part in parts) + "\n"

    def as_csv(self) -> str:
        """The facts, the whole table with every digit, and the notes."""
        rows: list[Any] = [[self.title], *self.facts.items(), []]
        rows += [[self.caption, *self.table], *_rows(self.table), []]
        rows += [["Note", note] for note in self.notes]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([part for cell in row for part in _csv(cell)] for row in rows)
        return text.getvalue()

    __repr__, _repr_html_ = as_text, as_html

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        """The caption, the table's first rows as text, and the notes."""
        caption, table, notes = self.caption, self.table, list(self.notes)
        if len(table) > MOST_ROWS:
            more = f"{len(table) - MOST_ROWS:,} more rows are"
            if self.digest is not None:
                caption, table = "Terms, the most important first", self.digest
                more = f"All {len(self.table):,} rows of the table are"
                if len(table) > MOST_ROWS:
                    more = f"{len(table) - MOST_ROWS:,} more rows, a term each, are "
                    more += "left out. The whole table is"
            notes.insert(0, f"{more} in summary().to_frame().")
        return caption, table.head(MOST_ROWS).astype(object).map(_cell), notes


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return listed(value, 4, number)
    if pd.isna(value):
        return ""
    return number(value) if isinstance(value, float) else str(value)


def _rows(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples(name=None))


def _latex(text: Any) -> str:
    return str(text).translate(str.maketrans(LATEX))


def _tabular(columns: str, *blocks: list[Any]) -> str:
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    for rows in blocks:
        lines += [*(" & ".join(map(_latex, row)) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _csv(value: Any) -> list[Any]:
    """Cells that a spreadsheet will not run as formulas."""
    if isinstance(value, tuple):
        return [cell for each in value for cell in _csv(each)]
    if isinstance(value, str):
        return [f"'{value}" if re.match(r"\s*[-+=@]|[\t\r]", value) else value]
    return ["" if pd.isna(value) else value]


def _wrap(head: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=head,
        subsequent_indent=" " * len(head),
        max_lines=8,
        break_on_hyphens=False,
    )
