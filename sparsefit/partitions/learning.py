"""Learning the transforms and summaries in a formula's code over all partitions."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._storage import pack_object
from sparsefit.formula.computed import own_columns
from sparsefit.formula.evaluation import REPEATED, run
from sparsefit.formula.expression import Expression, free_names
from sparsefit.formula.operands import in_days
from sparsefit.formula.transforms import FUNCTIONS
from sparsefit.partitions import states
from sparsefit.partitions.distribution import Bins, Quadrature, Quantiles, between
from sparsefit.partitions.passes import Partitions
from sparsefit.partitions.reader import Reader, Slab, changed
from sparsefit.partitions.states import Lesson, Profile
from sparsefit.partitions.trial import Trial, unlearnable
from sparsefit.tables.table import as_floats, kind_of


@dataclass(frozen=True, eq=False)
class Site:
    """A call that learns from its `operand`, once those of less `depth` inside it have.

    A transform's `key` is its call's number, and a summary's its place in the source.
    The operand's own calls come after `before` others.
    """

    atom: int
    key: int | str
    operand: ast.expr
    before: int
    depth: int
    lesson: Lesson

    def part(self, whole: Expression) -> Expression:
        """The operand as code, in its place in the source and with what it learnt."""
        first, last = self.operand.col_offset, self.operand.end_col_offset
        text = whole.source.encode()[first:last].decode()
        source = f"{'(':<{first}}{text})" if first else text
        state = {key - self.before: each for key, each in whole.state.items()}
        used = {name.id for name in free_names(self.operand)}
        columns = {k: name for k, name in whole.columns.items() if k in used}
        return replace(whole, source=source, state=state, columns=columns)


class _Finder:
    """Walks code in the order in which its calls are numbered."""

    def __init__(self, atom: int, code: Expression, live: Mapping[str, Any]) -> None:
        self.atom, self.code, self.scope = atom, code, {**FUNCTIONS, **live}
        self.calls, self.sites = 0, list[Site]()
        self._before: dict[ast.AST, int] = {}
        self.visit(ast.parse(code.source, mode="eval"))

    def visit(self, node: ast.AST) -> int:
        """The depth of the learning in a node."""
        if isinstance(node, REPEATED | ast.JoinedStr):
            return 0
        self._before[node] = self.calls
        depth = max(map(self.visit, list(ast.iter_child_nodes(node))), default=0)
        if not isinstance(node, ast.Call):
            return depth
        self.calls += 1
        if (site := self._site(node, depth)) is None:
            return depth
        self.sites.append(site)
        return depth + 1

    def _reads(self, node: ast.AST) -> bool:
        return any(name.id in self.code.columns for name in free_names(node))

    def _value(self, node: ast.expr) -> Any:
        return eval(compile(ast.Expression(node), "<formula>", "eval"), self.scope)

    def _site(self, call: ast.Call, depth: int) -> Site | None:
        key: int | str = f"{call.col_offset}:{call.end_col_offset}"
        plan: Any = None
        operands, stateful = call.args, False
        if isinstance(call.func, ast.Attribute) and self._reads(call.func):
            plan, operands = states.METHODS.get(call.func.attr), [call.func.value]
            operands += call.args
        elif self._reads(call) and not self._reads(call.func):
            function = self._value(call.func)
            stateful = getattr(function, "__is_stateful_transform__", False)
            known = states.TRANSFORMS if stateful else states.SUMMARIES
            plan = next((known[each] for each in known if each is function), None)
        others = [*operands[1:], *(each.value for each in call.keywords)]
        if plan is not None and operands and not any(map(self._reads, others)):
            args = list(map(self._value, operands[1:]))
            named = {str(each.arg): self._value(each.value) for each in call.keywords}
            if states.takes(plan, args, named):
                if (lesson := plan(*args, **named)) is None:
                    return None
                key, before = self.calls if stateful else key, self._before[operands[0]]
                return Site(self.atom, key, operands[0], before, depth, lesson)
        if stateful and plan is None:
            raise ValueError(f"{ast.unparse(call.func)} needs the whole column at once")
        if stateful:
            raise ValueError(
                f"{ast.unparse(call.func)} must take one column, and then constants"
            )
        return None  # If it is a summary all the same, the trial of the code finds it.


@contextmanager
def _blaming(code: Expression) -> Iterator[None]:
    try:
        yield
    except (AttributeError, NameError, TypeError, ValueError) as error:
        reason = str(error).partition("cannot be computed: ")[2] or str(error)
        raise unlearnable(code.label, reason) from None


def find_sites(reader: Reader) -> list[Site]:
    """The calls in a formula that must learn. It refuses those that cannot."""
    sites = []
    for atom, code in reader.code.items():
        with _blaming(code):
            sites += _Finder(atom, code, reader.live[atom]).sites
    return sites


def learn(partitions: Partitions, reader: Reader) -> tuple[Reader, set[int]]:
    """The reader with new states, from the rows that it finds usable as it is.

    Also the numbers of rows that the transforms saw. With no rows it learns nothing.
    """
    sites, counts = find_sites(reader), set[int]()
    if not sites:
        return reader, counts
    code = {
        site.atom: replace(reader.code[site.atom], state={}, summaries={})
        for site in sites
    }
    for depth in sorted({site.depth for site in sites}):
        level = {
            site: site.part(code[site.atom]) for site in sites if site.depth == depth
        }
        if (found := _profiles(partitions, reader, list(level.items()))) is None:
            return reader, set()
        for site, (profile, quantiles) in zip(level, found, strict=True):
            with _blaming(code[site.atom]):
                value = site.lesson.learn(profile, quantiles)
            if isinstance(site.key, int):
                code[site.atom].state[site.key] = value
                counts.add(profile.count)
            else:
                code[site.atom].summaries[site.key] = pack_object(value)
    expressions = reader.expressions | code
    return replace(reader, expressions=expressions, unlearnt=frozenset()), counts


@dataclass(frozen=True)
class _Order:
    """What a worker is to tally of a site's operand: all, or the values `within`."""

    atom: int
    code: Expression
    transform: bool
    size: int
    binned: bool
    within: Floats | None = None


def _profiles(
    partitions: Partitions, reader: Reader, parts: list[tuple[Site, Expression]]
) -> list[tuple[Profile, Floats]] | None:
    """Each operand's profile, and the quantiles that its lesson needs."""

    def tally(orders: dict[int, _Order]) -> dict[int, Any]:
        job, names = partial(_job, reader, orders), reader.needed
        return partitions.tally(job, names, len(names), "transforms") or {}

    orders = {
        k: _Order(s.atom, code, isinstance(s.key, int), s.lesson.size, binned)
        for k, (s, code) in enumerate(parts)
        for binned in [s.lesson.shares is not None]
    }
    if len(first := tally(orders)) < len(parts):
        return None
    profiles = {k: profile for k, (profile, _) in first.items()}
    for k, (site, code) in enumerate(parts):
        # Once it is learnt, a summary no longer shows how its operand treats the rows.
        if (trial := first[k][1]) is not None:
            trial.judge(code, reader.live[site.atom])
    searches, bins = {}, {}
    for k, (site, code) in enumerate(parts):
        if site.lesson.shares is not None:
            with _blaming(code):
                searches[k] = Quantiles(site.lesson.shares, profiles[k].count)
                bins[k] = profiles[k].numbers and profiles[k].bins
    while bins:
        for k, each in bins.items():
            searches[k].narrow(each)
        wanted = {
            k: replace(orders[k], within=each.within)
            for k, each in searches.items()
            if each.values is None
        }
        if len(bins := tally(wanted) if wanted else {}) < len(wanted):
            raise changed()
    found = {k: each.values for k, each in searches.items() if each.values is not None}
    return [(profiles[k], found.get(k, np.zeros(0))) for k in range(len(parts))]


def _job(
    reader: Reader, orders: dict[int, _Order], _: int, frames: Iterator[pd.DataFrame]
) -> Iterator[dict[int, Any]]:
    for slab in map(reader.read, frames):
        found = {k: _profile(reader, slab, order) for k, order in orders.items()}
        yield {k: each for k, each in found.items() if each is not None}


def _profile(reader: Reader, slab: Slab, order: _Order) -> Any:
    """The operand's bins if they are narrowed, and else its profile and its trial.

    A transform learns from the usable rows, and a summary from all that it has.
    """
    code, table = order.code, slab.table
    with _blaming(code):
        given = own_columns(code, table)
        outcome = run(code, given, table.frame.index, reader.live[order.atom])
        if not (rows := ~outcome.gaps & (slab.usable | (not order.transform))).any():
            return None
        if not isinstance(outcome.value, pd.Series):
            raise ValueError("it learns from several columns at once")
        column, trial = outcome.value[rows], Trial.of(code, table, outcome)
        column = in_days(column) if order.transform else column
        if kind_of(column) != "number":
            return Profile(len(column), column.min(), column.max(), None, None), trial
    sound = np.isfinite(values := as_floats(column))
    values = values[sound]
    if order.within is not None:
        return Bins.of(values) if len(values := between(values, order.within)) else None
    if not len(values):
        return None
    moments, bins = Quadrature.of(values, order.size), None
    if order.binned:
        bins = Bins.of(values)
    return Profile(
        len(values), column[sound].min(), column[sound].max(), moments, bins
    ), trial
