"""What the models ask of a sample whose rows are elsewhere."""

from abc import ABC, abstractmethod
from typing import Any

from sparsefit._arrays import Floats, Indices
from sparsefit.families.base import Family
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients


class Condensed(Sample, ABC):
    """A few rows that stand for `nobs`, with their total weight and their products.

    Its `take` is given the numbers of folds, and not of rows.
    """

    @abstractmethod
    def prepare(self, family: Family, grouped: bool) -> Any:
        """Its `Regression`."""

    @abstractmethod
    def splits(
        self, count: int, seed: int, grouped: bool
    ) -> list[tuple[Indices, Indices]]:
        """The training and the test folds of a cross-validation."""

    @abstractmethod
    def held_out(self, folds: Indices, fits: Coefficients) -> tuple[Floats, float]:
        """The deviance of some folds under each fit, and their weight."""
