"""Maximum likelihood by Newton's method, with a step and its line search to a pass."""

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import solve_semidefinite
from sparsefit.engine.likelihood import Maximum
from sparsefit.partitions.anchors import TIGHT, Anchor, Anchors

LONG = 0.3  # a change in the linear predictor over which no quadratic holds
FLAT = 0.05  # the share of the mean curvature under which a direction may run away


class Maxima:
    """The unpenalised fits on sets of columns, each from the best anchor among them."""

    def __init__(self, anchors: Anchors, nobs: int) -> None:
        self.anchors, self.nobs = anchors, nobs
        self._found: dict[bytes, Maximum] = {}
        self._tried: dict[tuple[bytes, Anchor], tuple[int, float]] = {}

    def on(self, columns: Indices) -> Maximum:
        """The fit, in coefficients of Z. Until it has converged, it asks for more."""
        anchors, key = self.anchors, columns.tobytes()
        if key in self._found:
            return self._found[key]
        outside = np.ones(len(anchors.rows), dtype=bool)
        outside[columns] = False
        among = [
            anchors.all[k]
            for k in np.flatnonzero(~anchors.points[:, outside].any(axis=1))
        ]
        least = min(each.deviance for each in among if each.deviance >= 0)
        # Rounding must not prefer an anchor that lacks its own Hessian.
        tied = [each for each in among if each.deviance <= least * (1 + 1e-13)]
        best = min(tied, key=lambda each: each.gap)
        step = _target(best, columns) - best.b
        gain, size = (
            float(step @ best.gradient),
            float(np.linalg.norm(anchors.place(step))),
        )
        b, deviance = best.b + step, best.deviance_at(best.b + step)
        if gain < 1e-11 * (1 + best.deviance) and best.gap < LONG**4:
            # Under separation the gain vanishes while the steps stay long.
            diverges = size * self.nobs**0.5 > LONG and _is_flat(
                best, gain, size, anchors
            )
            if diverges or anchors.family.known_dispersion or anchors.knows(b, True):
                self._found[key] = Maximum(b, deviance, True, diverges)
                return self._found[key]
        else:
            self._search(key, best, step, size, _is_flat(best, gain, size, anchors))
        if size > LONG:  # A fit with other columns may show the way.
            guide = anchors.nearest(b)[0]
            b = _target(guide, columns)
            deviance = min(guide.deviance_at(b), best.deviance)
            anchors.want(b, False)
        return Maximum(b, deviance, False, False)

    def _search(
        self, key: bytes, start: Anchor, step: Floats, size: float, flat: bool
    ) -> None:
        """Ask for points along a step; for nearer ones, if the last were no better."""
        known = len(self.anchors.all)
        farthest = 10 + float(np.linalg.norm(self.anchors.place(start.b)))
        when, reach = self._tried.get(
            (key, start), (known, min(1, farthest / (size + TIGHT)))
        )
        reach /= 8 if when < known else 1
        self._tried[key, start] = known, reach
        lengths = (
            [1, 0.4, 2, 4] if size > LONG or reach < 1 else [1, 2, 4][: 1 + 2 * flat]
        )
        for length in lengths:
            self.anchors.want(start.b + reach * length * step)


def _target(anchor: Anchor, columns: Indices) -> Floats:
    """Where an anchor's expansion is least, on some columns."""
    b = np.zeros(len(anchor.b))
    if len(columns):
        b[columns] = anchor.b[columns]
        hessian = anchor.curvature.hessian[np.ix_(columns, columns)]
        b[columns] += solve_semidefinite(hessian, anchor.gradient_at(b)[columns])
    return b


def _is_flat(anchor: Anchor, gain: float, size: float, anchors: Anchors) -> bool:
    """Whether the rows that a step moves have almost no curvature left."""
    return gain < FLAT * size**2 * max(anchor.information, 1e-6 * anchors.recipe.total)
