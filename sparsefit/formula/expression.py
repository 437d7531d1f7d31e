"""Python code in a formula, such as ``log(x + 1)``, and what its names stand for."""

import ast
import builtins
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from sparsefit._storage import State
from sparsefit._wording import nearest, shown
from sparsefit.formula.scope import has_rows
from sparsefit.formula.tokens import LETTER, STRING
from sparsefit.formula.transforms import FUNCTIONS, RESERVED
from sparsefit.tables.damage import unknown_column
from sparsefit.tables.table import Table

WORD = re.compile(
    rf"Q\(\s*(?P<patsy>{STRING})\s*\)|(?:\br)?(?:{STRING})|`(?P<quoted>[^`]*)`"
    r"|\blambda(?=[\w\s,*=]*:)"
    rf"|(?<![\w.])(?P<name>(?!\d){LETTER}++(?:\.{LETTER}++)*)"
    r"(?=\s*(?P<next>\(|=(?!=))?)|\^|\n"
)
OPERATOR_WORDS = {"and", "or", "not", "if", "else", "in", "is", "for"}
OPERATOR_WORDS |= {"True", "False", "None"}
# Those that are passed as arguments, as in x.map(len), and are unlikely columns.
BUILTINS = {"abs", "bool", "float", "int", "len", "object", "round", "str"}
ALIAS = "_column_"


@dataclass(frozen=True, eq=False)
class Expression:
    """Code in which the table's columns have safe aliases.

    `columns` maps the aliases to names in the table, and `captured` holds the caller's
    other variables, frozen by the version `python`. From the training data come each
    transform's `state`, under its call's number, the `summaries` of columns, under
    their places in the source, and the columns' `dtypes`. Format 1 lacks the last three
    fields.
    """

    label: str
    source: str
    columns: dict[str, str]
    captured: dict[str, Any]
    state: dict[int, Any]
    summaries: dict[str, Any] = field(default_factory=dict)
    dtypes: dict[str, State] | None = None
    python: str | None = None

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
        return called <= FUNCTIONS.keys() - self.captured.keys() and not re.search(
            r"\)[(\[]|\bfor\b|@", self.source
        )


def free_names(
    node: ast.AST, bound: frozenset[str] = frozenset()
) -> Iterator[ast.Name]:
    """The names in code, less those that its lambdas and comprehensions define."""
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        if node.id not in bound and isinstance(node.ctx, ast.Load):
            yield node
    elif isinstance(node, ast.Lambda):
        yield from free_names(node.args, bound)
        own = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        parts, bound = [node.body], bound | own
    elif loops := getattr(node, "generators", None):
        for loop in loops:
            yield from free_names(loop.iter, bound)
            names = ast.walk(loop.target)
            bound |= {each.id for each in names if isinstance(each, ast.Name)}
        parts = [each for each in parts if each not in loops]
        parts += [test for loop in loops for test in loop.ifs]
    for part in parts:
        yield from free_names(part, bound)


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
    """Resolve the names in code; also return the caller's variables in it."""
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
            if table.positions.get(name, table.width) < table.width:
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
    names = list(free_names(tree))
    local = {node.target.id for node in nodes if isinstance(node, ast.NamedExpr)}
    live = {}
    for node in names:
        name, is_called = node.id, id(node) in called
        if name in local or name in aliases.values():
            continue
        if name in scope and _overrides(name, scope[name], is_called):
            live[name] = scope[name]
        elif is_called and name not in FUNCTIONS and not hasattr(builtins, name):
            raise _unknown_function(name, label)
        elif not (is_called or name in BUILTINS or name in FUNCTIONS):
            raise unknown_column(table, unknown.get(name, name))
    used = {node.id for node in names}
    columns = {each: name for name, each in aliases.items() if each in used}
    return Expression(label, ast.unparse(tree), columns, {}, {}, dtypes={}), live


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
