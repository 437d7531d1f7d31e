"""The functions that a formula may call: formulaic's, mended, and R's usual ones."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import transforms
from formulaic.transforms import stateful_transform

from sparsefit._arrays import Floats
from sparsefit.tables.levels import plain_level
from sparsefit.tables.limits import check_size, check_term_size

State = dict[str, Any]


@dataclass(frozen=True)
class Marked:
    """Values that the formula declares to be a factor."""

    values: Any
    contrasts: Any = None
    levels: Iterable[Any] | None = None

    @property
    def declared(self) -> list[Any]:
        return list(dict.fromkeys(map(plain_level, self.levels)))  # type: ignore[arg-type]


def _check_width(name: str, x: Any, width: Any) -> None:
    if isinstance(width, bool) or not isinstance(width, int | np.integer) or width < 1:
        raise ValueError(f"the size of {name}() must be a whole number of at least 1")
    check_term_size(f"{name}()", int(width))
    check_size(len(x), int(width))


def _check_knots(knots: Any, low: float, high: float) -> None:
    if not all(low <= knot <= high for knot in np.ravel(knots)):
        raise ValueError(f"the knots must lie between {low:g} and {high:g}")


@stateful_transform
def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    *,
    _state: State,
    **more: Any,
) -> Any:
    """B-splines that stay constant beyond the range of the training data."""
    _check_width("bs", x, degree)
    _check_width("bs", x, degree if df is None else df)
    more.setdefault("extrapolation", "clip")
    x = np.asarray(x, dtype=np.float64)
    if knots is not None:
        knots = np.sort(np.ravel(knots)).tolist()
        _check_width("bs", x, len(knots) + degree)
        if not _state:
            ends = more.get("lower_bound", x.min()), more.get("upper_bound", x.max())
            _check_knots(knots, *ends)
    return transforms.basis_spline(x, df, knots, degree, _state=_state, **more)


@stateful_transform
def ns(
    x: Any, df: Any = None, knots: Any = None, *, _state: State
) -> dict[int, Floats]:
    """The natural cubic splines of R's ``ns``, which are linear beyond the data.

    Coefficient k is the curve's value at knot k less its value at the first knot.
    """
    x = np.asarray(x, dtype=np.float64)
    if "knots" not in _state:
        if df is not None and knots is not None:
            raise ValueError("give either df or knots")
        if knots is None:
            _check_width("ns", x, 1 if df is None else df)
            knots = np.quantile(x, np.linspace(0, 1, (df or 1) + 1))
            if len(np.unique(knots)) < 3 <= len(knots):  # Ties would leave a line.
                distinct = np.unique(x)
                shares = np.linspace(0, 1, min(len(knots), len(distinct)))
                knots = np.quantile(distinct, shares)
        _check_knots(knots, x.min(), x.max())
        _state["knots"] = np.unique([x.min(), *np.ravel(knots), x.max()])
    knots = _state["knots"]
    if len(knots) == 1:
        return {1: np.zeros_like(x)}
    x, knots = ((each - knots[0]) / np.ptp(knots) for each in (x, knots))
    if len(knots) == 2:
        return {1: x}
    basis = transforms.natural_cubic_spline(
        x, knots=knots[1:-1], lower_bound=0.0, upper_bound=1.0
    )
    return dict(enumerate(list(basis.values())[1:], start=1))


@stateful_transform
def poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State) -> Any:
    """Orthonormal polynomials, or with `raw` the powers."""
    _check_width("poly", x, degree)
    x = np.asarray(x, dtype=np.float64)
    if raw:
        return transforms.poly(x, degree, raw=True)
    if "range" not in _state:
        if degree >= (distinct := len(np.unique(x))):
            raise ValueError(f"the degree must be below the {distinct} distinct values")
        _state["range"] = float(x.min()), float(np.ptp(x))
    start, length = _state["range"]
    return transforms.poly((x - start) / length, degree, _state=_state)


@stateful_transform
def scale(
    x: Any, center: Any = True, scale: Any = True, ddof: float = 1, *, _state: State
) -> Any:
    """Centre and scale; a constant becomes zero and not NaN."""
    if (
        not _state
        and scale is True
        and np.ndim(x) == 1
        and np.ptp(np.asarray(x, float)) == 0
    ):
        scale = False
    return transforms.scale(x, center, scale, ddof, _state=_state)


def _bounded(name: str) -> Any:
    """One of formulaic's cubic splines, with its size checked first."""

    @stateful_transform
    def spline(x: Any, df: Any = None, *, _state: State, **more: Any) -> Any:
        _check_width(name, x, 1 if df is None else df)
        return transforms.TRANSFORMS[name](x, df, _state=_state, **more)

    return spline


# `hashed` and `Q` need formulaic's own model matrix, and x.shift() replaces `lag`.
FUNCTIONS: dict[str, Any] = {
    **{
        name: value
        for name, value in transforms.TRANSFORMS.items()
        if name not in ("lag", "hashed", "Q")
    },
    **{name: _bounded(name) for name in ("cc", "cr", "cs")},
    **{
        name: getattr(np, name)
        for name in (
            "sqrt",
            "log1p",
            "expm1",
            "sin",
            "cos",
            "tan",
            "floor",
            "sign",
            "pi",
        )
    },
    "C": Marked,
    "factor": Marked,
    "offset": transforms.identity,
    "bs": bs,
    "ns": ns,
    "poly": poly,
    "scale": scale,
    "exp10": lambda x: 10.0**x,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "c": lambda *values: list(values),
    "ifelse": np.where,
    "mean": np.mean,
    "median": np.median,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
}
# These are part of the formula language, whatever the caller has defined.
RESERVED = {"C", "factor", "I", "offset"}
