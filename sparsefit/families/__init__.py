"""The kinds of response. Each is a file here, and a line in `FAMILIES`."""

from typing import Any

import numpy as np

from sparsefit._options import check_choice
from sparsefit.families.base import Family
from sparsefit.families.binomial import Binomial
from sparsefit.families.gaussian import Gaussian
from sparsefit.families.poisson import Poisson, QuasiPoisson
from sparsefit.formula import Sample

__all__ = ["FAMILIES", "Family", "find_family", "guess_family"]

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Poisson(),
        QuasiPoisson(),
        Binomial(),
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
        raise ValueError(
            f"The {family.name} family works only with its canonical link, "
            f"{family.link_name}, and not with {link}."
        )
    return family


def guess_family(sample: Sample) -> Family:
    """The family that a response plainly has. Whole numbers need not be counts."""
    binary = sample.spec.positive is not None or np.unique(sample.y).tolist() == [0, 1]
    return FAMILIES["binomial" if binary else "gaussian"]
