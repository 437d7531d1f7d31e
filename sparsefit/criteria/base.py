"""What a criterion is: a score for each fit, and with it a search and a choice."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit._runtime import Workers
from sparsefit._threads import share
from sparsefit.engine.candidates import Candidates, PenaltyPath, stack
from sparsefit.engine.problem import Problem

# A path is given up once its criterion is this far above its best, in units of the
# noise variance. Paths over fewer columns than FEW are cheap, and are shown whole.
PATIENCE, FEW = 20.0, 50
# A path is at its end when no threshold is above this many sigma: the first value
# once every block has entered, and the second in any case.
FAINT, NEGLIGIBLE = 1e-2, 1e-7


@dataclass(frozen=True)
class Selection:
    """Candidates, their criterion, and the row that the rule chose.

    `errors` are the criterion's standard errors, if the rule used them.
    """

    found: Candidates
    values: Floats
    row: int
    rule: str
    folds_converged: bool = True
    errors: Floats | None = None

    @property
    def fit(self) -> Candidates:
        return self.found[self.row : self.row + 1]


class Criterion(ABC):
    """A rule that prefers the fit of least score. `sigma` is the noise level."""

    label: str
    patient = False
    """Whether a path goes on although the score is unlikely to improve."""

    def __init__(self, problem: Problem, sigma: float) -> None:
        self.problem, self.sigma = problem, sigma

    @abstractmethod
    def scores(self, path: PenaltyPath, fits: Candidates) -> Floats:
        """The score of some fits on one path. NaN rules a fit out."""

    def gap(self, value: float, best: float) -> float:
        """How far a score is above the best, on the scale of AIC."""
        return value - best

    def search(
        self, paths: Sequence[PenaltyPath], lams: Floats | None, workers: Workers
    ) -> Candidates:
        """The fits at the caller's lams, in their order, or along grids of our own."""
        # The paths of a sparse design share inverses, which are not safe in threads.
        store = self.problem.store
        cells = 0 if store.sparse else store.height * store.width
        parts = share([self._trace(path, lams) for path in paths], cells)
        return stack(list(workers.track(parts, "Path")))

    def _trace(self, path: PenaltyPath, lams: Floats | None) -> Iterator[Candidates]:
        if lams is not None:
            order = np.argsort(-lams, kind="stable")
            yield stack(list(path.walk(lams[order])))[np.argsort(order)]
            return
        stop = Stopping(self, path.most_df, self.patient)
        for part in path.walk(path.grid()):
            values, final = self.scores(path, part), settled(path, part, self.sigma)
            yield part[: stop.count(part.points.deviance, part.df, values, final)]
            if stop.done:
                return

    def choose(self, paths: Sequence[PenaltyPath], found: Candidates) -> Selection:
        """The candidate that still scores least once it is solved to full precision."""
        polished, values = set(), np.empty(len(found))
        changed = paths
        while True:
            for path in changed:
                rows = (found.shape == path.shape).nonzero()[0]
                values[rows] = self.scores(path, found[rows])
            row = least(paths, found, values)
            if row in polished:
                return Selection(found, values, row, self.label)
            found = polish(paths, found, row)
            polished.add(row)
            changed = [path for path in paths if path.shape == found.shape[row]]


def settled(path: PenaltyPath, part: Candidates, sigma: float) -> Mask:
    """Whether each fit is, for all that matters, the unpenalised end of its path."""
    problem = path.problem
    eligible = np.isfinite(path.weights)
    whole = min(problem.sizes[eligible].sum(), problem.capacity)
    largest = path.weights[eligible].max(initial=0) * path.levels(part.lam)
    full = part.df > whole - 0.5
    sizes = path.penalty.rule.gradient_sizes(largest, sigma)
    weak = sizes <= sigma * np.where(full, FAINT, NEGLIGIBLE)
    if not problem.quadratic:  # under separation it would improve for ever
        return weak | (part.points.deviance + problem.within < FAINT * sigma**2)
    return weak


class Stopping:
    """Decides where an automatic path ends, from its fits in turn."""

    def __init__(self, criterion: Criterion, cap: float, patient: bool) -> None:
        self.criterion, self.cap = criterion, cap
        self.patient = patient or criterion.problem.width <= FEW
        self.best, self.done = np.inf, False

    def count(self, deviance: Floats, df: Floats, values: Floats, final: Mask) -> int:
        """How many of the next fits belong to the path. Sets `done` at its end."""
        problem, criterion = self.criterion.problem, self.criterion
        # While the residuals are larger than the noise, signal may still be hiding.
        spent = deviance <= problem.nobs * criterion.sigma**2
        spent |= not problem.quadratic
        fits = zip(*(x.tolist() for x in (values, df, spent, final)), strict=True)
        for row, (value, size, is_spent, is_final) in enumerate(fits):
            if size > self.cap and self.best < np.inf:
                self.done = True
                return row
            self.best = min(self.best, value)
            hopeless = is_spent and criterion.gap(value, self.best) > PATIENCE
            if is_final or (hopeless and not self.patient):
                self.done = True
                return row + 1
        return len(values)


def least(paths: Sequence[PenaltyPath], found: Candidates, values: Floats) -> int:
    """The row of least criterion, among those within the cap on df if there are any."""
    caps = {path.shape: path.most_df for path in paths}
    rows = (found.df <= [caps[each] for each in found.shape.tolist()]).nonzero()[0]
    rows = rows if len(rows) else np.arange(len(found))
    values = np.fmin(values[rows], np.inf)  # which stands for NaN too
    if not math.isfinite(low := values.min()):
        return int(rows[0])
    # Rounding must not decide between equal fits, so the first of them wins.
    return int(rows[(values <= low + 1e-12 * abs(low)).argmax()])


def polish(paths: Sequence[PenaltyPath], found: Candidates, row: int) -> Candidates:
    """The candidates with one row solved to full precision."""
    path = next(each for each in paths if each.shape == found.shape[row])
    start = found.points.dense(row, path.problem.width)
    return found.with_row(row, path.polish(found.lam[row], start))
