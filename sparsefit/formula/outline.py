"""What the result of a fit to a Dask DataFrame keeps in place of its rows."""

from typing import Any, NoReturn, Self

from sparsefit._arrays import Floats, Indices
from sparsefit._storage import State
from sparsefit.formula.sample import Sample
from sparsefit.formula.spec import Spec

SHARED = "spec", "nobs", "dropped", "notes", "kept", "group_names", "group_of"


class Outline(Sample):
    """A sample's names and counts, with a few measures of the fit, and no rows.

    Attributes
    ----------
    llf, null_deviance
        The fit's log-likelihood, and the deviance of the intercept and offset alone.
    column_spreads, term_spreads
        The standard deviation of each column, and of each term's part of the fit.
    shares
        Each factor's share of the rows by level.
    """

    llf: float
    null_deviance: float
    column_spreads: Floats
    term_spreads: Floats
    shares: dict[int, Floats]

    def __init__(self, **facts: Any) -> None:
        vars(self).update(facts)

    @classmethod
    def of(cls, sample: Sample, **measures: Any) -> Self:
        return cls(**{name: getattr(sample, name) for name in SHARED}, **measures)

    @property
    def nobs(self) -> int:
        return vars(self)["nobs"]

    def __getattr__(self, name: str) -> Any:
        if name in Sample.__dataclass_fields__:
            self.with_rows("This")
        raise AttributeError(name)

    def with_rows(self, what: str, remedy: str = "") -> NoReturn:
        remedy = (
            remedy
            or "Fit a sample in memory, such as data.sample(frac=0.01).compute()."
        )
        raise ValueError(
            f"{what} needs the rows, and a fit to a Dask DataFrame holds none. {remedy}"
        )

    def deviations(self, columns: Indices) -> Floats:
        return self.column_spreads[columns]

    def detached(self) -> Self:
        return self

    def pack(self) -> State:
        return vars(self) | {"spec": self.spec.pack()}

    @classmethod
    def unpack(cls, state: State) -> Self:
        return cls(**state | {"spec": Spec.unpack(state["spec"])})

    def __reduce__(self) -> tuple[Any, ...]:
        return Outline.unpack, (self.pack(),)

    def __repr__(self) -> str:
        return f"<outline of {self.nobs:,} rows>"
