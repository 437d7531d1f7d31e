"""From a formula and a table to a Sample: parse, run code, drop rows, encode."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparsefit._arrays import Indices, Mask
from sparsefit._options import check_choice
from sparsefit._storage import pack_values
from sparsefit._wording import shown
from sparsefit.formula.computed import compute_code, name_gaps
from sparsefit.formula.encoding import (
    Encoding,
    all_atoms,
    assemble,
    encode_terms,
    has_interactions,
    name_terms,
)
from sparsefit.formula.evaluation import Outcome
from sparsefit.formula.factors import (
    Factor,
    Values,
    learn_code,
    learn_column,
)
from sparsefit.formula.groups import TermFinder, read_groups, read_keep
from sparsefit.formula.operands import width_of
from sparsefit.formula.parser import Formula, Parser, atoms_of
from sparsefit.formula.response import (
    Response,
    check_known_times,
    combine_strata,
    one_column,
    read_response,
    read_times,
)
from sparsefit.formula.sample import Sample
from sparsefit.formula.scope import caller_variables
from sparsefit.formula.spec import Spec, fingerprint
from sparsefit.tables.damage import check_alignment, check_totals
from sparsefit.tables.limits import check_size
from sparsefit.tables.matrix import RawMatrix
from sparsefit.tables.rows import (
    ColumnsInUse,
    check_finite,
    find_argument,
    read_columns,
    usable_rows,
)
from sparsefit.tables.screening import find_placeholders, screen_dot
from sparsefit.tables.table import Table


def build_sample(
    formula: str,
    data: Any,
    *,
    keep: Any = None,
    groups: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    kinds: Collection[str] = ("numbers",),
) -> Sample:
    """Read the usable rows of a table through a formula.

    Names that are not columns are looked up in the first stack frame outside the
    package. `kinds` are those that the response may have, as in `read_response`. The
    sample reads the table's memory until it is `detached`.

    Examples
    --------
    >>> data = {"y": [1, 2, 4, 3], "x": [1, 2, 4, None], "g": ["a", "b", "a", "b"]}
    >>> sample = build_sample("y ~ I(x^2) + g", data)
    >>> sample.spec.columns, sample.nobs, sample.dropped
    (['I(x^2)', 'g[T.b]'], 3, 1)
    >>> sample.matrix([0, 1]).tolist()
    [[1.0, 0.0], [4.0, 1.0], [16.0, 0.0]]
    """
    check_arguments(formula, missing)
    table = Table(data)
    if not table.height:
        raise ValueError("data has no rows. Check the filter or the file that made it.")
    check_alignment(table)
    weights_at = None if weights is None else find_argument(table, "weights", weights)
    offset_at = None if offset is None else find_argument(table, "offset", offset)
    arguments = [each for each in (weights_at, offset_at) if each is not None]
    parser = Parser(table, caller_variables())
    parsed = parser.read(formula, outside_dot=arguments)

    check_survival(parsed, kinds)
    if parsed.times:
        check_known_times(parser, parsed.times, parsed.response)

    parsed, columns, notes = _screen_columns(parser, parsed, arguments)
    rows, outcomes, dropped = _find_rows(
        parser, parsed, columns, arguments, weights_at, missing
    )
    notes += dropped + _check_values(table, columns, rows)

    def learn(atom: int, notes: list[str]) -> tuple[Factor, Values]:
        if atom < 0:
            code, live = parser.expressions[atom], parser.live[atom]
            return learn_code(code, outcomes.pop(atom), table, rows, live, notes)
        return learn_column(table, atom, rows, atom in parsed.named, notes)

    is_plain = parsed.response >= 0 and parsed.response not in columns.gaps
    factor, found = (None, None) if is_plain else learn(parsed.response, [])
    kinds = ["events"] if parsed.times else [k for k in kinds if k != "events"]
    response = read_response(parser, parsed.response, factor, found, rows, kinds)
    times = [
        one_column("time", *learn(a, []))
        if a < 0 or a in columns.gaps
        else table.floats(a)
        for a in parsed.times
    ]
    coded = []
    if parser.expressions or columns.gaps:
        atoms = all_atoms([*parsed.offsets, *parsed.strata, *parsed.terms])
        coded = atoms[(atoms < 0) | np.isin(atoms, list(columns.gaps))].tolist()
    factors, values = _learn_factors(table, coded, partial(learn, notes=notes))
    offsets = [one_column("offset", factors[a], values[a]) for a in parsed.offsets]
    offsets += [] if offset_at is None else [table.floats(offset_at)]
    constant = parsed.intercept or bool(times)  # a baseline hazard holds one
    encoding = encode_terms(table.names, parsed.terms, factors, constant)
    _check_size(table, encoding)
    spec = describe(formula, parser, parsed, encoding, response, offset_at)
    if weights_at is not None and weights_at < table.width:
        spec = replace(spec, weights_column=table.names[weights_at])

    finder = TermFinder(spec.terms, parsed.terms, parser)
    kept = read_keep(keep, finder)
    group_names, group_of = read_groups(groups, finder, kept)

    index, labels = table.frame.index, [*map(parser.label, parsed.times)]
    strata = [factors[a] for a in parsed.strata], [values[a] for a in parsed.strata]

    def used(vector: Any) -> Any:
        return vector if rows is None else vector[rows]

    return Sample(
        spec=spec,
        y=used(response.y),
        weights=None if weights_at is None else used(table.floats(weights_at)),
        offset=used(np.sum(offsets, axis=0)) if offsets else None,
        index=index.copy(deep=True) if rows is None else index[rows],
        dropped=0 if rows is None else table.height - len(rows),
        notes=tuple(notes),
        kept=kept,
        group_names=group_names,
        group_of=group_of,
        raw=_model_matrix(table, spec, columns, values, rows),
        times=read_times(labels, [*map(used, times)]) if times else None,
        strata=used(combine_strata(*strata)) if parsed.strata else None,
    )


def _check_size(table: Table, encoding: Encoding) -> None:
    plain = len(encoding.terms) - len(encoding.pieces)
    check_size(1, plain + sum(map(encoding.width, encoding.pieces)))
    dense = plain * table.stored_height // table.height
    check_size(table.height, dense + sum(map(encoding.stored, encoding.pieces)))


def check_arguments(formula: Any, missing: Any) -> None:
    check_choice("missing", missing, ("drop", "raise"))
    if not isinstance(formula, str):
        raise TypeError(
            "formula must be a string such as 'y ~ x1 + x2', not "
            f"{type(formula).__name__}. The formula comes first, then the data. For "
            "separate X and y, use the classes in sparsefit.estimators."
        )


def check_survival(parsed: Formula, kinds: Collection[str]) -> None:
    if parsed.times and "events" not in kinds:
        raise ValueError("A Surv() response needs family='cox'.")
    if not parsed.times and (parsed.strata or set(kinds) == {"events"}):
        raise ValueError(
            "family='cox' and strata() need a response such as Surv(time, event)."
        )


def _screen_columns(
    parser: Parser, parsed: Formula, arguments: list[int]
) -> tuple[Formula, ColumnsInUse, list[str]]:
    """Find the columns in use, less those that the dot should not have taken."""
    table, atoms = parser.table, all_atoms(parsed.terms)
    code = [*parsed.others, *atoms[atoms < 0].tolist()]
    required = [
        *arguments,
        *(each for atom in code for each in parser.columns_of(atom)),
    ]
    in_use = np.zeros(len(table.names), dtype=bool)
    in_use[atoms[atoms >= 0]] = True
    from_dot = in_use.copy()
    from_dot[[*required, *parsed.named]] = False
    in_use[required] = True
    table.check_unique(np.flatnonzero(in_use))

    columns = read_columns(table, np.flatnonzero(in_use))
    empty = columns.empty(table.height)
    unwanted, notes = screen_dot(
        table, np.flatnonzero(from_dot), empty[from_dot[empty]]
    )
    if unwanted:
        terms = [term for term in parsed.terms if unwanted.isdisjoint(atoms_of(term))]
        parsed, columns = replace(parsed, terms=terms), columns.without(unwanted)
    if not (parsed.terms or parsed.intercept):
        raise ValueError("The formula has no terms and no intercept. Add one.")
    return parsed, columns, notes


def _find_rows(
    parser: Parser,
    parsed: Formula,
    columns: ColumnsInUse,
    arguments: list[int],
    weights_at: int | None,
    missing: str,
) -> tuple[Indices | None, dict[int, Outcome], list[str]]:
    """The rows in which every atom has a value, what the code gave, and the notes."""
    table = parser.table
    if not parser.expressions:
        rows, notes = usable_rows(table, columns, {}, weights_at, missing)
        return rows, {}, notes
    atoms = [*parsed.others, *all_atoms(parsed.terms).tolist()]
    code = {atom: parser.expressions[atom] for atom in atoms if atom < 0}
    inside = {position for atom in code for position in parser.columns_of(atom)}
    bare = columns.without(inside.difference(atoms, arguments))
    kept = ~bare.incomplete()
    if not kept.any():
        usable_rows(table, bare, {}, weights_at, missing)

    outcomes, width = {}, 0
    gaps: dict[str, Mask] = {}
    for atom, expression in code.items():
        outcomes[atom] = compute_code(expression, table, parser.live[atom], kept)
        check_size(table.height, width := width + width_of(outcomes[atom].value))
        # Code that could not run on the rows that others lose is not to blame for them.
        own = outcomes[atom].gaps & (outcomes[atom].whole or kept)
        for name, found in name_gaps(expression, table, own).items():
            gaps[name] = gaps.get(name, False) | found
    rows, notes = usable_rows(table, bare, gaps, weights_at, missing)
    if rows is not None and len(rows) < kept.sum():
        kept = np.isin(np.arange(table.height), rows)
        for atom, expression in code.items():
            if expression.state:
                outcomes[atom] = compute_code(
                    expression, table, parser.live[atom], kept
                )
    return rows, outcomes, notes


def _check_values(
    table: Table, columns: ColumnsInUse, rows: Indices | None
) -> list[str]:
    numbers = columns.numbers.take(rows)
    scan = columns.scan if rows is None else numbers.scan()
    check_finite(table, columns.numeric, numbers, scan)
    notes = find_placeholders(table, columns.numeric, numbers, scan[0], scan[1])
    return notes + check_totals(table, columns.numeric, numbers)


def _learn_factors(
    table: Table, atoms: list[int], learn: Callable[[int], tuple[Factor, Values]]
) -> tuple[dict[int, Factor], dict[int, Values]]:
    """The coding and the values of atoms that are code or columns of levels."""
    factors, values, width = {}, {}, 0
    for atom in atoms:
        factors[atom], values[atom] = learn(atom)
        width += 1 if factors[atom].levels else len(factors[atom].full)
        check_size(table.height, width)
    return factors, values


def describe(
    formula: str,
    parser: Parser,
    parsed: Formula,
    encoding: Encoding,
    response: Response,
    offset_at: int | None,
) -> Spec:
    """What a fit remembers of a formula that has been read and encoded."""
    table = parser.table
    terms, columns, starts = name_terms(encoding, table)
    categorical = np.zeros(len(terms), dtype=bool)
    with_levels = {atom for atom, each in encoding.factors.items() if each.levels}
    for term in encoding.pieces:
        categorical[term] = not with_levels.isdisjoint(atoms_of(parsed.terms[term]))
    offset_argument: str | bool = offset_at is not None
    if offset_at is not None and offset_at < table.width:
        offset_argument = table.names[offset_at]

    vectors = {
        name: pack_values(table.series(position))
        for position, name in enumerate(table.names[table.width :], table.width)
        if table.positions.get(name) == position
    }
    witnesses: list[str | None] = []
    if vectors:
        numeric = np.flatnonzero(table.are_numbers(np.arange(table.width)))
        witnesses = [None, *(table.names[position] for position in numeric[:20])]
    return Spec(
        formula=formula,
        response=parser.label(parsed.response),
        positive=response.positive,
        classes=response.classes,
        strata_atoms=parsed.strata,
        intercept=parsed.intercept and not parsed.times,
        terms=terms,
        columns=columns,
        starts=starts,
        categorical=categorical,
        encoding=encoding,
        offset_atoms=parsed.offsets,
        offset_argument=offset_argument,
        vectors=vectors,
        fingerprints={name: fingerprint(table, name) for name in witnesses},
    )


def _model_matrix(
    table: Table,
    spec: Spec,
    columns: ColumnsInUse,
    values: dict[int, Values],
    rows: Indices | None,
) -> RawMatrix:
    place_of = np.zeros(len(table.names), dtype=np.intp)
    place_of[columns.numeric] = np.arange(len(columns.numeric))
    matrix = assemble(spec.encoding, None, columns.numbers, place_of, values).take(rows)
    terms = spec.encoding.terms
    if has_interactions(terms):
        first = spec.starts[sum(not isinstance(term, tuple) for term in terms)]
        low, high, gaps = matrix.select(slice(first, None)).scan()
        for place in np.flatnonzero(np.isinf(low) | np.isinf(high) | (gaps > 0)):
            raise ValueError(
                f"The product {shown(spec.columns[first + place])} overflows. Express "
                "its variables in larger units."
            )
    return matrix
