"""A deviance that is known at some points, and between them by its expansions there."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.families import Family
from sparsefit.formula import Sample
from sparsefit.partitions.inquiry import Folds, Question
from sparsefit.partitions.recipe import Recipe, offset_of

# The error allowed in a fit's linear predictor, in a table of few cells and of many. A
# chosen fit has an anchor, with its Hessian, within a distance of TIGHT.
SMALL_ERROR, LARGE_ERROR, LARGE, TIGHT = 1e-8, 1e-5, 10**6, 1e-6
# A pass spends this many multiplications on Hessians, but forms at least FEWEST of
# them unless they exceed MOST_CELLS.
HESSIAN_WORK, FEWEST, MOST_CELLS = 1e10, 12, 1 << 23
FAR = 1e-4  # an error from which distances no longer tell the best anchor
GROUP = 32  # the points whose linear predictors are formed at once


@dataclass(frozen=True, eq=False)
class Curvature:
    """The Hessian at a `place`, with Pearson's chi-square and that of the scores."""

    place: Floats
    hessian: Floats
    pearson: float
    squares: float


@dataclass(eq=False)
class Anchor:
    """The deviance at coefficients b, with half its `gradient`'s negative.

    Its `curvature` may be that of a neighbour, at a distance of `gap`. `information`
    is the sum of the rows' curvatures.
    """

    b: Floats
    deviance: float
    gradient: Floats
    information: float
    curvature: Curvature = field(init=False)
    gap: float = np.inf

    def deviance_at(self, b: Floats) -> float:
        step = b - self.b
        value = self.deviance - step @ (self.gradient + self.gradient_at(b))
        return max(float(value), 0.0)

    def gradient_at(self, b: Floats) -> Floats:
        return self.gradient - self.curvature.hessian @ (b - self.b)


class Anchors:
    """The anchors of one design, and the points at which more are wanted.

    A point's place is Z b on the stand-in `rows`, scaled so that the distance between
    two is the root mean square difference of their linear predictors. At a distance s
    from an anchor, a fit errs by about ``s * (s + gap)``.
    """

    def __init__(
        self, recipe: Recipe, rows: Floats, family: Family, nobs: int, folds: Folds
    ) -> None:
        self.recipe, self.family, self.folds = recipe, family, folds
        self.rows, width = rows / recipe.total**0.5, len(rows)
        self.allowed = LARGE_ERROR if nobs * width > LARGE else SMALL_ERROR
        cells = max(width**2, 1)
        worth = max(HESSIAN_WORK / (nobs * (cells + 500)), FEWEST)
        self._hessians = max(int(min(worth, MOST_CELLS / cells)), 2)
        self.all: list[Anchor] = []
        self.points, self._places, self._gaps = rows[:0], rows[:0], np.zeros(0)
        self._slopes, self._heights = rows[:0], np.zeros(0)
        self._last: tuple[bytes, Anchor, float] | None = None
        self._curvatures: list[Curvature] = []
        self._wanted: list[tuple[Floats, Floats, bool]] = []
        self._asked: list[tuple[Floats, Floats, bool]] = []

    def place(self, b: Floats) -> Floats:
        return b @ self.rows

    def nearest(self, b: Floats) -> tuple[Anchor, float]:
        """The anchor whose expansion errs least at b, and its distance.

        Far from all of them, it is the one whose tangent plane is highest at b, since
        the deviance is convex and lies above every one.
        """
        if self._last is None or self._last[0] != b.tobytes():
            distances = _distances(self._places, self.place(b))
            errors = distances * (distances + self._gaps) + 1e-14 * self._gaps
            if not errors[best := errors.argmin()] < FAR:
                best = (self._heights + self._slopes @ b).argmax()
            self._last = b.tobytes(), self.all[best], float(distances[best])
        return self._last[1:]

    def knows(self, b: Floats, tight: bool = False) -> bool:
        """Whether the expansions are good enough at b. If not, an anchor is wanted."""
        anchor, distance = self.nearest(b)
        error, step = distance * (distance + anchor.gap), b - anchor.b
        if distance + anchor.gap <= TIGHT if tight else error <= self.allowed:
            return True
        # Where classes separate, a fit can move far and change nothing.
        energy = step @ anchor.curvature.hessian @ step
        if not (tight or anchor.gap) and energy < 1e-10 * (1 + anchor.deviance):
            return True
        # Points that will move again can share an anchor, as can close ones.
        close = self.allowed / (distance + anchor.gap + self.allowed**0.5) / 2
        self.want(b, tight, 0 if tight else max(min(error / 4, 0.1), close))
        return False

    def want(self, b: Floats, hessian: bool = True, radius: float = 0) -> None:
        """Ask for an anchor at b, unless one within the radius is asked for already."""
        place = self.place(b)
        others = [each for _, each, own in self._wanted if own or not hessian]
        if not others or _distances(others, place).min() > max(radius, TIGHT / 100):
            self._wanted.append((b.copy(), place, hessian))

    def question(self) -> Question | None:
        """Hessians go to the points that need one, then to those farthest from any."""
        wanted, self._wanted = self._wanted, []
        if not wanted:
            return None
        points, places, needs = map(np.array, zip(*wanted, strict=True))
        gaps, chosen = np.full(len(points), 1e100), np.zeros(len(points), dtype=bool)
        for each in self._curvatures:
            gaps = np.minimum(gaps, _distances(places, each.place))
        for _ in range(min(self._hessians, len(points))):
            first = needs & ~chosen
            best = np.where(first if first.any() else ~chosen, gaps, -1).argmax()
            gaps, chosen[best] = (
                np.minimum(gaps, _distances(places, places[best])),
                True,
            )
        self._asked = list(zip(points, places, chosen, strict=True))
        return partial(_expand, self.recipe, self.family, points, chosen)

    def receive(self, answer: Any) -> None:
        sums, gradients, hessians = answer
        matrices, old = iter(hessians), len(self.all)
        for (b, place, own), totals, gradient in zip(
            self._asked, sums, gradients, strict=True
        ):
            self.all.append(anchor := Anchor(b, totals[0], gradient, totals[1]))
            if own:
                anchor.curvature = Curvature(place, next(matrices), *totals[2:])
                anchor.gap = 0.0
                self._curvatures.append(anchor.curvature)
        places = [place for _, place, _ in self._asked]
        self._places = np.vstack([*self._places[:old], *places])
        sites = np.array([each.place for each in self._curvatures])
        for anchor, place in zip(self.all, self._places, strict=True):
            if anchor.gap:
                gaps = _distances(sites, place)
                anchor.curvature, anchor.gap = (
                    self._curvatures[gaps.argmin()],
                    gaps.min(),
                )
        self._gaps = np.array([each.gap for each in self.all])
        self.points, self._last = np.array([each.b for each in self.all]), None
        self._slopes = -2 * np.array([each.gradient for each in self.all])
        deviances = np.array([each.deviance for each in self.all])
        self._heights = deviances - np.vecdot(self._slopes, self.points)
        # The rounding errors of a point that has overshot would raise it above all.
        self._heights -= 1e-12 * deviances


def _distances(places: Any, place: Floats) -> Floats:
    gaps = np.subtract(places, place)
    return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))


@np.errstate(over="ignore", invalid="ignore")
def _expand(
    recipe: Recipe, family: Family, points: Floats, curved: Any, sample: Sample
) -> tuple[Floats, Floats, Floats]:
    """A slab's part of the anchors at some points, and Hessians where `curved`."""
    Z, loss, offset = recipe.columns(sample), family.loss_of(sample), offset_of(sample)
    sums, gradients = np.zeros((len(points), 4)), np.empty_like(points)
    hessians = np.empty((np.count_nonzero(curved), len(Z), len(Z)))
    matrices, weighted = iter(hessians), np.empty_like(Z)
    for first in range(0, len(points), GROUP):
        group = slice(first, first + GROUP)
        etas = points[group] @ Z + offset
        sums[group, 0] = loss.deviances(etas)
        for k, eta in enumerate(etas, first):
            score, ((bends,),), _ = loss.derivatives(eta)
            sums[k, 1] = bends.sum()
            if curved[k]:
                np.multiply(Z, np.sqrt(bends), out=weighted)
                next(matrices)[:] = weighted @ weighted.T
                sums[k, 2:] = loss.pearson(eta), score @ (score / (bends + 1e-300))
            eta[:] = score
        gradients[group] = etas @ Z.T
    return sums, gradients, hessians
