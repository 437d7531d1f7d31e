"""From terms to the columns of the model matrix, for training and new rows alike."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from sparsefit._arrays import Indices
from sparsefit._indices import distinct, spans, starts_of
from sparsefit._wording import first_repeat
from sparsefit.formula.factors import Factor, Values
from sparsefit.formula.parser import Term, atoms_of
from sparsefit.tables import sparse
from sparsefit.tables.limits import MAX_LEVELS, check_term_size, is_large
from sparsefit.tables.matrix import SPARSE, RawMatrix, chunks
from sparsefit.tables.table import Table

# A run of a term's columns: the product of atoms, each marked as reduced or not.
Piece = tuple[tuple[int, bool], ...]
# A piece is sparse if it has this many columns for each entry of a row.
WIDE = 16


@dataclass(frozen=True, eq=False)
class Encoding:
    """The recipe for a model matrix.

    `names` has the name of each atom that is a column. A term with an atom in `factors`
    has `pieces`, under its position; any other is a product of numeric columns.
    """

    names: list[str]
    terms: list[Term]
    factors: dict[int, Factor]
    pieces: dict[int, list[Piece]]

    def label(self, atom: int) -> str:
        return self.names[atom] if atom >= 0 else self.factors[atom].label

    def suffixes(self, atom: int, reduced: bool) -> list[str]:
        return self.factors[atom].suffixes(reduced) if atom in self.factors else [""]

    def width(self, term: int) -> int:
        """The number of columns of a term that has pieces."""
        return sum(
            math.prod(len(self.suffixes(*each)) for each in piece)
            for piece in self.pieces[term]
        )

    def entries(self, piece: Piece) -> float:
        """How many of a piece's columns are not zero in a row, on average."""
        factors = self.factors
        return math.prod(factors[a].row_entries(r) for a, r in piece if a in factors)

    def is_sparse(self, piece: Piece) -> bool:
        width = math.prod(len(self.suffixes(*each)) for each in piece)
        return width >= WIDE * self.entries(piece)

    def stored(self, term: int) -> int:
        """How many entries a row of a term with pieces stores."""
        return sum(
            math.ceil(self.entries(piece))
            if self.is_sparse(piece)
            else math.prod(len(self.suffixes(*each)) for each in piece)
            for piece in self.pieces[term]
        )

    def column_names(self, term: int) -> list[str]:
        """The parameter names of a term with pieces; the first atom runs fastest."""
        names = []
        for piece in self.pieces[term]:
            parts = [
                [self.label(atom) + suffix for suffix in self.suffixes(atom, reduced)]
                for atom, reduced in reversed(piece)
            ]
            names += [":".join(reversed(each)) for each in itertools.product(*parts)]
        return names


def has_interactions(terms: Sequence[Term]) -> bool:
    """Whether there is any among terms in formula order, where they come last."""
    return bool(terms) and isinstance(terms[-1], tuple)


def all_atoms(terms: Sequence[Term]) -> Indices:
    """The atoms that terms in formula order use, in increasing order."""
    if has_interactions(terms):
        terms = list({atom for term in terms for atom in atoms_of(term)})
    return distinct(np.fromiter(terms, np.intp, len(terms)))


def encode_terms(
    names: list[str], terms: list[Term], factors: dict[int, Factor], intercept: bool
) -> Encoding:
    """Decide where a factor takes contrasts and where a dummy for every level.

    A factor is a constant plus its contrasts, so a term is a sum of products with some
    of its factors left out. It gets those products that no earlier term has. This is
    the rule of patsy and formulaic.
    """
    encoding = Encoding(names, terms, factors, {})
    if not factors:
        return encoding
    # Sets of atoms; the empty one is the intercept.
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    crossed = has_interactions(terms)
    for place, term in enumerate(terms):
        if not (crossed or term in factors):
            continue
        atoms = atoms_of(term)
        if factors.keys().isdisjoint(atoms):
            spanned.add(frozenset(atoms))
            continue
        label = ":".join(map(encoding.label, atoms))
        optional = [a for a in atoms if a in factors and factors[a].reduced is not None]
        least = math.prod(len(encoding.suffixes(atom, True)) for atom in atoms)
        check_term_size(label, least, most=MAX_LEVELS)
        check_term_size(label, 2 ** len(optional))
        choices = [((atom,), ()) if atom in optional else ((atom,),) for atom in atoms]
        products = [sum(choice, ()) for choice in itertools.product(*choices)]
        products = [each for each in products if frozenset(each) not in spanned]
        spanned.update(map(frozenset, products))
        encoding.pieces[place] = _merge(products, optional)
        check_term_size(label, encoding.width(place), most=MAX_LEVELS)
        check_term_size(label, encoding.stored(place))
    return encoding


def _merge(products: list[tuple[int, ...]], optional: list[int]) -> list[Piece]:
    """Join a product without a factor and one with its contrasts into full dummies."""
    pieces: dict[Piece, int] = {}
    for rank, product in enumerate(sorted(products, key=len)):
        piece = tuple((atom, atom in optional) for atom in product)
        while partners := [
            (pieces[smaller], smaller, place)
            for place, (_, reduced) in enumerate(piece)
            if reduced and (smaller := piece[:place] + piece[place + 1 :]) in pieces
        ]:
            _, smaller, place = min(partners)
            del pieces[smaller]
            piece = (*piece[:place], (piece[place][0], False), *piece[place + 1 :])
        pieces[piece] = rank
    return list(pieces)


def assemble(
    encoding: Encoding,
    chosen: Sequence[int] | None,
    numbers: RawMatrix,
    place_of: Indices,
    values: Mapping[int, Values],
) -> RawMatrix:
    """The columns of the chosen terms, or of all, with a row per row of the table.

    A numeric atom is column ``place_of[atom]`` of `numbers`; `values` has the others.
    """
    terms = encoding.terms if chosen is None else [encoding.terms[j] for j in chosen]
    if not (encoding.pieces or has_interactions(encoding.terms)):
        return numbers.select(place_of[np.fromiter(terms, np.intp, len(terms))])

    parts, filled = [numbers], numbers.shape[1]
    firsts, widths = np.empty(len(terms), np.intp), np.ones(len(terms), np.intp)
    by_degree: dict[int, list[int]] = {}
    for j, term in enumerate(range(len(terms)) if chosen is None else chosen):
        if term not in encoding.pieces:
            by_degree.setdefault(len(atoms_of(terms[j])), []).append(j)
            continue
        firsts[j] = filled
        for piece in encoding.pieces[term]:
            parts.append(_piece(encoding, piece, numbers, place_of, values))
            filled += parts[-1].shape[1]
        widths[j] = filled - firsts[j]
    for degree, members in by_degree.items():
        places = place_of[np.array([terms[j] for j in members])]
        if degree == 1:
            firsts[members] = places
        else:
            firsts[members] = filled + np.arange(len(members))
            parts.append(_column_products(numbers, places))
            filled += len(members)
    return RawMatrix.join(parts).select(spans(firsts, widths))


@np.errstate(over="ignore", invalid="ignore")
def _piece(
    encoding: Encoding,
    piece: Piece,
    numbers: RawMatrix,
    place_of: Indices,
    values: Mapping[int, Values],
) -> RawMatrix:
    """A piece's columns, which are sparse if they are many or a numeric one is."""
    plain = place_of[[atom for atom, _ in piece if atom not in values]]
    width = math.prod(len(encoding.suffixes(*each)) for each in piece)
    stays = plain.size and (numbers.layout[plain, 2] == SPARSE).any()
    stays = stays or (encoding.is_sparse(piece) and is_large(8 * numbers.height, width))
    matrices = []
    for atom, reduced in piece:
        if atom not in values:
            matrices.append(numbers.column(place_of[atom])[:, None])
        elif stays and encoding.factors[atom].levels:
            matrices.append(encoding.factors[atom].coding(reduced)[values[atom]])
        else:
            matrices.append(encoding.factors[atom].columns(values[atom], reduced))
    if not stays:
        return RawMatrix.of(_row_products(matrices))
    product = functools.reduce(sparse.row_products, map(csr_array, matrices))
    return RawMatrix.of(sparse.canonical(product))


def _row_products(matrices: list[Any]) -> Any:
    product = matrices[0].T
    for matrix in matrices[1:]:
        product = matrix.T[:, None, :] * product[None, :, :]
        product = product.reshape(product.shape[0] * product.shape[1], len(matrix))
    return product.T


@np.errstate(over="ignore", invalid="ignore")
def _column_products(numbers: RawMatrix, places: Indices) -> RawMatrix:
    if (stays := numbers.sparse[places].any(axis=1)).any():
        parts = [_column_products(numbers, places[~stays])]
        for chunk in chunks(stays.sum(), int(numbers.entries()[places].mean())):
            matrices = (
                numbers.select(each).to_sparse() for each in places[stays][chunk].T
            )
            part = functools.reduce(csc_array.multiply, matrices)
            parts.append(RawMatrix.of(sparse.canonical(part)))
        return RawMatrix.join(parts).select(
            np.argsort(np.argsort(stays, kind="stable"))
        )
    product = numbers.select(places[:, 0]).to_array()
    for chunk in chunks(len(places), numbers.height):
        for more in places[chunk, 1:].T:
            product[:, chunk] *= numbers.select(more).to_array()
    return RawMatrix.of(product)


def name_terms(
    encoding: Encoding, table: Table
) -> tuple[list[str], list[str], Indices]:
    """The names of the terms and of the columns, and each term's first column."""
    names, label = encoding.names, encoding.label
    if not (encoding.factors or has_interactions(encoding.terms)):
        terms = [names[term] for term in encoding.terms]  # type: ignore[index]
        if "Intercept" not in table.positions:
            return terms, terms, np.arange(len(terms) + 1)
    terms = [":".join(map(label, atoms_of(term))) for term in encoding.terms]
    own = {j: encoding.column_names(j) for j in encoding.pieces}
    # A column's label gives way, in backticks, to a name that the formula has made.
    bare = [j for j, t in enumerate(encoding.terms) if isinstance(t, int) and t >= 0]
    uses = Counter(itertools.chain(["Intercept"], terms, *own.values()))
    for j in bare:
        if uses[terms[j]] > 1:
            terms[j] = f"`{terms[j]}`"
    columns, widths = terms, np.ones(len(terms), np.intp)
    if own:
        columns = [name for j, term in enumerate(terms) for name in own.get(j, [term])]
        widths[list(own)] = list(map(len, own.values()))
    for labels in (terms, columns):
        if len(set(labels)) < len(labels):
            twice = first_repeat(labels)
            raise ValueError(
                f"Two parameters would be named {twice!r}. Rename a column or a level."
            )
    return terms, columns, starts_of(widths)
