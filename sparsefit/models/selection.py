"""The step that the linear models share: from paths to the chosen candidate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sparsefit._arrays import Floats
from sparsefit._options import check_grid, check_seed, check_sigma, refuse_unused
from sparsefit._runtime import Workers
from sparsefit.criteria.cv import Split, cross_validate, make_splits, plain_folds
from sparsefit.criteria.information import NAMES, Criterion
from sparsefit.criteria.search import Candidates, Curve, choose, polish, stack, trace
from sparsefit.engine.problem import Points, join
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.models.setting import Setting, prepare


@dataclass(frozen=True)
class Tuning:
    """The checked options that all the linear models have."""

    family: str
    select: str
    lam: Floats | None
    sigma: float | None
    cv: int | list[Split] | None
    random_state: int

    @classmethod
    def checked(
        cls,
        sample: Sample,
        family: str,
        select: str,
        lam: Any,
        sigma: Any,
        cv: Any,
        random_state: Any,
    ) -> "Tuning":
        if family in ("poisson", "binomial"):
            refuse_unused(f"with family={family!r}, whose dispersion is 1", sigma=sigma)
        if select != "cv":
            refuse_unused("unless select='cv'", cv=cv)
        return cls(
            family,
            select,
            check_grid("lam", lam, 0),
            check_sigma(sigma),
            plain_folds(cv, sample) if select == "cv" else None,
            check_seed(random_state),
        )


@dataclass(frozen=True)
class Selection:
    """Candidates, their criterion, and the row that the rule chose."""

    found: Candidates
    values: Floats
    row: int
    rule: str
    folds_converged: bool = True

    @property
    def fit(self) -> Candidates:
        return self.found[[self.row]]


def search(
    curves: Sequence[Curve], tuning: Tuning, criterion: Criterion, workers: Workers
) -> Candidates:
    """The candidates of all the curves."""
    patient = tuning.select == "cv"
    parts = (
        p for curve in curves for p in trace(curve, tuning.lam, criterion, patient)
    )
    return stack(list(workers.track(parts, "Path")))


def by_criterion(
    curves: Sequence[Curve], found: Candidates, criterion: Criterion
) -> Selection:
    """The candidate of least criterion, solved to full precision."""
    return by_least(
        curves,
        found,
        lambda fits: criterion(fits.points.deviance, fits.df),
        NAMES[criterion.name],
    )


def by_least(
    curves: Sequence[Curve],
    found: Candidates,
    score: Callable[[Candidates], Floats],
    rule: str,
) -> Selection:
    """The candidate that still scores least once it is solved to full precision."""
    polished = set()
    while True:
        values = score(found)
        row = choose(curves[0].problem, found, values)
        if row in polished:
            return Selection(found, values, row, rule)
        found = polish(curves, found, row)
        polished.add(row)


def by_cross_validation(
    setting: Setting,
    found: Candidates,
    tuning: Tuning,
    solve: Callable[[Setting, float], Points],
    grouped: bool,
    workers: Workers,
) -> Selection:
    """The candidate of least held-out deviance.

    `solve` fits all the candidates to a fold, given its share of the rows' weight.
    """
    sample, family = setting.sample, setting.family
    assert tuning.cv is not None
    splits = make_splits(tuning.cv, sample, family, tuning.random_state)
    total = _weight(sample)

    def fit(rows: Sample) -> tuple[Coefficients, bool]:
        fold = prepare(rows, family, grouped)
        points = solve(fold, _weight(rows) / total)
        return fold.coefficients(points), bool(points.converged.all())

    values, converged = cross_validate(sample, family, splits, fit, workers)
    row = choose(setting.problem, found, values)
    return Selection(
        found, values, row, f"{len(splits)}-fold cross-validation", converged
    )


def solve_fold(curves: Sequence[Curve], found: Candidates, share: float) -> Points:
    """A fold's fits at the candidates' lams, scaled to keep the penalty per row."""
    parts = []
    for curve in curves:
        power = 1 - curve.nu / 2 if curve.rule.power else 0.5
        parts.append(curve.solve(found.lam[found.nu == curve.nu] * share**power))
    return join(parts)


def _weight(sample: Sample) -> float:
    return sample.nobs if sample.weights is None else float(sample.weights.sum())
