"""From a table and a formula to centred, scaled, grouped numbers, and back."""

from sparsefit.design.build import build_sample
from sparsefit.design.sample import Sample
from sparsefit.design.spec import NewRows, Spec
from sparsefit.design.standardized import Design, standardize

__all__ = ["Design", "NewRows", "Sample", "Spec", "build_sample", "standardize"]
