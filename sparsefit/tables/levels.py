"""The levels of a factor: numbering them, and coding them by contrasts."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import contrasts as formulaic_contrasts

from sparsefit._arrays import Indices
from sparsefit._wording import listed, shown
from sparsefit.tables.limits import MAX_LEVELS

PLAIN = (str, int, float, bool)


def plain_level(level: Any) -> Any:
    """A level as a built-in value, which any later release can unpickle."""
    if isinstance(level, np.number | np.bool_ | np.str_):
        level = level.item()
    if type(level) in PLAIN:
        return level
    return float(level) if isinstance(level, Real | Decimal) else str(level)


@dataclass(frozen=True)
class Coded:
    """Values as positions in a list of levels, with -1 for missing and blank ones.

    The levels of a categorical column are `declared`: their order is meant.
    """

    codes: Indices
    levels: list[Any]
    declared: bool

    @classmethod
    def of(cls, values: pd.Series) -> "Coded":
        array = values.array
        if declared := isinstance(array, pd.Categorical):
            codes, found = array.codes, array.categories
        else:
            codes, found = array.factorize()
        levels = np.asarray(found, dtype=object).tolist()
        if not set(map(type, levels)).issubset(PLAIN):
            levels = list(map(plain_level, levels))
        coded = cls(np.asarray(codes, dtype=np.intp), levels, declared)
        blank = [type(level) is str and not level.strip() for level in levels]
        if any(blank):
            return coded._reorder(np.flatnonzero(np.logical_not(blank)).tolist())
        return coded

    def _reorder(self, order: list[int]) -> "Coded":
        numbers = np.full(len(self.levels) + 1, -1)
        numbers[order] = np.arange(len(order))
        levels = [self.levels[place] for place in order]
        return Coded(numbers[self.codes], levels, self.declared)

    def counts(self) -> Indices:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def on(self, rows: Indices | None) -> "Coded":
        """Some rows, with just the levels that occur there, in order."""
        codes = self.codes if rows is None else self.codes[rows]
        part = Coded(codes, self.levels, self.declared)
        order = np.flatnonzero(part.counts()).tolist()
        # Millions of identifiers are refused anyway, and need no sorting first.
        if not self.declared and len(order) <= MAX_LEVELS:
            order.sort(key=lambda j: (isinstance(self.levels[j], str), self.levels[j]))
        return part._reorder(order)

    def renumber(
        self, label: str, levels: list[Any], other: int | None = None
    ) -> Indices:
        """The positions in another list of levels, and `other` for any it lacks."""
        known = {level: place for place, level in enumerate(levels)}
        if unseen := [level for level in self.levels if level not in known]:
            was_text = any(isinstance(level, str) for level in levels)
            what, remedy = "levels that the fit has not seen", ", or pass unseen='nan'"
            if was_text != isinstance(unseen[0], str):
                what = "numbers, not labels" if was_text else "text, not numbers"
                other, remedy = None, ""
            if other is None:
                raise ValueError(
                    f"The factor {shown(label)} holds {what}: {listed(unseen)}. Its "
                    f"levels are {listed(levels)}. Recode those rows or set them to "
                    f"missing{remedy}."
                )
        numbers = [known.get(level, other) for level in self.levels]
        return np.array([*numbers, -1])[self.codes]


def is_treatment(contrasts: Any) -> bool:
    """Whether contrasts are dummies for all levels but one."""
    kind = contrasts if isinstance(contrasts, type) else type(contrasts)
    return contrasts is None or issubclass(kind, formulaic_contrasts.TreatmentContrasts)


def contrast_coding(levels: list[Any], contrasts: Any) -> tuple[list[str], Any]:
    """The suffixes of a factor's contrasts, and the levels or matrix that give them."""
    if contrasts is None:
        return [f"[T.{level}]" for level in levels[1:]], np.arange(1, len(levels))
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if not isinstance(contrasts, formulaic_contrasts.Contrasts):
        if np.ndim(contrasts) != 2 and not isinstance(contrasts, dict):
            raise TypeError("Write levels=[...], or Treatment('a') for a baseline.")
        contrasts = formulaic_contrasts.CustomContrasts(contrasts)
    fields = contrasts.get_coding_column_names(levels, reduced_rank=True)
    template = contrasts.get_factor_format(levels, reduced_rank=True)
    suffixes = [template.format(name="", field=each) for each in fields]
    if is_treatment(contrasts):
        return suffixes, pd.Index(levels, dtype=object).get_indexer(fields)
    matrix = np.array(contrasts.get_coding_matrix(levels), dtype=np.float64)
    if not (matrix.size and np.isfinite(matrix).all()):
        raise ValueError("They must be finite numbers.")
    return suffixes, matrix
