"""What it means to leave one observation out, when a row may stand for many."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.engine._loss import Loss
from sparsefit.engine.leverage import LEAST_ROOM, Influence
from sparsefit.engine.problem import Problem


@dataclass(frozen=True)
class Rows:
    """Each row is one observation. Left-out fits are on the scale of Z theta."""

    problem: Problem

    def left_out(self, rows: Influence, least_room: float = LEAST_ROOM) -> Floats:
        return rows.left_out(least_room)

    def optimism(self, rows: Influence) -> float:
        """What the deviance of those fits still owes."""
        return 0.0

    def deviance(self, left_out: Floats) -> float:
        return self.problem.deviance(left_out)

    def residual(self, left_out: Floats) -> Floats:
        return self.problem.residual(left_out)

    def error(self, rows: Influence, least_room: float = LEAST_ROOM) -> float:
        """The leave-one-out deviance."""
        return self.deviance(self.left_out(rows, least_room)) + self.optimism(rows)


class Events(Rows):
    """Each counted event is one observation. Leaving those out comes to AIC."""

    def left_out(self, rows: Influence, least_room: float = LEAST_ROOM) -> Floats:
        return rows.fit

    def optimism(self, rows: Influence) -> float:
        return 2 * rows.df


@dataclass(frozen=True)
class Trials(Rows):
    """A row holds copies of some outcomes, such as its successes and its failures.

    Each outcome has its loss, and its number of copies in each row. Left-out fits have
    a part for each outcome.
    """

    problem: Any
    outcomes: list[tuple[Loss, Floats]]

    def left_out(self, rows: Influence, least_room: float = LEAST_ROOM) -> Floats:
        scale, parts = self.problem.scale, []
        for loss, copies in self.outcomes:
            score, bends, _ = loss.derivatives(self.problem.offset + scale * rows.fit)
            share = 1 / np.maximum(copies, 1)
            residual = scale * score * np.tile(share, loss.outputs)
            blocks = bends * share * scale[: loss.rows] ** 2
            reach = np.where(np.tile(copies, loss.outputs) > 1, np.inf, rows.reach)
            one = replace(rows, residual=residual, blocks=blocks, reach=reach)
            parts.append(one.left_out(least_room))
        return np.concatenate(parts)

    def deviance(self, left_out: Floats) -> float:
        return sum(
            float(loss.deviances(eta[None])[0]) for loss, eta in self._etas(left_out)
        )

    def residual(self, left_out: Floats) -> Floats:
        scores = [loss.derivatives(eta)[0] for loss, eta in self._etas(left_out)]
        return np.ravel(self.problem.scale * np.array(scores))

    def _etas(self, left_out: Floats) -> list[tuple[Loss, Floats]]:
        fits = left_out.reshape(len(self.outcomes), -1)
        etas = self.problem.offset + self.problem.scale * fits
        return [(loss, eta) for (loss, _), eta in zip(self.outcomes, etas, strict=True)]
