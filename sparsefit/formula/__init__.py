"""From a formula and a table to a response and a model matrix."""

from sparsefit.formula.build import build_sample
from sparsefit.formula.sample import Sample

__all__ = ["Sample", "build_sample"]
