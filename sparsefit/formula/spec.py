"""What a fit remembers of its formula, and how it reads new rows."""

import zlib
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import spans, starts_of
from sparsefit._storage import State, unpack_values
from sparsefit._wording import shown
from sparsefit.formula.encoding import Encoding, all_atoms, assemble
from sparsefit.formula.expression import Expression
from sparsefit.formula.factors import Factor, Values, apply_factor
from sparsefit.formula.parser import atoms_of
from sparsefit.formula.response import combine_strata
from sparsefit.tables.damage import unknown_column
from sparsefit.tables.matrix import Matrix, check_positions
from sparsefit.tables.rows import check_finite, check_numbers, find_argument
from sparsefit.tables.table import Table

UNITS = ("us", "ns", "ms", "s")


@dataclass(frozen=True, eq=False)
class NewRows:
    """Raw model-matrix columns and the offset, with NaN where a value is missing."""

    matrix: Matrix
    offset: Floats | None
    index: pd.Index


@dataclass(frozen=True, eq=False)
class Spec:
    """The names in a model, and the recipe for its columns.

    Attributes
    ----------
    formula, response
        As they were typed.
    positive
        The level of a two-level response that counts as 1, or None.
    classes
        The response's levels, if it has any. `y` holds positions among them.
    terms, columns
        The names of the terms and of their parameters, without the intercept. Term j
        has the columns ``starts[j]:starts[j + 1]``, and always at least one.
    categorical
        Marks the terms that involve a factor.
    offset_atoms, strata_atoms
        The ``offset()`` and ``strata()`` terms, as keys of ``encoding.factors``.
    offset_argument
        The column that the `offset` argument named, True for an array, else False.
    weights_column
        The column that the `weights` argument named, if any.
    vectors, fingerprints
        The caller's vectors that stood in for columns, and checksums that tell the
        training table, the only one whose rows they are known to match.
    """

    formula: str
    response: str
    positive: Any
    intercept: bool
    terms: list[str]
    columns: list[str]
    starts: Indices
    categorical: Mask
    encoding: Encoding
    offset_atoms: list[int]
    offset_argument: str | bool
    vectors: dict[str, State]
    fingerprints: dict[str | None, int]
    classes: list[Any] | None = None
    strata_atoms: list[int] = field(default_factory=list)
    weights_column: str | None = None

    def columns_of(self, terms: Indices) -> Indices:
        """The positions of these terms' columns, in the order of the terms."""
        terms = check_positions("terms", terms, len(self.terms))
        return spans(self.starts[terms], self.starts[terms + 1] - self.starts[terms])

    def terms_of(self, columns: Indices) -> Indices:
        """The term that each of these columns belongs to."""
        return np.searchsorted(self.starts, columns, side="right") - 1

    def coding(self, term: int) -> tuple[list[Any], csr_array] | None:
        """The levels of a term that is one factor, and its columns at each of them."""
        atom = self.encoding.terms[term]
        factor = None if isinstance(atom, tuple) else self.encoding.factors.get(atom)
        if factor is None or factor.levels is None:
            return None
        (((_, reduced),),) = self.encoding.pieces[term]
        return list(factor.levels), factor.coding(reduced)

    def evaluate(
        self, data: Any, terms: Indices, offset: Any = None, *, with_offset: bool = True
    ) -> NewRows:
        """The columns of some terms for new data, which needs only their variables.

        `offset`, a column's name or an array, takes the place of the fit's argument.
        Without `with_offset`, no offset is computed or asked for.
        """
        table, encoding = Table(data), self.encoding
        terms = check_positions("terms", terms, len(self.terms))
        atoms = all_atoms([encoding.terms[term] for term in np.sort(terms)]).tolist()
        plain = [atom for atom in atoms if atom not in encoding.factors]
        positions = self._find(table, [encoding.names[atom] for atom in plain])
        check_numbers(table, positions, "was numeric in the fit")
        numbers = table.numbers(positions)
        check_finite(table, positions, numbers, scan := numbers.scan())
        place_of = np.zeros(len(encoding.names), dtype=np.intp)
        place_of[plain] = np.arange(len(plain))
        values = {a: self._apply(a, table) for a in atoms if a in encoding.factors}
        raw = assemble(encoding, terms.tolist(), numbers, place_of, values)

        # A missing level has dummies, and a sparse product skips a gap beside a zero.
        gaps = {
            atom: each < 0 if each.ndim == 1 else np.isnan(each).any(axis=1)
            for atom, each in values.items()
        }
        for place in np.flatnonzero(scan[2]) if raw.sparse.any() else []:
            gaps[plain[place]] = np.isnan(numbers.column(place))
        matrix = self._with_gaps(raw.to_matrix(), terms, gaps)
        total = self._offset(table, offset) if with_offset else None
        return NewRows(matrix, total, table.frame.index)

    def _with_gaps(
        self, matrix: Matrix, terms: Indices, gaps: dict[int, Mask]
    ) -> Matrix:
        """The terms' columns, or if sparse their first, with NaN at the gaps."""
        rows_of = {a: np.flatnonzero(each) for a, each in gaps.items() if each.any()}
        starts = starts_of(np.diff(self.starts)[terms])
        found = [
            (rows_of[atom], j)
            for j, term in enumerate(terms.tolist() if rows_of else [])
            for atom in atoms_of(self.encoding.terms[term])
            if atom in rows_of
        ]
        if isinstance(matrix, np.ndarray) or not found:
            for rows, j in found:
                matrix[rows, starts[j] : starts[j + 1]] = np.nan
            return matrix
        cells = np.hstack([np.broadcast_arrays(rows, starts[j]) for rows, j in found])
        return matrix + csc_array((cells[0] * np.nan, tuple(cells)), shape=matrix.shape)

    def strata(self, data: Any) -> Indices | None:
        """The stratum of each new row, numbered as in the fit."""
        if not self.strata_atoms:
            return None
        table, factors = Table(data), self.encoding.factors
        codes = [self._apply(atom, table) for atom in self.strata_atoms]
        return combine_strata([factors[atom] for atom in self.strata_atoms], codes)

    def _apply(self, atom: int, table: Table) -> Values:
        factor = self.encoding.factors[atom]
        self._find(table, factor.variables)
        return apply_factor(factor, table)

    def _find(self, table: Table, names: list[str]) -> Indices:
        for name in names:
            if name in table.positions:
                continue
            if name not in self.vectors:
                raise unknown_column(table, name, " The fit needs it.")
            if not self._is_training_table(table):
                raise ValueError(
                    f"The fit took {shown(name)} from a variable of yours, which has "
                    "no values for these rows. Add it to data as a column."
                )
            table.add(name, unpack_values(self.vectors[name]).array)
        positions = np.array([table.positions[name] for name in names], dtype=np.intp)
        table.check_unique(positions)
        return positions

    def _is_training_table(self, table: Table) -> bool:
        # Format 1 took the times in a MultiIndex in whatever unit they had.
        return all(
            any(fingerprint(table, name, unit) == checksum for unit in UNITS)
            for name, checksum in self.fingerprints.items()
            if name is None or name in table.positions
        )

    def _offset(self, table: Table, offset: Any) -> Floats | None:
        if offset is not None and self.offset_argument is False:
            raise ValueError(
                "offset has no effect, since the fit was not given that argument. "
                "Leave it out; an offset() term of the formula is read from data."
            )
        if offset is None and self.offset_argument is True:
            raise ValueError(
                "The fit was given its offset as an array, so it needs one for the new "
                "rows: pass offset=, an array or the name of a column."
            )
        parts = [self._apply(atom, table)[:, 0] for atom in self.offset_atoms]
        if self.offset_argument is not False:
            given = self.offset_argument if offset is None else offset
            positions = np.array([find_argument(table, "offset", given)])
            check_finite(table, positions, table.numbers(positions))
            parts.append(table.floats(positions[0]))
        return np.sum(parts, axis=0) if parts else None

    def pack(self) -> State:
        """The same in built-in values and NumPy arrays."""
        factors = {
            atom: _fields(factor) | {"expression": _pack_expression(factor.expression)}
            for atom, factor in self.encoding.factors.items()
        }
        encoding = _fields(self.encoding) | {"factors": factors}
        return _fields(self) | {"encoding": encoding}

    @classmethod
    def unpack(cls, state: State) -> "Spec":
        """The inverse of `pack`."""
        factors = {}
        for atom, factor in state["encoding"]["factors"].items():
            expression = factor["expression"] and Expression(**factor["expression"])
            factors[atom] = Factor(**factor | {"expression": expression})
        encoding = Encoding(**state["encoding"] | {"factors": factors})
        state = state | {"encoding": encoding}
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spec.unpack, (self.pack(),)


def fingerprint(table: Table, name: str | None, unit: str = "us") -> int:
    """A checksum of a column, or of the index if there is no name."""
    column = table.frame.index if name is None else table.series(table.positions[name])
    hashes = pd.util.hash_pandas_object(_in_unit(column, unit), index=False)
    return zlib.crc32(hashes.to_numpy().tobytes())


def _in_unit(labels: Any, unit: str) -> Any:
    """An index with its times in one unit, since pandas 2 and 3 read them in two."""
    if isinstance(labels, pd.MultiIndex):
        levels = map(labels.get_level_values, range(labels.nlevels))
        return pd.MultiIndex.from_arrays([_in_unit(each, unit) for each in levels])
    if isinstance(labels, pd.CategoricalIndex) and labels.categories.dtype.kind in "mM":
        return _in_unit(labels.categories, unit).take(labels.codes)
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return labels.as_unit(unit)
    return labels


def _fields(instance: Any) -> State:
    return {each.name: getattr(instance, each.name) for each in fields(instance)}


def _pack_expression(expression: Expression | None) -> State | None:
    if expression is None:
        return None
    captured = {
        name: frozen if isinstance(frozen, bytes) else None
        for name, frozen in expression.captured.items()
    }
    return _fields(expression) | {"captured": captured}
