"""What each transform and summary learns, from tallies in place of the vector."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.formula.transforms import FUNCTIONS
from sparsefit.partitions.distribution import Bins, Quadrature


@dataclass(frozen=True)
class Profile:
    """The tally of a vector. If it holds no numbers, it has only its extremes."""

    count: int
    low: Any
    high: Any
    moments: Quadrature | None
    bins: Bins | None

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.count + other.count,
            min(self.low, other.low),
            max(self.high, other.high),
            self.moments and other.moments and self.moments + other.moments,
            self.bins and other.bins and self.bins + other.bins,
        )

    @property
    def ends(self) -> Floats:
        return np.array([self.low, self.high], dtype=float)

    @property
    def numbers(self) -> Quadrature:
        if self.moments is None:
            raise ValueError("it needs one column of numbers")
        return self.moments

    def distinct(self) -> Floats:
        assert self.bins is not None
        if (self.bins.lows < self.bins.highs).any():
            raise ValueError(
                "its knots depend on all the distinct values, which are too many to "
                "collect; give knots="
            )
        return self.bins.lows


@dataclass(frozen=True)
class Lesson:
    """How to `learn` a state or a summary from a profile and its quantiles.

    It needs a quadrature of `size` nodes, and the quantiles at `shares` if it has any.
    """

    learn: Callable[[Profile, Floats], Any]
    size: int = 2
    shares: Floats | None = None


def _state(function: Callable[..., Any], x: Floats, **options: Any) -> dict[str, Any]:
    """What a transform learns from a few values that stand in for the vector."""
    state: dict[str, Any] = {}
    function(x, _state=state, **options)
    return state


def _scaling(center: Any = True, scale: Any = True, ddof: float = 1) -> Lesson:
    def learn(profile: Profile, _: Floats) -> dict[str, Any]:
        mean, spread = center, scale
        about = None if center is True else float(center)
        if center is True:
            mean = profile.numbers.mean
        if scale is True and profile.low == profile.high:
            spread = False
        elif scale is True:
            spread = (profile.numbers.squares(about) / (profile.count - ddof)) ** 0.5
        options = {"center": mean, "scale": spread, "ddof": ddof}
        return _state(FUNCTIONS["scale"], profile.ends, **options)

    return Lesson(learn)


def _standardize(center: Any = True, rescale: Any = True, ddof: float = 0) -> Lesson:
    return _scaling(center, rescale, ddof)


def _poly(degree: int = 1, raw: bool = False) -> Lesson | None:
    FUNCTIONS["poly"](np.zeros(1), degree, raw=True)  # checks the degree

    def learn(profile: Profile, _: Floats) -> dict[str, Any]:
        moments, (low, high) = profile.numbers, profile.ends
        diagonal, sides = moments.recurrence()
        if degree >= len(diagonal):
            raise ValueError(
                f"the degree must be below the {len(diagonal)} distinct values"
            )
        alpha = (diagonal[:degree] + (moments.origin - low)) / (high - low)
        norms = profile.count * np.cumprod(np.r_[1, sides / (high - low)] ** 2)
        return {
            "range": (float(low), float(high - low)),
            "alpha": dict(enumerate(alpha)),
            "norms2": dict(enumerate(norms)),
        }

    return None if raw else Lesson(learn, degree + 1)


def _bs(df: Any = None, knots: Any = None, degree: int = 3, **more: Any) -> Lesson:
    def state(x: Floats, **options: Any) -> dict[str, Any]:
        return _state(FUNCTIONS["bs"], x, degree=degree, **options, **more)

    if df is None:
        return Lesson(lambda profile, _: state(profile.ends, knots=knots))
    if more.get("lower_bound") is not None or more.get("upper_bound") is not None:
        raise ValueError("with bounds it needs knots= in place of df")
    count = len(state(np.arange(2.0), df=df, knots=knots)["knots"]) - 2 * degree
    shares = np.linspace(0, 1, count)[1:-1] if count > 2 else None
    return Lesson(
        lambda profile, found: state(profile.ends, knots=found), shares=shares
    )


def _ns(df: Any = None, knots: Any = None) -> Lesson:
    if df is None:
        return Lesson(lambda p, _: _state(FUNCTIONS["ns"], p.ends, knots=knots))
    _state(FUNCTIONS["ns"], np.arange(2.0), df=df, knots=knots)  # checks them

    def learn(profile: Profile, found: Floats) -> dict[str, Any]:
        if len(np.unique(found)) < 3 <= len(found):  # Ties would leave a line.
            distinct = profile.distinct()
            shares = np.linspace(0, 1, min(len(found), len(distinct)))
            found = np.quantile(distinct, shares)
        return _state(FUNCTIONS["ns"], profile.ends, knots=found)

    return Lesson(learn, shares=np.linspace(0, 1, df + 1))


def _cubic(name: str) -> Callable[..., Lesson]:
    def lesson(df: Any = None, **more: Any) -> Lesson:
        if isinstance(more.get("constraints"), str):
            raise ValueError("its constraint depends on every row; leave that out")
        given = more.get("knots") is not None

        def learn(profile: Profile, _: Floats) -> dict[str, Any]:
            x = profile.ends if given else profile.distinct()
            return _state(FUNCTIONS[name], x, df=df, **more)

        return Lesson(learn, shares=None if given else np.zeros(1))

    return lesson


def _summary(value: Callable[[Profile], Any]) -> Callable[[], Lesson]:
    return lambda: Lesson(lambda profile, _: value(profile))


def _spread(power: float, usual: int) -> Callable[..., Lesson]:
    def lesson(*, ddof: int = usual) -> Lesson:
        return Lesson(lambda p, _: (p.numbers.squares() / (p.count - ddof)) ** power)

    return lesson


def _quantile(q: float = 0.5) -> Lesson:
    if not 0 <= float(q) <= 1:
        raise ValueError("a quantile's share must lie between 0 and 1")
    return Lesson(lambda _, found: found[0], shares=np.array([q]))


TRANSFORMS: dict[Any, Callable[..., Lesson | None]] = {
    FUNCTIONS["center"]: lambda: _scaling(scale=False),
    FUNCTIONS["scale"]: _scaling,
    FUNCTIONS["standardize"]: _standardize,
    FUNCTIONS["poly"]: _poly,
    FUNCTIONS["bs"]: _bs,
    FUNCTIONS["ns"]: _ns,
    **{FUNCTIONS[name]: _cubic(name) for name in ("cc", "cr", "cs")},
}
# Summaries as a column's methods, and as NumPy's functions, whose ddof differs.
METHODS: dict[str, Callable[..., Lesson]] = {
    "min": _summary(lambda profile: profile.low),
    "max": _summary(lambda profile: profile.high),
    "mean": _summary(lambda profile: profile.numbers.mean),
    "sum": _summary(lambda profile: profile.numbers.mean * profile.count),
    "median": lambda: _quantile(),
    "quantile": _quantile,
    "std": _spread(0.5, 1),
    "var": _spread(1, 1),
}
SUMMARIES: dict[Any, Callable[..., Lesson]] = {
    getattr(np, prefix + name): lesson
    for name, lesson in (
        METHODS | {"std": _spread(0.5, 0), "var": _spread(1, 0)}
    ).items()
    for prefix in ("", "nan")
} | {min: METHODS["min"], max: METHODS["max"]}


def takes(lesson: Callable[..., Any], args: list[Any], named: dict[str, Any]) -> bool:
    """Whether these are arguments that a lesson knows."""
    try:
        inspect.signature(lesson).bind(*args, **named)
    except TypeError:
        return False
    return True
