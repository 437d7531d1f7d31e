"""The usable rows of a table, in their own units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._storage import State, pack_index, unpack_index
from sparsefit.formula.spec import Spec
from sparsefit.tables.matrix import Matrix, RawMatrix, check_positions


@dataclass(frozen=True, eq=False)
class Sample:
    """A response and a model matrix, with what the formula and the options said.

    Attributes
    ----------
    weights
        Positive and not normalised, or None.
    offset
        The sum of the argument and the ``offset()`` terms, or None.
    index, dropped
        The labels of the rows in use, and the number of the others.
    notes
        Sentences for the summary.
    kept
        Marks the terms that are never penalised.
    group_names, group_of
        The groups, in the order of their first terms, and each term's group.
    raw
        The model matrix, without the intercept, mostly as views of the table.
    times, strata
        Under ``Surv()``, where `y` marks the events: each row's entry and exit, and the
        number of its stratum.
    """

    spec: Spec
    y: Floats
    weights: Floats | None
    offset: Floats | None
    index: pd.Index
    dropped: int
    notes: tuple[str, ...]
    kept: Mask
    group_names: list[str]
    group_of: Indices
    raw: RawMatrix
    times: Floats | None = None
    strata: Indices | None = None

    @classmethod
    def bare(cls, spec: Spec, **rows: Any) -> "Sample":
        """Rows that are only to be evaluated, and so have no notes and no groups."""
        none = np.zeros(0, dtype=np.intp)
        rest: State = {
            "notes": (),
            "kept": none > 0,
            "group_names": [],
            "group_of": none,
        }
        return Sample(spec, **rest | rows)

    @property
    def nobs(self) -> int:
        return len(self.y)

    @property
    def has_constant(self) -> bool:
        """Whether an intercept, or a baseline hazard, absorbs the columns' means."""
        return self.spec.intercept or self.times is not None

    def matrix(self, columns: Indices) -> Floats:
        """A fresh copy, in column order, of some columns of the model matrix."""
        return self.raw.select(columns).to_array()

    def stored(self, columns: Indices) -> Matrix:
        """The same, but sparse where that suits them, and not to be changed."""
        return self.raw.select(columns).to_matrix()

    def with_rows(self, what: str, remedy: str = "") -> "Sample":
        """Itself. An `Outline` says here that `what` needs the rows."""
        return self

    def deviations(self, columns: Indices) -> Floats:
        """The standard deviations of some columns."""
        return self.raw.select(columns).deviations()

    def codes(self, term: int) -> Indices:
        """Each row's level in a term that is one factor."""
        found = self.spec.coding(term)
        assert found is not None
        # Levels differ in their products with almost any vector.
        probe = np.random.default_rng(0).random(found[1].shape[1])
        marks = found[1] @ probe
        order = np.argsort(marks)
        between = (marks[order[1:]] + marks[order[:-1]]) / 2
        values = self.stored(self.spec.columns_of(np.array([term]))) @ probe
        return order[np.searchsorted(between, values)]

    def take(self, rows: Indices) -> "Sample":
        """Some of the rows, in any order and with repeats; the matrix is not copied."""
        rows = check_positions("rows", rows, self.nobs)
        return replace(
            self,
            y=self.y[rows],
            weights=None if self.weights is None else self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
            index=self.index.take(rows),
            raw=self.raw.take(rows),
            times=None if self.times is None else self.times[rows],
            strata=None if self.strata is None else self.strata[rows],
        )

    def detached(self) -> "Sample":
        """The same, out of reach of later edits to the table. A result must hold this.

        Called once the standardised matrix is freed, it adds nothing to peak memory.
        """
        return replace(self, raw=self.raw.detached())

    def pack(self) -> State:
        """The same in built-in values and NumPy arrays."""
        packed = {"spec": self.spec.pack(), "index": pack_index(self.index)}
        return vars(self) | packed | {"raw": self.raw.pack()}

    @classmethod
    def unpack(cls, state: State) -> "Sample":
        """The inverse of `pack`."""
        spec, index = Spec.unpack(state["spec"]), unpack_index(state["index"])
        raw = RawMatrix.unpack(state["raw"])
        state = state | {"spec": spec, "index": index, "raw": raw}
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sample.unpack, (self.pack(),)
