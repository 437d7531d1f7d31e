"""A formula that was parsed against a table's names, and how it reads a slab."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._wording import shown
from sparsefit.formula import Sample
from sparsefit.formula.computed import incomplete_rows, own_columns
from sparsefit.formula.encoding import all_atoms, assemble
from sparsefit.formula.evaluation import Outcome, run
from sparsefit.formula.expression import Expression
from sparsefit.formula.factors import Factor, values_on
from sparsefit.formula.parser import Formula, atoms_of
from sparsefit.formula.spec import Spec
from sparsefit.tables.rows import ColumnsInUse, check_numbers, read_columns
from sparsefit.tables.table import Table


@dataclass(frozen=True)
class Slab:
    """Some rows of a partition, with what their code gave.

    `bare` has the columns that stand in the formula as they are. A row is `complete` if
    every atom has a value there, and `usable` if its weight is not zero either.
    """

    table: Table
    columns: ColumnsInUse
    bare: ColumnsInUse
    outcomes: dict[int, Outcome]
    weights: Floats | None
    complete: Mask
    usable: Mask

    @cached_property
    def rows(self) -> Indices | None:
        return None if self.usable.all() else np.flatnonzero(self.usable)

    def used(self, vector: Any) -> Any:
        return vector if self.rows is None else vector[self.rows]


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to find a slab's usable rows.

    Atoms, `weights` and `offset` are positions among the table's `names`. Code that is
    still `unlearnt` is not run, and is taken to lack the rows that its columns lack.
    """

    names: list[str]
    formula: Formula
    expressions: dict[int, Expression]
    live: dict[int, dict[str, Any]]
    weights: int | None
    offset: int | None
    unlearnt: frozenset[int] = frozenset()
    only: list[int] | None = None

    @cached_property
    def atoms(self) -> list[int]:
        """Those in use, or `only` some of them."""
        if self.only is not None:
            return self.only
        arguments = [each for each in (self.weights, self.offset) if each is not None]
        terms = all_atoms(self.formula.terms).tolist()
        return list(dict.fromkeys([*self.formula.others, *terms, *arguments]))

    @cached_property
    def code(self) -> dict[int, Expression]:
        return {atom: self.expressions[atom] for atom in self.atoms if atom < 0}

    @cached_property
    def plain(self) -> dict[str, int]:
        """The atoms that are columns, by name."""
        return {self.names[atom]: atom for atom in self.atoms if atom >= 0}

    @cached_property
    def inside(self) -> set[str]:
        """The columns that code reads."""
        return {name for each in self.code.values() for name in each.columns.values()}

    @cached_property
    def needed(self) -> list[str]:
        """The columns to read, in the table's order."""
        return [
            each for each in self.names if each in self.plain or each in self.inside
        ]

    def label(self, atom: int) -> str:
        return self.names[atom] if atom >= 0 else self.expressions[atom].label

    def without(self, unwanted: set[int]) -> Self:
        """The same, less the terms that have one of these atoms."""
        terms = [t for t in self.formula.terms if unwanted.isdisjoint(atoms_of(t))]
        return replace(self, formula=replace(self.formula, terms=terms))

    def read(self, frame: pd.DataFrame) -> Slab:
        table = Table(frame)
        at = table.positions
        columns = read_columns(table, np.arange(table.width))
        bare = columns.without({at[name] for name in self.inside - self.plain.keys()})
        complete, outcomes = ~bare.incomplete(), {}
        for atom, expression in self.code.items():
            if atom in self.unlearnt:
                outcome = Outcome(None, incomplete_rows(expression, table), whole=False)
            else:
                given = own_columns(expression, table)
                outcome = run(expression, given, frame.index, self.live[atom])
            outcomes[atom], complete = outcome, complete & ~outcome.gaps
        weights = None
        for role, atom_ in ("weights", self.weights), ("offset", self.offset):
            if atom_ is not None and self.only is None:
                check_numbers(
                    table, np.array([at[self.names[atom_]]]), f"is the {role}"
                )
        if self.weights is not None and self.only is None:
            weights = table.floats(at[name := self.names[self.weights]])
            for row in np.flatnonzero(complete & (weights < 0))[:1]:
                raise ValueError(
                    f"The weights must not be negative, but {shown(name)} is "
                    f"{weights[row]:g} in row {table.row(row)}."
                )
        usable = complete if weights is None else complete & (weights > 0)
        return Slab(table, columns, bare, outcomes, weights, complete, usable)


@dataclass(frozen=True, eq=False)
class Encoder:
    """A reader with every atom's coding. `response` is None for a column of numbers."""

    reader: Reader
    spec: Spec
    response: Factor | None

    @property
    def factors(self) -> dict[int, Factor]:
        own = {self.reader.formula.response: self.response} if self.response else {}
        return self.spec.encoding.factors | own

    def suits(self, slab: Slab) -> bool:
        """Whether each of a slab's columns holds numbers, or levels, as expected."""
        names, plain = slab.table.names, self.reader.plain
        found = {plain[names[position]] for position in slab.bare.gaps}
        return found == {atom for atom in self.factors if atom >= 0}

    def sample(self, slab: Slab) -> Sample:
        """A slab's usable rows, of which there must be some."""
        reader, spec, table = self.reader, self.spec, slab.table
        if not self.suits(slab):
            raise changed()
        values = {
            atom: values_on(factor, slab.outcomes.get(atom), table, slab.rows)
            for atom, factor in self.factors.items()
        }

        def vector(atom: int) -> Floats:
            if atom in values:
                return values[atom].astype(float).ravel()
            return table.floats(table.positions[reader.names[atom]])

        place_of = np.zeros(len(reader.names), dtype=np.intp)
        atoms = [reader.plain[table.names[each]] for each in slab.bare.numeric]
        place_of[atoms] = np.arange(len(atoms))
        raw = assemble(spec.encoding, None, slab.bare.numbers, place_of, values)
        offsets = [a for a in (*spec.offset_atoms, reader.offset) if a is not None]
        return Sample.bare(
            spec,
            y=slab.used(vector(reader.formula.response)),
            weights=None if slab.weights is None else slab.used(slab.weights),
            offset=slab.used(sum(map(vector, offsets))) if offsets else None,
            index=pd.RangeIndex(np.count_nonzero(slab.usable)),
            dropped=0,
            raw=raw.take(slab.rows),
        )


def changed() -> ValueError:
    return ValueError(
        "The Dask DataFrame gave other rows in one pass than in another. Its files "
        "must stay as they are during the fit, and any random step needs a seed; or "
        "write it out first with to_parquet."
    )
