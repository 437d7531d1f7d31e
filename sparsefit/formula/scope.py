"""The variables and functions that a formula takes from the code that called us."""

import dis
import inspect
import io
import pickle
import re
import sys
import types
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._wording import shown

PYTHON = "{}.{}".format(*sys.version_info)


def caller_variables() -> Mapping[str, Any]:
    """The variables of the first stack frame outside the package."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("sparsefit."):
        frame = frame.f_back
    if frame is None:
        return {}
    scopes = [frame.f_locals]
    # Before Python 3.12 a comprehension has a frame of its own, which does not hold
    # the variables that only the formula's text mentions.
    while frame.f_back and frame.f_code.co_name.endswith(("comp>", "<genexpr>")):
        frame = frame.f_back
        scopes.append(frame.f_locals)
    return ChainMap(*scopes, frame.f_globals)


def has_rows(value: Any, height: int) -> bool:
    """Whether a variable has an entry for each row of the table."""
    arrays = (list, tuple, range, np.ndarray, pd.Series, pd.Index, pd.DataFrame)
    is_array = isinstance(value, arrays) or hasattr(value, "to_numpy")
    try:
        return is_array and len(value) == height
    except TypeError:
        return False


def freeze(value: Any) -> Any:
    """A variable as it is now, safe from later changes and fit for a pickle.

    That is the bytes of its pickle, or else a list that holds the object itself.
    """
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception:  # Pickling runs the object's own code, which may raise anything.
        return [value]


def thaw(name: str, frozen: Any, python: str | None) -> Any:
    """The inverse of `freeze` under the version `python`. Only prediction needs it."""
    if isinstance(frozen, list):
        return frozen[0]
    remedy = "Fit the model again."
    if frozen is None:
        reason = "it could not be pickled"
    else:
        try:
            return _Unpickler(frozen, python).load()
        except _ForeignCodeError:
            writer = f"Python {python}" if python else "another version of Python"
            reason = f"as code for {writer}, which Python {PYTHON} cannot run"
            remedy = (
                "Predict under that version, or fit the model again. A function that "
                "is imported from a module is saved by name, and works in all versions."
            )
        except Exception as error:
            reason = f"it does not load here ({error})"
    raise ValueError(
        f"The formula uses {shown(name)}, which was saved with the fit, but {reason}. "
        f"{remedy}"
    )


class _ForeignCodeError(Exception):
    """Bytecode of another version, which would crash the interpreter."""


class _Unpickler(pickle.Unpickler):
    """Checks each piece of bytecode in cloudpickle's output before it becomes code."""

    def __init__(self, frozen: bytes, python: str | None) -> None:
        super().__init__(io.BytesIO(frozen))
        self._python = python

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if found is types.CodeType:
            return self._code
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: self._code if kind == "CodeType" else found(kind)
        return found

    def _code(self, *parts: Any) -> types.CodeType:
        bytecode = next(part for part in parts if isinstance(part, bytes))
        if not (self._python == PYTHON if self._python else _is_native(bytecode)):
            raise _ForeignCodeError
        return types.CodeType(*parts)


def _is_native(bytecode: bytes) -> bool:
    """Whether bytecode that names no version, as in format 1, is this interpreter's.

    Versions differ in their instructions' numbers, or in the caches that follow them.
    """

    def instructions(code: bytes) -> list[tuple[int, int]]:
        return [(each[0], len(each)) for each in re.findall(b"[^\0]\0*", code[::2])]

    def probe(v: Any) -> Any:
        for each in v:
            v.a, v[0] = len(v.b) < each[0] * 2
        return v.c()

    ours, theirs = dict(instructions(probe.__code__.co_code)), instructions(bytecode)
    known = set(dis.opmap.values())
    # Only cells and the start of a generator come before RESUME.
    opening = {"COPY_FREE_VARS", "MAKE_CELL", "RETURN_GENERATOR", "POP_TOP"}
    names = (dis.opname[code] for code, _ in theirs)
    first = next((name for name in names if name not in opening), None)
    return first == "RESUME" and all(
        code in known and ours.get(code, size) == size for code, size in theirs
    )
