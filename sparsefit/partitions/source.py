"""A surveyed table as the sample that the models take, whole or by folds."""

import functools
import operator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.families import FAMILIES, Family
from sparsefit.families.base import weights_of
from sparsefit.families.condensed import Condensed
from sparsefit.families.regression import Regression, prepare
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.partitions.anchors import GROUP, Anchors
from sparsefit.partitions.inquiry import Dealer, Folds, Inquiry, Question
from sparsefit.partitions.left_out import LeftOut
from sparsefit.partitions.maxima import Maxima
from sparsefit.partitions.moments import Axes, Moments, stand_ins
from sparsefit.partitions.problems import CondensedLikelihood, CondensedSquares
from sparsefit.partitions.recipe import Recipe
from sparsefit.partitions.survey import Totals, working_matrix
from sparsefit.tables.limits import check_dask_folds
from sparsefit.tables.matrix import RawMatrix

FEWEST_ROWS = 4  # enough stand-ins for every example of a response


@dataclass(frozen=True)
class Essence:
    """Some rows' count and weight, and their working matrix's mean and root."""

    count: int
    weight: float
    mean: Floats
    root: Floats


@dataclass(frozen=True, eq=False)
class PartitionedSample(Condensed):
    """Stand-ins for some `folds` of a source's rows, centred if there is an intercept.

    Outside least squares, `y` only has examples of the response.
    """

    source: "Source" = field(kw_only=True)
    folds: Folds = field(kw_only=True)

    @property
    def nobs(self) -> int:
        return self.source.essence(self.folds).count

    def take(self, rows: Indices) -> "PartitionedSample":
        return self.source.sample(self, tuple(rows.tolist()))

    def prepare(self, family: Family, grouped: bool) -> Regression:
        return self.source.regressions([self], grouped)[0]

    def splits(self, count: int, seed: int, grouped: bool) -> list[Any]:
        self.source.deal(Dealer(count, seed))
        folds = np.arange(count)
        splits = [(np.delete(folds, k), folds[[k]]) for k in folds]
        self.source.regressions([self.take(train) for train, _ in splits], grouped)
        return splits

    def held_out(self, folds: Indices, fits: Coefficients) -> tuple[Floats, float]:
        key = tuple(folds.tolist())
        return self.source.deviances(key, fits), self.source.essence(key).weight


class Source:
    """A table that has been surveyed for one family, and all that is known of it."""

    def __init__(self, inquiry: Inquiry, family: Family, totals: Totals) -> None:
        self.inquiry, self.family, self.totals = inquiry, family, totals
        self._essences: dict[Folds, Essence] = {}
        self._by_fold: list[Moments] = []
        self._regressions: dict[Any, Regression] = {}
        self._held_out: dict[Folds, _HeldOut] = {}

    @functools.cached_property
    def _axes(self) -> Axes:
        return Axes.of(self.totals.moments)

    def _turned(self, groups: list[Folds], purpose: str) -> list[Moments]:
        question = partial(_turned_moments, self._axes, self.family)
        return self.inquiry.ask([(each, question) for each in groups], purpose)

    def essence(self, folds: Folds) -> Essence:
        if folds not in self._essences:
            moments = self.totals.moments
            if folds is not None:
                moments = functools.reduce(
                    operator.add, (self._by_fold[k] for k in folds)
                )
                mean, root = self._axes.back(moments)
            elif (sound := moments.sound_root()) is not None:
                mean, root = moments.mean, sound
            else:
                mean, root = self._axes.back(
                    self._turned([None], "dependent columns")[0]
                )
            self._essences[folds] = Essence(moments.count, moments.weight, mean, root)
        return self._essences[folds]

    def deal(self, dealer: Dealer) -> None:
        """Put the rows into folds, and find the moments of each."""
        if self.inquiry.dealer is not None:
            return
        if self.totals.trials:
            raise ValueError(
                "select='cv' would have to deal each row's trials into folds, which it "
                "cannot do for a Dask DataFrame. Use select='aic' or the default."
            )
        check_dask_folds(
            dealer.count, self.inquiry.nobs, len(self.totals.moments.origin)
        )
        self.inquiry.dealer = dealer
        self._by_fold = self._turned([(k,) for k in range(dealer.count)], "folds")

    def _stand_ins(self, like: Sample, folds: Folds) -> Sample:
        """Rows in memory whose response is the working one."""
        essence = self.essence(folds)
        height = max(len(essence.mean) + 1, FEWEST_ROWS)
        rows = stand_ins(essence.root, essence.weight, height)
        rows += 0 if like.spec.intercept else essence.mean
        own = {name: getattr(like, name) for name in Sample.__dataclass_fields__}
        return replace(
            Sample(**own),
            y=rows[:, -1],
            weights=np.full(height, essence.weight / height),
            raw=RawMatrix.of(rows[:, :-1]),
        )

    def sample(self, like: Sample, folds: Folds = None) -> PartitionedSample:
        """The sample of some folds, with another's terms and options."""
        rows = self._stand_ins(like, folds)
        if not self.family.least_squares:
            rows = replace(rows, y=np.resize(self.totals.examples, rows.nobs))
        return PartitionedSample(**vars(rows), source=self, folds=folds)

    def regressions(
        self, samples: list[PartitionedSample], grouped: bool
    ) -> list[Regression]:
        """Their problems, whose null and full fits are found in the same passes."""
        keys = [(each.folds, each.kept.tobytes(), grouped) for each in samples]
        new = {
            key: self._standardised(each, grouped)
            for key, each in zip(keys, samples, strict=True)
            if key not in self._regressions
        }
        if new and not self.family.least_squares:
            new = dict(zip(new, self._likelihoods(list(new.values())), strict=True))
        for (folds, *_), each in new.items():
            each.problem.units = LeftOut(
                each.problem, Recipe.of(each), self.family, folds
            )
            self.inquiry.askers.append(each.problem.units)
        self._regressions |= new
        return [self._regressions[key] for key in keys]

    def _standardised(self, sample: PartitionedSample, grouped: bool) -> Regression:
        """Least squares for the working response, with the means put back."""
        found = prepare(
            self._stand_ins(sample, sample.folds), FAMILIES["gaussian"], grouped
        )
        assert isinstance(found.problem, LeastSquares)
        mean = self.essence(sample.folds).mean * sample.spec.intercept
        design = replace(found.design, means=found.design.means + mean[:-1])
        problem = CondensedSquares(
            found.problem, sample.nobs, mean[-1] * design.root_total
        )
        return Regression(sample, self.family, grouped, design, problem)

    def _likelihoods(self, squares: list[Regression]) -> list[Regression]:
        searches = []
        for each in squares:
            problem, sample = each.problem, each.sample
            assert isinstance(sample, PartitionedSample)
            parts = Recipe.of(each), problem.store.take(), self.family, sample.nobs
            anchors, start = Anchors(*parts, sample.folds), np.zeros(problem.width)
            start[: problem.free_width] = problem.coefficients(problem.null_point())[0]
            anchors.want(start)
            anchors.want(start * (np.arange(problem.width) < each.design.intercept))
            self.inquiry.askers.append(anchors)
            searches.append((each, Maxima(anchors, sample.nobs)))
        while self.inquiry.answer():
            for each, maxima in searches:
                problem, first = each.problem, int(each.design.intercept)
                for width in {first, problem.free_width, problem.width}:
                    maxima.on(np.arange(width))
        found = []
        for each, maxima in searches:
            problem = CondensedLikelihood(each.problem, maxima.anchors, maxima)
            problem.within = self.totals.within
            found.append(replace(each, problem=problem))
        return found

    def bare_deviance(self, sample: PartitionedSample) -> float:
        """That of the intercept and the offset alone."""
        if self.family.least_squares:
            bare = replace(sample, kept=np.zeros_like(sample.kept))
            return self._standardised(bare, False).problem.null_deviance
        problem = next(iter(self._regressions.values())).problem
        constant = np.arange(int(sample.spec.intercept))
        return self.inquiry.replay(lambda: problem.unpenalised(constant).deviance[0])

    def deviances(self, folds: Folds, fits: Coefficients) -> Floats:
        """The deviance of some folds' rows under each fit."""
        if not self.family.least_squares:
            if folds not in self._held_out:
                self._held_out[folds] = _HeldOut(self.family, folds)
                self.inquiry.askers.append(self._held_out[folds])
            return self._held_out[folds].deviances(fits)
        essence = self.essence(folds)
        errors = essence.root[:, -1] - fits.beta @ essence.root[:, fits.columns].T
        biases = (
            essence.mean[-1] - fits.beta @ essence.mean[fits.columns] - fits.intercept
        )
        return np.vecdot(errors, errors) + essence.weight * biases**2


def _turned_moments(axes: Axes, family: Family, sample: Sample) -> Moments:
    return Moments.of(axes.turn(working_matrix(sample, family)), weights_of(sample))


class _HeldOut:
    """A fold's deviances under the fits to the others, which are zero until known."""

    def __init__(self, family: Family, folds: Folds) -> None:
        self.family, self.folds = family, folds
        self._fits: Coefficients | None = None
        self._values: Floats | None = None

    def deviances(self, fits: Coefficients) -> Floats:
        old = self._fits
        same = old is not None and all(
            a.shape == b.shape and np.allclose(a, b, 1e-9, 0)
            for a, b in zip(vars(old).values(), vars(fits).values(), strict=True)
        )
        if not same:
            self._fits, self._values = fits, None
        return np.zeros(len(fits.beta)) if self._values is None else self._values

    def question(self) -> Question | None:
        if self._fits is None or self._values is not None:
            return None
        return partial(_deviances, self.family, self._fits)

    def receive(self, answer: Any) -> None:
        self._values = answer


def _deviances(family: Family, fits: Coefficients, sample: Sample) -> Floats:
    firsts = range(0, len(fits.beta), 4 * GROUP)
    groups = (slice(first, first + 4 * GROUP) for first in firsts)
    parts = (
        Coefficients(fits.columns, fits.beta[k], fits.intercept[k]) for k in groups
    )
    return np.concatenate(
        [family.deviances(sample, p.predictors(sample)) for p in parts]
    )
