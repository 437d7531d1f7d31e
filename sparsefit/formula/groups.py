"""The `keep` and `groups` arguments, as a mask and a group number for each term."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from pandas.api import types

from sparsefit._arrays import Indices, Mask
from sparsefit._wording import first_repeat, listed, nearest, shown
from sparsefit.formula.parser import Parser, Term, key_of


class TermFinder:
    """Finds a term by its name, or by any other way to write it."""

    def __init__(self, names: list[str], terms: list[Term], parser: Parser) -> None:
        self.names, self._terms, self._parser = names, terms, parser

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    @cached_property
    def _by_key(self) -> dict[Term, int]:
        return {key_of(term): place for place, term in enumerate(self._terms)}

    def find(self, argument: str, given: Any) -> list[int]:
        """The positions of a term or of a list of them."""
        given = given if types.is_list_like(given) else [given]
        return [place for each in given for place in self._respelt(argument, each)]

    def find_each(self, argument: str, lists: list[Any]) -> tuple[Indices, Indices]:
        """The positions for many such lists, end to end, and how many each has."""
        if set(map(type, lists)) == {list}:
            with suppress(KeyError, TypeError):
                found = map(self._by_name.__getitem__, chain(*lists))
                return np.fromiter(found, np.intp), np.fromiter(
                    map(len, lists), np.intp
                )
        lists = [self.find(argument, each) for each in lists]
        return np.fromiter(chain(*lists), np.intp), np.fromiter(
            map(len, lists), np.intp
        )

    def _respelt(self, argument: str, given: Any) -> list[int]:
        if isinstance(given, bool) or not isinstance(
            given, str | int | float | np.number
        ):
            raise TypeError(f"{argument} must name terms, not hold {shown(given)}.")
        name = str(given)
        if name in self._by_name:
            return [self._by_name[name]]
        try:
            return [self._by_key[key] for key in self._parser.read_terms(name)]
        except (KeyError, ValueError):
            close = nearest(name, self.names)
        advice = f"Did you mean {shown(close)}?"
        if name in ("Intercept", "1"):
            advice = "The intercept is never penalised."
        elif close is None:
            advice = f"The terms are {listed(self.names, 8) or 'none'}."
        raise ValueError(
            f"{argument} names {shown(given)}, which is not a term of the formula. "
            f"{advice}"
        )


def read_keep(keep: Any, finder: TermFinder) -> Mask:
    kept = np.zeros(len(finder.names), dtype=bool)
    if keep is not None:
        kept[finder.find("keep", keep)] = True
    return kept


def read_groups(
    groups: Any, finder: TermFinder, kept: Mask
) -> tuple[list[str], Indices]:
    """The groups' names, in the order of their first terms, and each term's group."""
    names = finder.names
    if groups is None:
        return names, np.arange(len(names))
    if not isinstance(groups, Mapping):
        raise TypeError(
            "groups must map names to lists of terms, as in {'size': ['height', "
            f"'weight']}}, not be a {type(groups).__name__}."
        )
    labels = list(map(str, groups))
    terms, sizes = finder.find_each("groups", list(groups.values()))
    if not sizes.all():
        raise ValueError(f"The group {shown(labels[sizes.argmin()])} has no terms.")
    given = np.repeat(np.arange(len(sizes)), sizes)
    # Every term starts in a group of its own, numbered after those that were given.
    number = len(sizes) + np.arange(len(names))
    number[terms] = given
    for place in np.flatnonzero(number[terms] != given):
        both = labels[given[place]], labels[number[terms[place]]]
        raise ValueError(
            f"The term {shown(names[terms[place]])} is in two groups, {shown(both[0])} "
            f"and {shown(both[1])}. Groups must not overlap."
        )
    for mixed in np.intersect1d(number[kept], number[~kept]) if kept.any() else []:
        raise ValueError(
            f"The group {shown(labels[mixed])} mixes kept and penalised terms. Keep "
            "all of its terms, or take the kept ones out of it."
        )

    present, first, inverse = np.unique(number, return_index=True, return_inverse=True)
    order, labels = np.argsort(first), labels + names
    group_names = [labels[each] for each in present[order].tolist()]
    if len(set(group_names)) < len(group_names):
        raise ValueError(
            f"The name {shown(first_repeat(group_names))} is used for a group and for "
            "another group or term. Rename the group."
        )
    return group_names, np.argsort(order)[inverse]
