"""The formula language: from text to a response, offsets and a list of terms.

A term is a product of atoms, and an atom is a column or a piece of code. Atoms are
integers, a column's position or a negative number for code, so that the dot over a
wide table costs no object per column. That, and sizes that are checked before they
are reached, is why the algebra is not left to formulaic.
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sparsefit._wording import shown
from sparsefit.formula.expression import (
    Expression,
    find_variable,
    read_expression,
)
from sparsefit.formula.tokens import Token, syntax_error, tokenize
from sparsefit.formula.variables import bind
from sparsefit.tables.limits import MAX_COLUMNS, check_size
from sparsefit.tables.table import Table

# A main effect is its atom, and an interaction the tuple of its atoms.
Term = int | tuple[int, ...]
# The terms in order, each under a key that ignores the order of its atoms.
Terms = dict[Term, Term]

ONE, ZERO = -1, -2
CROSSING = (":", "*", "/", "%in%", "^", "**")


@dataclass(frozen=True)
class Formula:
    """A formula, expanded. `named` has the columns that it spells out.

    Under ``Surv()`` the `response` is the event, after its one or two `times`.
    """

    response: int
    intercept: bool
    terms: list[Term]
    offsets: list[int]
    named: set[int]
    times: list[int]
    strata: list[int]

    @property
    def others(self) -> list[int]:
        """The atoms that are in no term."""
        return [self.response, *self.times, *self.offsets, *self.strata]


def atoms_of(term: Term) -> tuple[int, ...]:
    return term if isinstance(term, tuple) else (term,)


def key_of(term: Term) -> Term:
    return tuple(sorted(term)) if isinstance(term, tuple) else term


def _product(*terms: Term) -> Term:
    atoms = tuple(dict.fromkeys(atom for term in terms for atom in atoms_of(term)))
    return atoms if len(atoms) > 1 else atoms[0]


def _keyed(terms: Iterable[Term]) -> Terms:
    keyed: Terms = {}
    for term in terms:
        keyed.setdefault(key_of(term), term)
    return keyed


def _extend(terms: Terms, more: Terms) -> Terms:
    """Add terms in place; one that is there already keeps its spelling."""
    spellings = {key: terms[key] for key in terms.keys() & more.keys()}
    terms.update(more)
    terms.update(spellings)
    return terms


def _arguments(token: Token, function: str) -> list[str]:
    """The arguments of a call to `function`, or none if the token is something else."""
    call = re.fullmatch(rf"{function}\s*\((.*)\)", token.text, re.DOTALL)
    if token.kind != "code" or not call:
        return []
    texts, depth = [""], 0
    for piece in re.findall(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", call[1], re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and not depth:
            texts.append("")
        else:
            texts[-1] += piece
    return [text.strip() for text in texts]


class Parser:
    """Reads a formula against a table, by recursive descent with R's precedence."""

    def __init__(self, table: Table, scope: Mapping[str, Any]) -> None:
        self.table, self.scope = table, scope
        self.expressions: dict[int, Expression] = {}
        self.live: dict[int, dict[str, Any]] = {}
        self._atoms: dict[tuple[str, ...], int] = {}
        self._outside_dot: set[int] = set()
        self._named: set[int] = set()
        self._strata: list[int] = []

    def read(self, formula: str, outside_dot: Iterable[int]) -> Formula:
        """Expand a whole formula; the dot skips the columns in `outside_dot`."""
        self._start(formula)
        *times, response = left = self._response()
        self._outside_dot = {
            *outside_dot,
            *(c for a in left for c in self.columns_of(a)),
        }
        for token in self._tokens:
            if token.kind == "code" and re.match(r"offset\s*\(", token.text):
                self._outside_dot.update(self.columns_of(self._code(token.text)))
            for text in _arguments(token, "strata"):
                self._strata.append(self._code(f"C({text})", role="strata"))
                self._outside_dot.update(self.columns_of(self._strata[-1]))
        terms = self._to_end()

        intercept = ZERO not in terms
        offsets = [a for a, e in self.expressions.items() if e.is_offset and a in terms]
        strata = [atom for atom in dict.fromkeys(self._strata) if atom in terms]
        for atom in (ONE, ZERO, *offsets, *strata):
            terms.pop(atom, None)
        for atom, expression in self.expressions.items():
            # In '. + C(x)', the factor takes the place of the dot's x.
            name = expression.argument_of("C", "factor")
            if name and atom in terms and self.table.positions[name] not in self._named:
                terms.pop(self.table.positions[name], None)
        ordered = list(terms.values())
        if any(token.text in CROSSING for token in self._tokens):
            ordered.sort(key=lambda term: len(atoms_of(term)))
        crossed = itertools.takewhile(lambda t: isinstance(t, tuple), reversed(ordered))
        inside = {atom for term in crossed for atom in atoms_of(term)}
        for atom in (each for each in left if each in terms or each in inside):
            raise ValueError(
                f"The response {shown(self.label(atom))} is also a predictor. "
                "Remove it from the right side of the formula."
            )
        return Formula(
            response, intercept, ordered, offsets, set(self._named), times, strata
        )

    def read_left(self, formula: str) -> list[int]:
        """The atoms of the left side alone: any times, and then the response."""
        self._start(formula)
        return self._response()

    def read_terms(self, text: str) -> list[Term]:
        """The keys of the terms in a fragment such as ``b:a`` or ``a + b``."""
        self._start(text)
        return list(self._to_end())

    def columns_of(self, atom: int) -> list[int]:
        """The positions of the columns that an atom reads."""
        if atom >= 0:
            return [atom]
        names = self.expressions[atom].columns.values()
        return [self.table.positions[name] for name in names]

    def label(self, term: Term) -> str:
        return ":".join(
            self.table.names[atom] if atom >= 0 else self.expressions[atom].label
            for atom in atoms_of(term)
        )

    def _start(self, text: str) -> None:
        self._text = text
        self._tokens = tokenize(text)
        self._place = 0

    def _error(self, problem: str, start: int | None = None) -> ValueError:
        start = self._tokens[self._place].start if start is None else start
        return syntax_error(self._text, start, problem)

    def _accept(self, *operators: str) -> str | None:
        kind, text, _ = self._tokens[self._place]
        if kind != "operator" or text not in operators:
            return None
        self._place += 1
        return text

    def _check_backticks(self) -> None:
        """Explain a failure by a column's name that stands here without backticks."""
        here = self._tokens[self._place]
        following = self._tokens[min(self._place + 1, len(self._tokens) - 1)]
        for name in sorted(self.table.names, key=len, reverse=True):
            if name.replace(".", "_").isidentifier() or name != name.strip():
                continue
            first, last = max(0, here.start - len(name)), following.start + len(name)
            found = self._text.find(name, first, last)
            is_whole = found >= 0 and not re.search(r"[\w.`]$", self._text[:found])
            if is_whole and name and (len(name) > 1 or name == here.text):
                raise self._error(f"Write the name in backticks: `{name}`.", found)

    def _unexpected(self, expected: str) -> ValueError:
        self._check_backticks()
        return self._error(
            f"{expected} Put arithmetic inside I(), and backticks around a column name "
            "that has spaces or symbols."
        )

    def _response(self) -> list[int]:
        tildes = [t for t in self._tokens if (t.kind, t.text) == ("operator", "~")]
        if len(tildes) != 1 or tildes[0] is self._tokens[0]:
            raise ValueError(
                f"The formula {shown(self._text)} must have a response, one '~' and "
                "the terms, as in 'y ~ x1 + x2' or 'y ~ .'."
            )
        if self._tokens[0].text == "." and self._tokens[0].kind == "name":
            raise self._error("The response must be one column or expression.")
        if (
            self._tokens[1] is tildes[0]
            and self._tokens[0].text in self.table.positions
        ):
            self._tokens[0] = self._tokens[0]._replace(kind="quoted")
        if (texts := _arguments(self._tokens[0], "Surv")) and self._tokens[1] is tildes[
            0
        ]:
            if len(texts) not in (2, 3) or any(
                re.match(r"\w+\s*=[^=]", t) for t in texts
            ):
                raise self._error(
                    "Write Surv(time, event) or Surv(start, stop, event)."
                )
            self._place = 2
            return [self._argument(text) for text in texts]
        terms = list(self._atom())
        if not self._accept("~") or len(terms) != 1 or terms[0] in (ONE, ZERO):
            raise self._unexpected("The response must be one column or expression.")
        if isinstance(terms[0], tuple):
            raise self._error("The response cannot be an interaction.", 0)
        return [terms[0]]

    def _argument(self, text: str) -> int:
        name = text[1:-1] if re.fullmatch("`[^`]*`", text) else text
        is_name = name in self.table.positions or name.isidentifier()
        return self._column(name) if is_name else self._code(text)

    def _to_end(self) -> Terms:
        try:
            terms = self._sum()
        except RecursionError:
            raise self._error("The brackets are nested too deeply.", 0) from None
        if self._tokens[self._place].kind != "end":
            raise self._unexpected("An operator such as + must come here.")
        return terms

    def _sum(self) -> Terms:
        terms: Terms = {}
        sign = self._accept("+", "-") or "+"
        while True:
            while again := self._accept("+", "-"):
                sign = "+" if again == sign else "-"
            operand = self._cross()
            for constant, opposite in ((ONE, ZERO), (ZERO, ONE)):
                if operand.pop(constant, None) is not None:
                    wanted = constant if sign == "+" else opposite
                    terms.pop(ONE + ZERO - wanted, None)
                    terms[wanted] = wanted
            if sign == "-":
                self._remove(terms, operand)
            else:
                terms = _extend(terms, operand) if terms else operand
                check_size(self.table.stored_height, len(terms))
            if not (following := self._accept("+", "-")):
                return terms
            sign = following

    def _remove(self, terms: Terms, unwanted: Terms) -> None:
        removed = [terms.pop(key) for key in unwanted if key in terms]
        for term in [] if removed else unwanted.values():
            # A column that the dot skips anyway may be removed for good measure.
            if isinstance(term, tuple) or not 0 <= term < self.table.width:
                raise ValueError(
                    f"The formula removes {shown(self.label(term))}, which is not "
                    "among the terms before it. Check the spelling; arithmetic goes in "
                    "I()."
                )

    def _cross(self) -> Terms:
        operators, operands = [], [self._interaction()]
        while operator := self._accept("*", "/", "%in%"):
            operators.append(operator)
            operands.append(self._interaction())
        if set(operators) == {"*"}:
            # Each operand doubles the terms at least, so count them before the first.
            atoms = [a for each in operands for term in each for a in atoms_of(term)]
            if len(set(atoms)) == len(atoms):
                count = math.prod(len(each) + 1 for each in operands) - 1
                check_size(self.table.stored_height, count)
        terms = operands[0]
        for operator, right in zip(operators, operands[1:], strict=True):
            if operator == "%in%":
                terms, right = right, terms
            if operator == "*":
                products = self._multiply(terms, right)
                terms = _extend(_extend(terms, right), products)
            elif terms:
                whole = _keyed([_product(*terms.values())])
                products = self._multiply(whole, right)
                terms = _extend(terms, products) if operator == "/" else products
        return terms

    def _interaction(self) -> Terms:
        terms = self._power()
        while self._accept(":"):
            terms = self._multiply(terms, self._power())
        return terms

    def _multiply(self, left: Terms, right: Terms) -> Terms:
        self._check_factors(left, right)
        shared = len(left.keys() & right.keys())
        check_size(
            self.table.stored_height, len(left) * len(right) - math.comb(shared, 2)
        )
        pairs = itertools.product(left.values(), right.values())
        return _keyed(itertools.starmap(_product, pairs))

    def _check_factors(self, *operands: Terms) -> None:
        offsets = [atom for atom, each in self.expressions.items() if each.is_offset]
        if any(
            atom in terms
            for terms in operands
            for atom in (ONE, ZERO, *offsets, *self._strata)
        ):
            raise self._error(
                "0, 1, strata() and offset() cannot be part of an interaction. Put "
                "arithmetic inside I().",
                self._tokens[self._place - 1].start,
            )

    def _power(self) -> Terms:
        first = self._tokens[self._place]
        terms = self._atom()
        if not self._accept("^", "**"):
            return terms
        exponent = self._tokens[self._place].text
        if not exponent.isdecimal() or int(exponent) < 1:
            raise self._error(
                "A power must be 1, 2, 3 and so on. Use I() for arithmetic."
            )
        self._check_factors(terms)
        if len(terms) == 1 and first.text != "." and int(exponent) > 1:
            raise self._error(
                "Outside I(), ^ crosses terms and leaves a single one as it is. Write "
                f"I({self.label(*terms.values())}^{exponent}) for its power.",
                first.start,
            )
        self._place += 1
        orders = range(1, min(int(exponent), len(terms)) + 1)
        count = 0
        for order in orders:
            count += math.comb(len(terms), order)
            if count > MAX_COLUMNS**2:
                break
        check_size(self.table.stored_height, count)
        choices = (itertools.combinations(terms.values(), order) for order in orders)
        if tuple in map(type, terms):
            return _keyed(itertools.starmap(_product, itertools.chain(*choices)))
        # Combinations of distinct atoms are distinct terms already.
        products: list[Any] = list(itertools.chain(*itertools.islice(choices, 1, None)))
        terms.update(zip(map(key_of, products), products, strict=True))
        return terms

    def _atom(self) -> Terms:
        if self._accept("("):
            terms = self._sum()
            if not self._accept(")"):
                raise self._unexpected("A closing bracket must come here.")
            return terms
        kind, text, _ = self._tokens[self._place]
        if kind == "name" and text == ".":
            self._place += 1
            everything = list(range(self.table.width))
            dot: Terms = dict(zip(everything, everything, strict=True))
            for position in self._outside_dot:
                dot.pop(position, None)
            return dot
        is_bundle = text in self.table.bundles and text not in self.table.positions
        if kind in ("name", "quoted") and is_bundle:
            self._place += 1
            return _keyed(self.table.bundles[text])
        if texts := _arguments(self._tokens[self._place], "strata"):
            self._place += 1
            return _keyed(self._code(f"C({each})", role="strata") for each in texts)
        if kind == "name" and text in ("0", "1"):
            atom = ONE if text == "1" else ZERO
        elif kind in ("code", "quoted") or (
            kind == "name" and not text.replace(".", "").isdigit()
        ):
            try:
                is_code = kind == "code" or (kind == "name" and self._is_part(text))
                atom = self._code(text) if is_code else self._column(text)
            except ValueError:
                self._check_backticks()
                raise
        else:
            raise self._unexpected("A term must come here.")
        self._place += 1
        return {atom: atom}

    def _is_part(self, name: str) -> bool:
        """Whether a name is no column but an attribute of one, as in ``t.dt.year``."""
        parts, columns = name.split("."), self.table.positions
        return name not in columns and any(
            ".".join(parts[:count]) in columns and hasattr(pd.Series, parts[count])
            for count in range(1, len(parts))
        )

    def _column(self, name: str) -> int:
        position = find_variable(name, self.table, self.scope)
        self._named.add(position)
        return position

    def _code(self, text: str, role: str = "") -> int:
        expression, live = read_expression(text.strip(), self.table, self.scope)
        expression, live = bind(expression, live, self.table)
        if expression.source in expression.columns:  # As in Q("a b").
            return self._column(expression.columns[expression.source])
        key = (role, expression.source, *expression.columns.values())
        atom = self._atoms.setdefault(key, ZERO - 1 - len(self._atoms))
        self.expressions.setdefault(atom, expression)
        self.live.setdefault(atom, live)
        return atom
