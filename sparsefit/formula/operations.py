"""A formula in a model file, and the fixed list of operations that its terms may use.

None reads or writes a file, imports, reaches Python's internals, or calls what a string
names, as ``Series.apply`` and ``Series.agg`` do.
"""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import sparsefit._json as _json
from sparsefit._storage import State, pack_object, unpack_object
from sparsefit._wording import shown
from sparsefit.formula.evaluation import HOOKS, compiled_tree
from sparsefit.formula.expression import BUILTINS, Expression
from sparsefit.formula.scope import PYTHON, freeze, thaw
from sparsefit.formula.spec import Spec
from sparsefit.formula.transforms import FUNCTIONS
from sparsefit.tables.dtypes import unpack_dtype

SYNTAX = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Attribute, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Subscript, ast.Slice),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
    *(ast.List, ast.Tuple, ast.Set, ast.Dict),
)
NUMPY = """
    abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh array asarray
    cbrt ceil clip column_stack cos cosh deg2rad digitize divide e exp exp2 expm1
    float32 float64 floor fmax fmin hypot inf int64 interp isfinite isin isnan log log10
    log1p log2 logaddexp logical_and logical_not logical_or maximum minimum mod multiply
    nan nan_to_num negative pi power radians reciprocal rint round select sign sin sinh
    sqrt square subtract tan tanh trunc where
"""
PANDAS = """
    Categorical Timedelta Timestamp cut to_datetime to_numeric
    astype between div eq fillna ge gt isna isnull le lt map mask mul ne notna notnull
    pow replace sub to_numpy values cat codes
    max mean median min quantile std sum var
    str contains endswith len lower lstrip rstrip slice split startswith strip upper
    dt day day_name day_of_week day_of_year dayofweek dayofyear days hour minute month
    month_name quarter second total_seconds weekday year
"""
CONTRASTS = "SAS custom diff helmert poly sum treatment"
ATTRIBUTES = frozenset(f"{NUMPY} {PANDAS} {CONTRASTS}".split())
# What a caller may have imported under a name of their own.
IMPORTS = {"numpy": np, "pandas": pd} | {
    f"numpy.{name}": getattr(np, name) for name in NUMPY.split()
}


def export_spec(spec: Spec) -> State:
    """A formula as plain data, without the training vectors and without functions."""
    state = spec.pack()
    del state["vectors"], state["fingerprints"]
    for atom, factor in spec.encoding.factors.items():
        if code := factor.expression:
            own = state["encoding"]["factors"][atom]["expression"]
            own["captured"] = {name: _export(code, name) for name in code.captured}
            del own["python"]
            _check(code)
    return state


def import_spec(state: State) -> Spec:
    """The inverse of `export_spec`, for a state that cannot be trusted."""
    factors = {}
    for atom, factor in state["encoding"]["factors"].items():
        if code := factor["expression"]:
            captured = {name: _import(each) for name, each in code["captured"].items()}
            code = code | {"captured": captured, "python": PYTHON}
            _check(Expression(**code))
        factors[atom] = factor | {"expression": code or None}
    encoding = state["encoding"] | {"factors": factors}
    spec = Spec.unpack(
        state | {"encoding": encoding, "vectors": {}, "fingerprints": {}}
    )
    _check_layout(spec)
    return spec


def _check_layout(spec: Spec) -> None:
    """Whether the names, the recipe and the positions of the columns agree."""
    encoding, count = spec.encoding, len(spec.terms)
    factors = encoding.factors.values()
    codes = [each.expression for each in factors if each.expression]
    widths = [encoding.width(j) if j in encoding.pieces else 1 for j in range(count)]
    if not (
        _json.is_a(spec, Spec)
        and len({*(classes := spec.classes or [])}) == len(classes)
        and count == len(encoding.terms) == len(spec.categorical)
        and np.array_equal(spec.starts, np.cumsum([0, *widths]))
        and len(spec.columns) == sum(widths)
        and {*spec.offset_atoms, *spec.strata_atoms} <= encoding.factors.keys()
        and all(len({*f.levels}) == len(f.full) for f in factors if f.levels)
        and all(
            each.dtypes[alias]["kind"] and unpack_dtype(each.dtypes[alias]) is not None
            for each in codes
            for alias in each.columns
            if each.dtypes is not None
        )
    ):
        raise ValueError("the parts of its formula do not agree.")


def _export(code: Expression, name: str) -> State:
    value = thaw(name, code.captured[name], code.python)
    if known := [key for key, each in IMPORTS.items() if each is value]:
        return {"import": known[0]}
    try:
        _json.encode(packed := pack_object(value))
    except TypeError:
        raise _refusal(code, name) from None
    return {"value": packed}


def _import(state: State) -> Any:
    is_named = "import" in state
    return freeze(
        IMPORTS[state["import"]] if is_named else unpack_object(state["value"])
    )


def _check(code: Expression) -> None:
    if name := next(_unlisted(code), None):
        raise _refusal(code, name)


def _refusal(code: Expression, name: str) -> ValueError:
    return ValueError(
        f"The term {shown(code.label)} uses {name}, which is not among the operations "
        "that a model file may hold. Compute the term as a column of data and fit "
        "again, or pickle the fit."
    )


def _unlisted(expression: Expression) -> Iterator[str]:
    """What a term uses beyond the list. A summary that it has stored is never run."""
    bound = expression.columns.keys() | expression.captured.keys()
    for node in ast.walk(ast.parse(expression.source, mode="eval")):
        if isinstance(node, ast.Name) and node.id in HOOKS:
            yield node.id
    known = {*bound, *FUNCTIONS, *BUILTINS, *HOOKS}
    for node in ast.walk(compiled_tree(expression)):
        if not isinstance(node, SYNTAX):
            yield f"Python's {type(node).__name__}"
        elif isinstance(node, ast.Attribute) and node.attr not in ATTRIBUTES:
            yield f".{node.attr}"
        elif isinstance(node, ast.Name) and (
            node.id not in known or "__" in node.id[:2]
        ):
            yield node.id
