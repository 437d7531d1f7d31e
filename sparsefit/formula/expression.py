"""Python code in a formula, such as ``log(x + 1)``: reading it and running it."""

import ast
import builtins
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit._wording import nearest, shown
from sparsefit.formula.scope import freeze, has_rows, thaw
from sparsefit.formula.tokens import LETTER, STRING
from sparsefit.formula.transforms import FUNCTIONS, RESERVED
from sparsefit.tables.damage import unknown_column
from sparsefit.tables.table import Table

WORD = re.compile(
    rf"Q\(\s*(?P<patsy>{STRING})\s*\)|{STRING}|`(?P<quoted>[^`]*)`"
    rf"|(?<![\w.])(?P<name>(?!\d){LETTER}++(?:\.{LETTER}++)*)"
    r"(?=\s*(?P<next>\(|=(?!=))?)|\^|\n"
)
OPERATOR_WORDS = {"and", "or", "not", "if", "else", "in", "is", "for"}
OPERATOR_WORDS |= {"True", "False", "None"}
ALIAS = "_column_"


@dataclass(frozen=True, eq=False)
class Expression:
    """Code in which the table's columns have safe aliases.

    `columns` maps the aliases to names in the table, and `captured` holds the caller's
    other variables, frozen. `state` has what each call learnt from the training data,
    under the call's number.
    """

    label: str
    source: str
    columns: dict[str, str]
    captured: dict[str, Any]
    state: dict[int, Any]

    def argument_of(self, *functions: str) -> str | None:
        """The column, if the code is one of these functions applied to just that."""
        match = re.match(rf"({'|'.join(functions)})\(({ALIAS}\d+)[,)]", self.source)
        return self.columns[match[2]] if match else None

    @property
    def is_offset(self) -> bool:
        return self.source.startswith("offset(")

    @property
    def has_text(self) -> bool:
        """Whether it makes text on purpose, so that its values need no screening."""
        return bool(re.search(r"['\"]|\bstr\b", self.source))

    @property
    def is_standard(self) -> bool:
        """Whether it calls only functions known to treat new rows as it did the old."""
        called = set(re.findall(r"([\w.]*[\w\]])[(\[]", self.source))
        return called <= FUNCTIONS.keys() - self.captured.keys()


def find_variable(name: str, table: Table, scope: Mapping[str, Any]) -> int:
    """The position of a column, which a vector of the caller's may supply."""
    if name in table.positions:
        return table.positions[name]
    if name not in scope or not has_rows(scope[name], table.height):
        remedy = ""
        if name in scope and not callable(scope[name]):
            remedy = " Your variable of that name does not have a value for each row."
        raise unknown_column(table, name, remedy)
    if np.ndim(scope[name]) != 1 and np.shape(scope[name])[1:] != (1,):
        raise ValueError(
            f"{shown(name)} has several columns. Put them into data, and use their "
            "names or '.' in the formula."
        )
    return table.add(name, scope[name])


def read_expression(
    label: str, table: Table, scope: Mapping[str, Any]
) -> tuple[Expression, dict[str, Any]]:
    """Resolve the names in a piece of code; also return the caller's live variables."""
    aliases: dict[str, str] = {}

    def alias(name: str) -> str:
        find_variable(name, table, scope)
        return aliases.setdefault(name, f"{ALIAS}{len(aliases)}")

    def replace(match: re.Match[str]) -> str:
        if match["patsy"] or match["quoted"] is not None:
            return alias(match["quoted"] or ast.literal_eval(match["patsy"] or "''"))
        word = match["name"]
        if word is None or word in OPERATOR_WORDS or match["next"] == "=":
            return {"^": "**", "\n": " "}.get(match[0], match[0])
        if word == "as.factor":
            return "factor"
        parts = word.split(".")
        head = scope.get(parts[0], FUNCTIONS.get(parts[0]))
        if match["next"] and isinstance(head, ModuleType):
            return word
        # The longest start that names a column: Sepal.Length, or the x of x.mean().
        for count in range(len(parts) - bool(match["next"]), 0, -1):
            name = ".".join(parts[:count])
            if name in table.positions or (count == 1 and has_rows(head, table.height)):
                return ".".join([alias(name), *parts[count:]])
        if len(parts) > 1 and head is None:
            unknown[parts[0]] = word
        return word

    unknown: dict[str, str] = {}
    try:
        tree = ast.parse(WORD.sub(replace, label).strip(), mode="eval")
    except SyntaxError as error:
        raise ValueError(
            f"The term {shown(label)} is not valid Python: {error.msg}. Put backticks "
            "around a column name that has spaces or symbols."
        ) from None

    nodes = list(ast.walk(tree))
    if any(map(_compares_loosely, nodes)):
        raise ValueError(
            f"In the term {shown(label)}, Python would apply & and | before the "
            "comparison. Add brackets, as in I((a > 0) & (b > 0))."
        )
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    local = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    live = {}
    for node in names:
        name, is_called = node.id, id(node) in called
        if name in local or name in aliases.values():
            continue
        if name in scope and _overrides(name, scope[name], is_called):
            live[name] = scope[name]
        elif is_called and name not in FUNCTIONS and not hasattr(builtins, name):
            raise _unknown_function(name, label)
        elif not (is_called or name in ("bool", "float", "int", "str")) and (
            name not in FUNCTIONS
        ):
            raise unknown_column(table, unknown.get(name, name))
    columns = {each: name for name, each in aliases.items()}
    captured = {name: freeze(value) for name, value in live.items()}
    return Expression(label, ast.unparse(tree), columns, captured, {}), live


def _unknown_function(name: str, label: str) -> ValueError:
    close = nearest(name, FUNCTIONS, cutoff=0.7)
    advice = f"Define or import it{f', or did you mean {close}?' if close else '.'}"
    if name == "cbind":
        advice = "For successes in trials, use their share, and the trials as weights."
    elif name == "s":
        advice = "Use bs(x, df) or ns(x, df), or sramlet, which fits each term's curve."
    return ValueError(
        f"The function {shown(name)} in {shown(label)} is not known. {advice}"
    )


def _compares_loosely(node: ast.AST) -> bool:
    """Whether it is like ``a > 0 | b``, which R and Python read differently."""
    if not isinstance(node, ast.Compare):
        return False
    # Brackets around a side belong to the comparison's span, and not to the side's.
    first, *middle, last = node.left, *node.comparators
    bare = middle + [first] * (first.col_offset == node.col_offset)
    bare += [last] * (last.end_col_offset == node.end_col_offset)
    return any(
        isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
        for side in bare
    )


def _overrides(name: str, value: Any, is_called: bool) -> bool:
    """Whether the caller's variable is meant, and not our function of that name."""
    if name not in FUNCTIONS:
        return callable(value) or not (is_called and hasattr(builtins, name))
    if value is FUNCTIONS[name] or (
        is_called and (name in RESERVED or not callable(value))
    ):
        return False
    # The functions of math take no arrays, and the others keep no state for us.
    origin = str(getattr(value, "__module__", "")).partition(".")[0]
    return origin not in ("math", "patsy", "formulaic")


class _Instrument(ast.NodeTransformer):
    """Route calls through `_call`, and make truth values count in sums.

    Stored results hold state under the calls' numbers, so their order must stay.
    """

    def __init__(self) -> None:
        self.calls = 0

    def visit(self, node: ast.AST) -> Any:
        if isinstance(
            node, ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.DictComp
        ):
            return node  # Their calls run many times, so they can have no one state.
        self.generic_visit(node)
        if isinstance(node, ast.Call):
            self.calls += 1
            arguments = [ast.Constant(self.calls), node.func, *node.args]
            return ast.Call(ast.Name("_call", ast.Load()), arguments, node.keywords)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            node.left = ast.Call(ast.Name("_number", ast.Load()), [node.left], [])
        return node


def _number(value: Any) -> Any:
    is_truth = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(np.float64) if is_truth else value


def _column(table: Table, position: int, rows: Indices | None, raw: bool) -> pd.Series:
    """A copy of a column for code to work on, with numbers in double precision."""
    if raw or table.kind(position) != "number":
        values = table.series(position)
        values = values.copy() if rows is None else values.take(rows)
        return values.reset_index(drop=True)
    numbers = table.floats(position)
    numbers = numbers if rows is None else numbers[rows]
    if np.isin(numbers[:1], (0, 1)).all() and (
        pd.api.types.infer_dtype(table.series(position)) == "boolean"
    ):
        return pd.Series(numbers.astype(bool))
    return pd.Series(numbers, copy=False)


def run(
    expression: Expression,
    table: Table,
    rows: Indices | None,
    live: Mapping[str, Any] | None = None,
) -> Any:
    """Evaluate code on some rows. Given the `live` variables, it learns its state.

    Splines keep their knots in the state, and summaries such as ``x.mean()`` their
    value, so that a new row is transformed as a training row was.
    """
    state, learning = expression.state, live is not None

    def call(
        number: int, function: Callable[..., Any], /, *args: Any, **named: Any
    ) -> Any:
        if getattr(function, "__is_stateful_transform__", False):
            return function(*args, _state=state.setdefault(number, {}), **named)
        if number in state:
            return state[number]
        value = function(*args, **named)
        if learning and isinstance(value, int | float | np.number):
            state[number] = value
        return value

    if live is None:
        live = {name: thaw(name, each) for name, each in expression.captured.items()}
    namespace = {**FUNCTIONS, **live, "_call": call, "_number": _number}
    raw = expression.argument_of("C", "factor")
    for alias, name in expression.columns.items():
        namespace[alias] = _column(table, table.positions[name], rows, name == raw)
    tree = _Instrument().visit(ast.parse(expression.source, mode="eval"))
    code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    try:
        with np.errstate(all="ignore"):
            return eval(code, namespace)
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).rstrip(".")
        for alias, name in reversed(expression.columns.items()):
            reason = reason.replace(alias, name)
        raise ValueError(
            f"The term {shown(expression.label)} cannot be computed: {reason}."
        ) from error
