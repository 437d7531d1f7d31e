"""Running the code of a term.

Code sees the user's own columns, whole, and what it returns decides which rows are
missing. Stateful transforms learn from the rows that are kept. Every summary of a
column keeps its training value.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Mask
from sparsefit._storage import pack_object, unpack_object
from sparsefit._wording import shown
from sparsefit.formula.expression import Expression, free_names
from sparsefit.formula.operands import (
    call_stateful,
    compute_exactly,
    gaps_in,
    in_days,
    is_per_row,
    on_rows,
    spread,
)
from sparsefit.formula.transforms import FUNCTIONS, Marked
from sparsefit.tables.dtypes import as_doubles

OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
}
OPERATORS |= {ast.Div: "truediv", ast.FloorDiv: "floordiv", ast.Mod: "mod"}
REPEATED = ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.DictComp
HOOKS = {"_call", "_operate", "_observe", "_recall"}
TESTS_FOR_GAPS = re.compile(r"\b((is|not)(na|null)|isnan|isfinite)\b|\bna=")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What code returned: a Series, a Marked one, or several columns.

    `gaps` marks the rows that have no value. An undefined one, such as the logarithm of
    a negative number, is an error and not a gap. The code ran on `whole` columns unless
    it failed on them.
    """

    value: Any
    gaps: Mask
    whole: bool = True


class _Instrument(ast.NodeTransformer):
    """Route calls and arithmetic through a run, and show it each part's value.

    Stored results hold state under the calls' numbers, so their order must stay.
    """

    def __init__(self, expression: Expression) -> None:
        self.expression, self.calls, self.depth = expression, 0, 0
        self.free = set(free_names(tree := ast.parse(expression.source, mode="eval")))
        self.tree = ast.fix_missing_locations(self.visit(tree))

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.JoinedStr):
            return node
        names = list(free_names(node))
        is_part = (
            isinstance(node, ast.expr)
            and not isinstance(node, ast.Starred | ast.Slice | ast.Tuple | ast.Lambda)
            and any(name.id in self.expression.columns for name in names)
            and self.free.issuperset(names)
        )
        self.depth += isinstance(node, REPEATED)
        self.generic_visit(node)
        self.depth -= isinstance(node, REPEATED)
        new: Any = node
        # Calls in a lambda or a comprehension run many times, so have no one state.
        if isinstance(node, ast.Call) and not self.depth:
            self.calls += 1
            new = _invoke("_call", self.calls, node.func, *node.args)
            new.keywords = node.keywords
        elif isinstance(node, ast.BinOp) and type(node.op) in OPERATORS:
            new = _invoke("_operate", OPERATORS[type(node.op)], node.left, node.right)
        if not is_part:
            return new
        assert isinstance(node, ast.expr)
        key = _key(node)
        if key in self.expression.summaries:
            return _invoke("_recall", key)
        return _invoke("_observe", key, new)


def compiled_tree(expression: Expression) -> ast.Expression:
    """The code as it runs, with calls to the `HOOKS`."""
    return _Instrument(expression).tree


def _key(node: ast.expr) -> str:
    """A part's place in the source."""
    return f"{node.col_offset}:{node.end_col_offset}"


def _invoke(function: str, first: Any, *args: Any) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), [ast.Constant(first), *args], [])


class _Run:
    """One evaluation. It learns if it is told which rows are `kept`."""

    def __init__(
        self, expression: Expression, index: pd.Index, kept: Mask | None
    ) -> None:
        self.expression, self.index, self.kept = expression, index, kept
        self.values: dict[str, Any] = {}
        self.undefined = np.zeros(len(index), dtype=bool)
        self.unknown = np.zeros(len(index), dtype=bool)

    def evaluate(self, names: Mapping[str, Any]) -> Any:
        expression = self.expression
        if self.kept is not None:
            expression.state.clear()
            expression.summaries.clear()
        summaries = {k: unpack_object(v) for k, v in expression.summaries.items()}
        hooks = {
            "_call": self._call,
            "_operate": lambda name, *sides: self._math(getattr(operator, name), sides),
            "_observe": self._observe,
            "_recall": summaries.__getitem__,
        }
        code = compile(compiled_tree(expression), "<formula>", "eval")
        with np.errstate(all="ignore"):
            value = eval(code, {**FUNCTIONS, **names, **hooks})
        self._review(ast.parse(expression.source, mode="eval"))
        return value

    def _observe(self, key: str, value: Any) -> Any:
        self.values[key] = value
        return value

    def _call(
        self, number: int, function: Callable[..., Any], /, *args: Any, **named: Any
    ) -> Any:
        state = self.expression.state
        if getattr(function, "__is_stateful_transform__", False):
            own = state.setdefault(number, {})
            if self.expression.dtypes is not None:
                args = tuple(map(in_days, args))
                named = {name: in_days(each) for name, each in named.items()}
            value = call_stateful(function, args, named, own, self.index, self.kept)
            return self._check(value, args)
        if number in state:  # Format 1 keeps its summaries here.
            return state[number]
        if (
            isinstance(function, np.ufunc) or function is FUNCTIONS["log"]
        ) and not named:
            return self._math(function, args)
        return function(*args, **named)

    def _math(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        return self._check(compute_exactly(function, args), args)

    def _check(self, value: Any, operands: tuple[Any, ...]) -> Any:
        """Note where mathematics has made NaN out of values that were there."""
        if is_per_row(value, self.index) and (lost := gaps_in(value)).any():
            for operand in operands:
                if is_per_row(operand, self.index):
                    lost = lost & ~gaps_in(operand)
            self.undefined |= lost
        return value

    def _review(self, node: ast.AST) -> list[Any]:
        """Keep the summaries and find the conditions on gaps, from the top down.

        Returns the outermost values in `node` that have an entry per row.
        """
        key = _key(node) if isinstance(node, ast.expr) else ""
        value = self.values.get(key)
        if key in self.values and self.kept is not None and self._keep(key, value):
            return []
        operands = [
            v for part in ast.iter_child_nodes(node) for v in self._review(part)
        ]
        if not is_per_row(value, self.index):
            return operands
        if getattr(value, "dtype", None) == np.dtype(bool):
            for operand in operands:
                self.unknown |= gaps_in(operand)
        return [value]

    def _keep(self, key: str, value: Any) -> bool:
        """Store a value if it is a summary: plain data that is not of the rows."""
        if is_per_row(value, self.index) or _has_labels(value, self.index):
            return False
        if isinstance(value, list | tuple | dict) and any(
            is_per_row(each, self.index) for each in _members(value)
        ):
            return False
        try:
            self.expression.summaries[key] = pack_object(value)
        except TypeError:
            return False
        if np.asarray(pd.isna(value)).all() and np.size(value):
            raise ValueError("a summary in it is missing")
        return True


def _members(value: Any) -> Iterator[Any]:
    return iter(value.values() if isinstance(value, dict) else value)


def _has_labels(value: Any, index: pd.Index) -> bool:
    """Whether a value is some of the table's rows, under their labels."""
    return (
        isinstance(value, pd.Series | pd.DataFrame)
        and value.index.names == index.names
        and bool(value.index.isin(index).all())
    )


def run(
    expression: Expression,
    columns: Mapping[str, pd.Series],
    index: pd.Index,
    variables: Mapping[str, Any],
    kept: Mask | None = None,
) -> Outcome:
    """Evaluate code on columns, by alias. Given the `kept` rows, it learns from them.

    Code that fails on the columns as they are, as ``np.median(x)`` does on a gap, gets
    them in double precision, then without their gaps, and last on the kept rows alone.
    """
    complete = np.ones(len(index), dtype=bool)
    for values in columns.values():
        complete &= ~gaps_in(values)
    choices: list[Mask | None] = [None] if complete.all() else [None, complete]
    if kept is not None and (complete & ~kept).any():
        choices.append(complete & kept)
    attempts = [(rows, doubles) for rows in choices for doubles in (False, True)]
    if expression.dtypes is None:  # Format 1 was fitted in the last way.
        attempts = [(choices[-1], not expression.argument_of("C", "factor"))]
    failure, empty = None, None
    for rows, doubles in attempts:
        if rows is not None and not rows.any():
            return Outcome(None, ~rows, whole=False)
        given = {
            alias: on_rows(as_doubles(values) if doubles else values.copy(), rows)
            for alias, values in columns.items()
        }
        part = _Run(expression, on_rows(index, rows), on_rows(kept, rows))
        try:
            outcome = _conclude(part, part.evaluate({**variables, **given}))
        except MemoryError:
            raise
        except Exception as error:
            failure = failure if doubles else error
            continue
        if rows is not None:
            gaps = ~rows
            gaps[rows] = outcome.gaps
            return Outcome(spread(outcome.value, rows, index), gaps, whole=False)
        if kept is None or complete.all() or not gaps_in(outcome.value).all():
            return outcome
        empty = outcome
    if empty is not None:
        return empty
    reason = str(failure).rstrip(".")
    for alias, name in reversed(expression.columns.items()):
        reason = reason.replace(alias, name)
    raise ValueError(
        f"The term {shown(expression.label)} cannot be computed: {reason}."
    ) from failure


def _conclude(run: _Run, result: Any) -> Outcome:
    """The result in the order of the rows, with its gaps."""
    marked, index = isinstance(result, Marked), run.index
    value = _aligned(result.values if marked else result, index)
    inner = getattr(value, "__wrapped__", value)
    first: Any = next(_members(inner), None) if isinstance(inner, dict) else inner
    shape = np.shape(first)
    if shape[:1] != (len(index),) or len(shape) > (1 if marked else 2) or 0 in shape:
        raise ValueError(
            f"it must give a value for each of the {len(index):,} rows, but its shape "
            f"is {shape}"
        )
    if len(shape) == 1 and first is inner:
        value = inner if isinstance(inner, pd.Series) else pd.Series(inner)
    gaps = gaps_in(value) & ~run.undefined
    # pandas says that NaN > 0 is false. R, and pandas' nullable types, do not know.
    if not TESTS_FOR_GAPS.search(run.expression.source):
        gaps |= run.unknown
    return Outcome(replace(result, values=value) if marked else value, gaps)


def _aligned(value: Any, index: pd.Index) -> Any:
    """A labelled result in the table's order, as assigning it to a column gives."""
    if not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(index):
        return value
    is_fresh = isinstance(value.index, pd.RangeIndex) and value.index.step == 1
    if is_fresh and len(value) == len(index):
        return value
    if not (value.index.is_unique and _has_labels(value, index)):
        raise ValueError("the index of its result does not match that of data")
    return value.reindex(index)
