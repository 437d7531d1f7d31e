"""Checks of the public functions' options, so that all of them complain alike."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from sparsefit._arrays import Floats

# What `lam` and `nu` accept: None searches, a number fixes, a sequence is the grid.
Grid = float | Sequence[float] | Floats | None


def check_choice(name: str, value: Any, choices: Iterable[str], when: str = "") -> str:
    """Return `value` if it is among `choices`, which may hold only `when`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        problem = f"does not work {when}" if when else "is not known"
        raise ValueError(f"{name}={value!r} {problem}. Choose from {listed}.")
    return value


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return a finite number between `low` and `high`, which `strict` excludes."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    inside = low < number < high if strict else low <= number <= high
    if not (inside and math.isfinite(number)):
        if math.isinf(high):
            wanted = f"finite and {'above' if strict else 'at least'} {low:g}"
        else:
            wanted = f"{'strictly ' if strict else ''}between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {wanted}, not {number:g}.")
    return number


def check_count(name: str, value: Any, low: int) -> int:
    """Return a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, not {value}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    """Return True or False, and refuse whatever merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_sigma(sigma: Any) -> float | None:
    """Return a positive noise level, or None where it is to be estimated."""
    return None if sigma is None else check_number("sigma", sigma, 0, strict=True)


def check_grid(
    name: str, value: Any, low: float, high: float = math.inf
) -> Floats | None:
    """Return the values to search, in the order given; None leaves the grid to us."""
    if value is None:
        return None
    values = np.atleast_1d(np.asarray(value, dtype=object))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{name} must be a number or a non-empty sequence of numbers.")
    return np.array([check_number(name, each, low, high) for each in values])


def check_seed(random_state: Any) -> int:
    """Return an integer seed; None and NumPy's generators have one drawn."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return check_count("random_state", random_state, 0)


def refuse_unused(reason: str, **given: Any) -> None:
    """Raise if an option was set (is not None) although `reason` leaves it no role."""
    for name, value in given.items():
        if value is not None:
            raise ValueError(f"{name} has no effect {reason}. Leave it out.")
