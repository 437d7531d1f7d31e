"""Leave-one-out for rows that are elsewhere, whose leverages the workers form."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.leverage import LEAST_ROOM, Influence, inverse_root, reach_of
from sparsefit.engine.problem import Points, Problem
from sparsefit.engine.trials import Trials
from sparsefit.families import Family
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample
from sparsefit.partitions.inquiry import Folds, Question
from sparsefit.partitions.recipe import Recipe, offset_of, scale_of

# Leverages are formed for at most this many columns, and multiplications for one fit.
MOST_COLUMNS, MOST_WORK = 400, 1e10
MOST_CELLS = 1 << 24  # of the matrices that one pass takes along
SAME = 1e-5  # fits whose linear predictors and df are this close have one optimism
NOTE = (
    "With so many rows or columns in partitions, leave-one-out took the rows' "
    "leverages as equal."
)


@dataclass(frozen=True)
class DistantInfluence:
    """What stands for an `Influence`. `spreads` is the factor on the rows' own.

    ``root.T @ root`` is the inverse of the penalised Hessian on the `columns`.
    """

    theta: Floats
    columns: Indices
    root: Floats
    df: float
    spreads: float = 1.0


@dataclass(frozen=True)
class _Fit:
    rows: DistantInfluence
    b: Floats
    least_room: float
    reaches: bool


class LeftOut:
    """A problem's `units`. Until a pass has answered, the leverages count as equal."""

    def __init__(
        self, problem: Any, recipe: Recipe, family: Family, folds: Folds
    ) -> None:
        self.problem, self.recipe, self.family, self.folds = (
            problem,
            recipe,
            family,
            folds,
        )
        work = problem.nobs * (problem.width**2 + 2500)
        self.exact = problem.width <= MOST_COLUMNS and work <= MOST_WORK
        self.was_asked = False
        self._known: dict[Any, list[tuple[Floats, float]]] = {}
        self._wanted: list[tuple[Any, Floats, _Fit]] = []
        self._asked: list[tuple[Any, Floats, _Fit]] = []

    def influence(self, theta: Floats, columns: Indices, bends: Floats) -> Any:
        hessian = self.problem.hessian(theta, columns)
        root = inverse_root(hessian + (bends if bends.ndim == 2 else np.diag(bends)))
        if self.problem.quadratic:  # Dependent columns cost the rows no digits.
            df = np.sum((root @ self.problem.store.take(columns)) ** 2)
        else:
            df = np.vdot(root @ hessian, root)
        return DistantInfluence(theta, columns, root, float(df))

    def error(
        self,
        rows: DistantInfluence,
        least_room: float = LEAST_ROOM,
        reaches: bool = True,
    ) -> float:
        """The leave-one-out deviance."""
        problem: Problem = self.problem
        point = problem.points(rows.theta[None], np.zeros(1), np.ones(1, dtype=bool))
        fit, df = problem.store.combine(rows.theta), rows.df * rows.spreads
        deviance, self.was_asked = problem.deviance(fit), True
        key = rows.columns.tobytes(), least_room, reaches
        mark = np.append(fit * problem.unit / self.recipe.total**0.5, df)
        if problem.quadratic:  # whose linear predictor has the response's units
            mark[:-1] = fit / (problem.null_deviance**0.5 or 1)
        for other, optimism in self._known.get(key, []):
            if np.linalg.norm(mark - other) <= SAME:
                return deviance + problem.within + optimism
        if self.exact and self.problem.knows(rows.theta):
            b = np.zeros(problem.width)
            b[point.support] = problem.coefficients(point)[0]
            self._wanted.append((key, mark, _Fit(rows, b, least_room, reaches)))
        squares = deviance if problem.quadratic else problem.squares(fit)
        optimism = squares * ((1 - df / problem.observations) ** -2 - 1)
        return deviance + problem.within + optimism

    def errors(self, points: Points, df: Floats, least_room: float) -> Floats:
        """Those of least squares fits on one support, with leverages that sum to df."""
        columns, width = points.support, self.problem.width
        span = self.influence(np.zeros(width), columns, np.zeros(len(columns)))
        shares = np.minimum(df / max(span.df, 1e-9), 1)
        fits = (
            DistantInfluence(points.dense(k, width), columns, span.root, span.df, share)
            for k, share in enumerate(shares)
        )
        return np.array([self.error(each, least_room, False) for each in fits])

    def question(self) -> Question | None:
        sizes = {id(fit.rows.root): fit.rows.root.size for *_, fit in self._wanted}
        cells = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
        self._asked = [
            w for w in self._wanted if cells[id(w[2].rows.root)] < MOST_CELLS
        ]
        self._wanted, fits = [], [fit for *_, fit in self._asked]
        unit = self.problem.unit
        return (
            partial(_optimisms, self.recipe, self.family, unit, fits) if fits else None
        )

    def receive(self, answer: Any) -> None:
        for (key, mark, _), optimism in zip(self._asked, answer, strict=True):
            self._known.setdefault(key, []).append((mark, optimism))


def _optimisms(
    recipe: Recipe, family: Family, unit: float, fits: list[_Fit], sample: Sample
) -> Floats:
    """What a slab's deviance gains under each fit, when each row is left out of it."""
    columns, loss = recipe.columns(sample), family.loss_of(sample)
    Z, scale = columns / scale_of(sample), unit * scale_of(sample)
    outcomes = family.outcomes(sample) or [(sample.y, np.ones(sample.nobs))]
    losses = [(family.loss(y, copies), copies) for y, copies in outcomes]
    if not family.outcomes(sample):  # Each row is one observation, whatever its weight.
        losses = [(family.loss(sample.y, weights_of(sample)), outcomes[0][1])]
    gains, root, zero = np.empty(len(fits)), None, np.zeros(sample.nobs)
    for k, fit in enumerate(fits):
        if fit.rows.root is not root:
            root, chosen = fit.rows.root, Z[fit.rows.columns]
            own = np.square(root @ chosen).sum(axis=0)
        eta = fit.b @ columns + offset_of(sample)
        score, bends, _ = loss.derivatives(eta)
        blocks, reach = bends * scale**2, np.full(sample.nobs, np.inf)
        if fit.reaches:
            reach = reach_of(
                chosen, fit.rows.theta[fit.rows.columns], own * blocks[0, 0]
            )
        spreads = fit.rows.spreads * own[None, None]
        rows = Influence(zero, scale * score, blocks, spreads, reach)
        units = Trials(SimpleNamespace(scale=scale, offset=eta), losses)
        before = units.deviance(np.tile(zero, len(losses)))
        gains[k] = units.error(rows, fit.least_room) - before
    return gains
