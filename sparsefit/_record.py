"""What every model records of its fit, and how a result fits its model again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sparsefit.formula import Sample

Core = TypeVar("Core", bound=Callable[..., Any])

_MODELS: dict[str, Callable[..., Any]] = {}


def register(model: str) -> Callable[[Core], Core]:
    """Name the core of a model: ``fit(sample, **options) -> Result``.

    Results store the name, so the name and the options' names are part of the format.
    """

    def decorate(core: Core) -> Core:
        _MODELS[model] = core
        return core

    return decorate


@dataclass(frozen=True)
class Record:
    """The facts of a fit, as built-in values and NumPy arrays.

    Attributes
    ----------
    model, options
        The registered name, and the options that reproduce the fit on its sample.
    title, rule, sigma_source
        Phrases for the summary: the method, what chose `lam`, where `sigma` came from.
    path
        The columns of `Result.path`.
    notes, warnings
        Sentences for the summary. The public functions also issue the warnings.
    """

    model: str
    options: dict[str, Any]
    title: str
    rule: str
    path: dict[str, Any]
    df: float
    lam: float
    sigma: float
    sigma_source: str
    deviance: float
    null_deviance: float
    converged: bool
    family: str = "gaussian"
    nu: float | None = None
    s: float | None = None
    l1_ratio: float | None = None
    family_state: dict[str, float] = field(default_factory=dict)
    curved: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def shape(self) -> str:
        """The name of the option that tells the paths apart."""
        return "nu" if self.l1_ratio is None else "l1_ratio"

    @property
    def additive(self) -> bool:
        """Whether the terms have curves in place of coefficients."""
        return self.curved or self.model == "sramlet"

    def refit(self, sample: Sample, **changes: Any) -> Any:
        """The same model on a sample, with some options changed, without warnings."""
        return _MODELS[self.model](sample, **{**self.options, **changes})
