"""A few rows of some code, which show its coding and whether it treats rows singly."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._wording import shown
from sparsefit.formula.computed import compute_code, incomplete_rows, own_columns
from sparsefit.formula.evaluation import Outcome, run
from sparsefit.formula.expression import Expression, free_names
from sparsefit.formula.operands import gaps_in, unwrap
from sparsefit.tables.dtypes import pack_dtype
from sparsefit.tables.table import Table, as_floats, kind_of

SPACED, MOST_PIECES = 8, 12  # rows from a slab, and slabs


def unlearnable(label: str, reason: str) -> ValueError:
    return ValueError(
        f"The term {shown(label)} cannot be learned in passes over a Dask DataFrame: "
        f"{reason.rstrip('.')}. Compute it as a column first. docs/cluster.md lists "
        "what can be learned."
    )


def in_one_order(first: list[Any], second: list[Any]) -> list[Any]:
    """The categories of two partitions, as one column of both would have them."""
    both = list(dict.fromkeys(first + second))
    for each in first, second:
        if len(each) == len(both):
            return each
    try:
        in_order = first == sorted(first) and second == sorted(second)
        return sorted(both) if in_order else both
    except TypeError:
        return both


@dataclass(frozen=True)
class Trial:
    """Rows of code's columns, with the values that it gave them among their neighbours.

    `categories` are those of the categorical columns, over all the rows.
    """

    pieces: list[tuple[pd.DataFrame, pd.DataFrame]]
    categories: dict[str, list[Any]]

    @classmethod
    def of(cls, code: Expression, table: Table, outcome: Outcome) -> Self | None:
        if outcome.value is None:
            return None
        values = _as_frame(outcome.value)
        sound, marks = ~outcome.gaps & ~gaps_in(outcome.value), np.zeros(table.height)
        if kind_of(values.iloc[:, 0]) == "number":
            sound &= np.isfinite(marks := as_floats(values.iloc[:, 0]))
        if not len(rows := np.flatnonzero(sound)):
            return None
        # Code may take from other rows only at the extremes, or where it fills gaps.
        extremes = rows[[marks[rows].argmin(), marks[rows].argmax()]]
        filled = rows[incomplete_rows(code, table)[rows]][:2]
        chosen = np.r_[extremes, filled, rows[:: -(-len(rows) // SPACED)]]
        columns = {code.columns[k]: v for k, v in own_columns(code, table).items()}
        few = {k: v.take(chosen).reset_index(drop=True) for k, v in columns.items()}
        categories = {
            name: each.cat.categories.tolist()
            for name, each in columns.items()
            if kind_of(each) == "category"
        }
        frame = pd.DataFrame(few, pd.RangeIndex(len(chosen)))
        return cls([(frame, values.take(chosen))], categories)

    def __add__(self, other: Self) -> Self:
        pieces = self.pieces + other.pieces
        categories = {
            name: in_one_order(own, other.categories.get(name, []))
            for name, own in self.categories.items()
        }
        return type(self)(pieces[:: -(-len(pieces) // MOST_PIECES)], categories)

    def judge(self, code: Expression, live: Mapping[str, Any]) -> tuple[Table, Outcome]:
        """The rows and what code gives on them. Its columns' dtypes are noted in it.

        It is refused if those rows get other values together, or alone, than they did.
        """
        frames = [self._with_all_categories(frame) for frame, _ in self.pieces]
        table = Table(pd.concat(frames, ignore_index=True))
        expected = np.vstack([values.to_numpy(object) for _, values in self.pieces])
        columns, index = own_columns(code, table), table.frame.index
        assert code.dtypes is not None
        code.dtypes.update({k: pack_dtype(each) for k, each in columns.items()})
        _check_summaries(code, table, live)
        firsts = np.cumsum([0, *map(len, frames[:-1])])
        singles = np.unique(np.minimum(firsts[:, None] + np.arange(4), len(index) - 1))
        for rows in [*singles[:, None][: 0 if code.is_standard else None], index]:
            given = {alias: each.take(rows) for alias, each in columns.items()}
            try:
                outcome = run(code, given, index[rows], live)
            except ValueError:
                outcome = Outcome(None, np.ones(1, dtype=bool))
            if outcome.gaps.any() or not _agree(outcome.value, expected, rows):
                raise unlearnable(code.label, "a row's value depends on the other rows")
        return table, outcome

    def _with_all_categories(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.copy()
        for name, levels in self.categories.items():
            frame[name] = frame[name].astype("category").cat.set_categories(levels)
        return frame


def _as_frame(value: Any) -> pd.DataFrame:
    value = unwrap(value)
    if isinstance(value, dict):
        value = {name: np.asarray(each) for name, each in value.items()}
    return pd.DataFrame(value)


def _agree(value: Any, expected: Any, rows: Any) -> bool:
    found, wanted = _as_frame(value).to_numpy(object), expected[rows]
    if found.shape != wanted.shape or (found == wanted).all():
        return found.shape == wanted.shape
    try:
        spread = np.ptp(expected.astype(float))
        return np.allclose(
            found.astype(float), wanted.astype(float), 1e-6, 1e-9 * spread
        )
    except (TypeError, ValueError):
        return False


def _check_summaries(code: Expression, table: Table, live: Mapping[str, Any]) -> None:
    """Refuse a summary of a column that was not learnt, and so differs by partition."""
    fresh = replace(code, state={}, summaries={}, dtypes={})
    try:
        compute_code(fresh, table, live, np.ones(table.height, dtype=bool))
    except ValueError:  # so few rows may not do for a transform
        return

    def holds(key: str, place: int) -> bool:
        first, last = map(int, key.split(":"))
        return first <= place < last

    for name in free_names(ast.parse(code.source, mode="eval")):
        if name.id in code.columns:
            now, learnt = (
                any(holds(key, name.col_offset) for key in each.summaries)
                for each in (fresh, code)
            )
            if now and not learnt:
                column = code.columns[name.id]
                raise unlearnable(
                    code.label, f"its summary of {column!r} needs all rows at once"
                )
