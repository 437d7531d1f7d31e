"""Questions to the rows, which are gathered and then answered in one pass.

A model's core runs as it does in memory. Where it needs the rows it gets a guess, and
leaves a question. After a pass it runs again, until it leaves none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from sparsefit._arrays import Indices
from sparsefit.formula import Sample
from sparsefit.partitions.passes import Partitions
from sparsefit.partitions.reader import Encoder, changed

Outcome = TypeVar("Outcome")
# From a slab's usable rows to a tally. It goes to the workers.
Question = Callable[[Sample], Any]
# The folds that a question is about, or None for all rows.
Folds = tuple[int, ...] | None

MOST_PASSES = 100


class Asker(Protocol):
    folds: Folds

    def question(self) -> Question | None:
        """What it has come to need since the last pass."""

    def receive(self, answer: Any) -> None: ...


@dataclass(frozen=True)
class Dealer:
    """Deals each run of `count` usable rows to the folds, from a random one onwards.

    So the folds are balanced, and do not depend on where partitions begin.
    """

    count: int
    seed: int

    def deal(self, first: int, size: int) -> Indices:
        runs, places = np.divmod(np.arange(first, first + size), self.count)
        key = np.random.default_rng(self.seed).integers(2**63, dtype=np.uint64)
        # The mixer of SplitMix64, which gives any run its number at once.
        z = key + runs.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
        return (places + (z >> np.uint64(32)).astype(np.intp)) % self.count


class Inquiry:
    """The passes over a table whose coding is known. `sizes` are its partitions'."""

    def __init__(
        self, partitions: Partitions, encoder: Encoder, sizes: dict[int, int]
    ) -> None:
        self.partitions, self.encoder, self.nobs = (
            partitions,
            encoder,
            sum(sizes.values()),
        )
        ends = np.cumsum([sizes[number] for number in sorted(sizes)]).tolist()
        self._firsts = dict(zip(sorted(sizes), [0, *ends], strict=False))
        self.askers: list[Asker] = []
        self.dealer: Dealer | None = None
        self.exhausted = False

    def ask(self, questions: list[tuple[Folds, Question]], purpose: str) -> list[Any]:
        """The answers to some questions, from one pass."""
        names, width = self.encoder.reader.needed, len(self.encoder.spec.columns)
        job = partial(_job, self.encoder, self.dealer, self._firsts, questions)
        found = self.partitions.tally(job, names, len(names) + width, purpose)
        if found is None or found[0] != self.nobs:
            raise changed()
        return list(found[1:])

    def replay(self, work: Callable[[], Outcome]) -> Outcome:
        """What some work comes to once it has no more questions."""
        while True:
            outcome = work()
            if not self.answer():
                return outcome

    def answer(self) -> bool:
        """Make a pass if there are open questions, and say whether there was one."""
        asked = [(each, q) for each in self.askers if (q := each.question())]
        self.exhausted = bool(asked) and self.partitions.count >= MOST_PASSES
        if not asked or self.exhausted:
            return False
        answers = self.ask([(each.folds, q) for each, q in asked], "fitting")
        for (each, _), answer in zip(asked, answers, strict=True):
            each.receive(answer)
        return True


def _job(
    encoder: Encoder,
    dealer: Dealer | None,
    firsts: dict[int, int],
    questions: list[tuple[Folds, Question]],
    number: int,
    frames: Iterator[pd.DataFrame],
) -> Iterator[tuple[Any, ...]]:
    first = firsts.get(number, 0)
    for slab in map(encoder.reader.read, frames):
        if not slab.usable.any():
            continue
        sample, answers = encoder.sample(slab), []
        fold_of = np.zeros(0) if dealer is None else dealer.deal(first, sample.nobs)
        for folds, question in questions:
            part = sample
            if folds is not None:
                part = sample.take(np.flatnonzero(np.isin(fold_of, folds)))
            answers.append(question(part) if part.nobs else None)
        first += sample.nobs
        yield sample.nobs, *answers
