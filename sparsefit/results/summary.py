"""The printed report of a result, as text, HTML or a DataFrame."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

from sparsefit._wording import listed

WIDTH = 79
MOST_ROWS = 25


def number(value: float) -> str:
    """Four significant digits, as every summary prints them."""
    return f"{value:.4g}"


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A title, labelled facts, one table and notes.

    It prints as text and renders as HTML in a notebook. Both show at most 25 rows of
    the table; `to_frame` gives all of them.
    """

    title: str
    facts: dict[str, str]
    caption: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The whole table."""
        return self.table.copy()

    def __repr__(self) -> str:
        indent = max(map(len, self.facts), default=0) + 2
        lines = [self.title, ""]
        lines += [
            _wrap(f"{label}:".ljust(indent), text) for label, text in self.facts.items()
        ]
        lines += ["", f"{self.caption}:"]
        if self.table.empty:
            lines.append("(none)")
        else:
            lines.append(self._shown().to_string(float_format=number, na_rep=""))
        if notes := self._footnotes():
            lines += ["", *(_wrap("Note: ", note) for note in notes)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = "".join(
            f'<tr><th style="text-align:left">{html.escape(label)}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for label, text in self.facts.items()
        )
        table = self._shown().to_html(float_format=number, na_rep="")
        notes = "".join(f"<p>Note: {html.escape(n)}</p>" for n in self._footnotes())
        # The classes stop a notebook from reading "$" in a name as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self.title)}</b></p><table>{facts}</table>"
            f"<p>{html.escape(self.caption)}</p>{table}{notes}</div>"
        )

    def _shown(self) -> pd.DataFrame:
        """The first rows, with the first few numbers of a cell that holds many."""
        shown = self.table.head(MOST_ROWS).copy()
        for name, cells in shown.items():
            if len(cells) and isinstance(cells.iloc[0], tuple):
                shown[name] = [listed(each, 4, number) for each in cells]
        return shown

    def _footnotes(self) -> list[str]:
        hidden = len(self.table) - MOST_ROWS
        more = f"{hidden:,} more rows are in summary().to_frame()."
        return [more, *self.notes] if hidden > 0 else list(self.notes)


def _wrap(head: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=head,
        subsequent_indent=" " * len(head),
        max_lines=8,
        break_on_hyphens=False,
    )
