"""The variables and functions that a formula takes from the code that called us."""

import inspect
import pickle
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._wording import shown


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


def thaw(name: str, frozen: Any) -> Any:
    """The inverse of `freeze`, which only prediction needs."""
    if isinstance(frozen, list):
        return frozen[0]
    if frozen is None:
        reason = "it could not be pickled"
    else:
        try:
            return pickle.loads(frozen)
        except Exception as error:
            reason = f"it does not load here ({error})"
    raise ValueError(
        f"The formula uses {shown(name)}, which was saved with the fit, but {reason}. "
        "Fit the model again."
    )
