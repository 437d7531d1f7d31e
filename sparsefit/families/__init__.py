"""The kinds of response. Each is a file here, and a line in `FAMILIES`."""

from typing import Any

import numpy as np

from sparsefit._options import check_choice
from sparsefit._record import Record
from sparsefit.families.base import Family
from sparsefit.families.binomial import Binomial
from sparsefit.families.cox import Cox
from sparsefit.families.gamma import Gamma
from sparsefit.families.gaussian import Gaussian
from sparsefit.families.multinomial import Multinomial
from sparsefit.families.negative_binomial import NegativeBinomial
from sparsefit.families.poisson import Poisson, QuasiPoisson
from sparsefit.formula import Sample

__all__ = ["FAMILIES", "Family", "family_of", "find_family", "guess_family"]

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Poisson(),
        QuasiPoisson(),
        Binomial(),
        NegativeBinomial(),
        Gamma(),
        Multinomial(),
        Cox(),
    )
}


def find_family(given: Any) -> Family:
    """The family of a name, or of a statsmodels family that has the same link."""
    if not (
        type(given).__module__.startswith("statsmodels") and hasattr(given, "link")
    ):
        return FAMILIES[check_choice("family", given, FAMILIES)]
    family = find_family(type(given).__name__.lower())
    if (link := type(given.link).__name__.lower()) != family.link_name:
        which = (
            "one" if isinstance(family, Gamma | NegativeBinomial) else "its canonical"
        )
        raise ValueError(
            f"The {family.name} family works only with {which} link, "
            f"{family.link_name}, and not with {link}."
        )
    if family.state:
        raise ValueError(
            f"The {family.name} family estimates its {', '.join(family.state)}, and "
            f"would ignore this one's. Pass family={family.name!r}."
        )
    return family


def guess_family(sample: Sample) -> Family:
    """The family that a response plainly has. Whole numbers need not be counts."""
    if sample.times is not None:
        return FAMILIES["cox"]
    y = sample.y
    if sample.spec.positive is not None or (
        np.ptp(y) == 1 and ((y == 0) | (y == 1)).all()
    ):
        return FAMILIES["binomial"]
    return FAMILIES["gaussian" if sample.spec.classes is None else "multinomial"]


def family_of(record: Record) -> Family:
    """The family of a fit, with the parameters that were estimated for it."""
    return type(FAMILIES[record.family])(**record.family_state)
