"""The options that `threshold` and `denoise` share, and which of them go together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._options import check_choice, check_grid, check_number, refuse_unused

# What each method can be tuned by. The first is what select="auto" means.
SELECTORS = {
    "sbite": ("auto", "sure", "gsure", "slic", "hybrid", "universal", "qut"),
    "subbotin": ("slic", "sure", "hybrid", "bic", "universal", "qut"),
    "mirror": ("auto", "cp"),
    "sqrt": ("qut", "sure"),
    "soft": ("sure", "gsure", "universal", "qut", "slic", "hybrid", "bic"),
    "hard": ("universal", "qut", "sure", "cp", "bic"),
}
BLOCK_SELECTORS = {
    "sbite": SELECTORS["sbite"],
    "mirror": SELECTORS["mirror"],
    "soft": ("sure", "gsure", "universal", "qut"),
    "hard": ("universal", "qut", "cp"),
}
POISSON_SELECTORS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("subbotin", "soft"), ("slic", "sure", "bic", "universal")
)
WITH_PRIOR = ("slic", "hybrid")
GIVEN = "none: the parameters were given"
NOT_CONVERGED = "The fit did not converge. Give lam, or try the default method."
TITLES = {
    "sbite": "Smooth James-Stein thresholding",
    "subbotin": "Subbotin thresholding",
    "mirror": "Hard thresholding",
    "sqrt": "Square-root soft thresholding",
    "soft": "Soft thresholding",
    "hard": "Hard thresholding",
}


@dataclass(frozen=True)
class Method:
    """A thresholding rule with its selector. None leaves a parameter to the search."""

    name: str
    select: str
    lams: Floats | None = None
    nus: Floats | None = None
    s: float | None = None
    norm: str = "l2"

    @property
    def fixed(self) -> bool:
        """Whether the caller left nothing to choose."""
        return all(
            each is not None and each.size == 1 for each in (self.lams, self.nus)
        )


def check_method(
    name: Any,
    select: Any,
    lam: Any,
    nu: Any,
    s: Any,
    norm: Any,
    *,
    blocks: bool,
    poisson: bool = False,
) -> Method:
    """Resolve select="auto", and refuse what has no meaning for this kind of data."""
    check_choice("method", name, SELECTORS)
    check_choice("norm", norm, ("l2", "min"))
    selectors, when = SELECTORS, ""
    if poisson:
        selectors, when = POISSON_SELECTORS, " for counts"
    elif blocks:
        selectors, when = BLOCK_SELECTORS, " on blocks"
    check_choice("method", name, selectors, when.strip())
    choices = dict.fromkeys(("auto", *selectors[name]))
    check_choice("select", select, choices, f"with method={name!r}{when}")
    if norm == "min":
        if not blocks:
            refuse_unused("on single values, which have one norm", norm=norm)
        check_choice("method", name, ("sbite", "soft"), "with norm='min'")
        possible = [each for each in choices if each not in WITH_PRIOR]
        check_choice("select", select, possible, "with norm='min'")

    lams = check_grid("lam", lam, 0)
    nus, s = _check_shape(name, nu, s, poisson)
    if select in ("universal", "qut"):
        refuse_unused(f"with select={select!r}, which sets it", lam=lam)
    if select == "auto" and name != "mirror":
        given = lams is not None or (
            name == "sbite" and (nus is not None or s is not None)
        )
        flat = name == "subbotin" and nus is not None and not _has_prior(nus)
        select = "sure" if given or flat else selectors[name][0]
        if name == "hard" and lams is not None and blocks:
            select = "mirror"
    _check_selector(name, select, nus, s)
    return Method(name, select, lams, nus, s, norm)


def _check_shape(
    name: str, nu: Any, s: Any, poisson: bool
) -> tuple[Floats | None, float | None]:
    if name == "sbite":
        return check_grid("nu", nu, 1), None if s is None else check_number("s", s, 1)
    refuse_unused(f"with method={name!r}", s=s)
    if name == "subbotin":
        return check_grid("nu", nu, 0, 1 if poisson else 2), None
    refuse_unused(f"with method={name!r}", nu=nu)
    return (np.ones(1), 1.0) if name == "soft" else (np.zeros(1), None)


def _has_prior(nus: Floats) -> bool:
    """Whether SLIC is defined: it needs a density, and a rule that thresholds."""
    return nus.min() > 0 and nus.max() <= 1


def _check_selector(
    name: str, select: str, nus: Floats | None, s: float | None
) -> None:
    if name == "sbite" and select in WITH_PRIOR and s not in (None, 1):
        raise ValueError(f"select={select!r} is defined for s=1 only. Leave s out.")
    if name != "subbotin" or nus is None or select == "sure":
        return
    if nus.max() > 1 or (select in WITH_PRIOR and not _has_prior(nus)):
        wanted = "0 < nu <= 1" if select in WITH_PRIOR else "nu <= 1"
        raise ValueError(f"select={select!r} needs {wanted}. Use select='sure'.")
