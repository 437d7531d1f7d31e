"""Phrases that the messages about a table share."""

import bisect
import difflib
import keyword
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def shown(value: Any) -> str:
    """A name or value as it is typed, cut to a readable length."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


def listed(
    values: Sequence[Any], most: int = 5, show: Callable[[Any], str] = shown
) -> str:
    """The first few values, and how many more there are."""
    text = ", ".join(show(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def counted(count: int, noun: str) -> str:
    """A count and its noun, such as '1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def nearest(name: str, candidates: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The candidate that `name` was most likely meant to be."""

    def folded(text: str) -> str:
        return "".join(unicodedata.normalize("NFKC", text).casefold().split())

    spellings = {folded(candidate): candidate for candidate in candidates}
    if folded(name) in spellings:
        return spellings[folded(name)]
    # Comparing is slow. A typo spares the start or the end of a name, so among many
    # it is enough to try the neighbours in two alphabetical orders.
    shortlist = []
    for step in (1, -1):
        ordered = sorted(each[::step] for each in spellings)
        place = bisect.bisect(ordered, folded(name)[::step])
        shortlist += [
            each[::step] for each in ordered[max(0, place - 500) : place + 500]
        ]
    close = difflib.get_close_matches(folded(name), set(shortlist), n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def first_repeat(names: Iterable[str]) -> str:
    """The first of the names that occur most often."""
    return Counter(names).most_common(1)[0][0]
