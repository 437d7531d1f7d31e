"""The fits that `autofit` compares, each with its predictions of left-out rows."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._runtime import QUIET, Workers
from sparsefit.additive.choice import Options
from sparsefit.criteria.cv import make_splits
from sparsefit.criteria.guard import is_nearly_separated
from sparsefit.criteria.leave_one_out import LeaveOneOut
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.leverage import Influence
from sparsefit.engine.problem import Points, Problem
from sparsefit.families.base import weights_of
from sparsefit.families.regression import Regression
from sparsefit.formula import Sample
from sparsefit.models.elastic import Restraints
from sparsefit.models.options import Tuning
from sparsefit.models.pilots import is_sound
from sparsefit.models.sbite import OTHER_POWERS, negligible_terms, tune_sbite
from sparsefit.models.sramlet import fit_sramlet, sramlet
from sparsefit.results.predictor import Predictor
from sparsefit.splines.basis import MOST_KNOTS, SplineBasis
from sparsefit.splines.smoothing import smooth

SPARSE, SPLINES, WAVELETS = "sbite", "splines", "sramlet"
NETS = {"lasso": 1.0, "ridge": 0.0}
TUNING_COST = 2.0  # of choosing one lam, as AIC would charge for it
# Splines take this many rows for each term, and at most this many columns, and
# multiplications for a Hessian.
ROWS_PER_TERM, MOST_COLUMNS, MOST_WORK = 5, 1200, 2e10
FOLDS = 5
DEFAULTS: dict[str, Any] = {
    each.name: (sramlet.__kwdefaults__ or {})[each.name] for each in fields(Options)
}


@dataclass(frozen=True)
class Contender:
    """A fit, and each row's `fit` and fit without it on the engine's scale.

    `cost` is the deviance, over the dispersion, by which its search flatters the
    latter.
    """

    name: str
    predictor: Predictor
    fit: Floats
    left_out: Floats
    df: float
    cost: float
    converged: bool
    notes: tuple[str, ...] = ()


def linear(shared: Regression, name: str) -> Contender | None:
    """One of `NETS`, or the sparse fit unless it nearly separates classes."""
    sample, family = shared.sample, shared.family
    regression = shared.under(family)  # threads may share a design, but not a problem
    problem = regression.problem
    if name != SPARSE:
        ratios = np.array([NETS[name]])
        (path,) = Restraints.checked(sample, None, None).paths(regression, ratios)
        criterion = LeaveOneOut(
            problem, weights_of(sample).sum(), True, family.takes_levels
        )
        tried = criterion.search([path.sketched()], None, QUIET)
        fit = path.complete(tried[[int(criterion.scores(path, tried).argmin())]])
        return _on_path(name, regression, path, fit, TUNING_COST)
    if sound := is_sound(problem):
        # SURE and a smooth rule would keep traces of null terms.
        tuning = Tuning(family.name, "bic", None, None, None, 0)
        tuned = tune_sbite(regression, tuning, np.array([4.0]), s=1)
    else:
        tuning = Tuning(family.name, "auto", None, None, None, 0)
        tuned = tune_sbite(regression, tuning, np.array(OTHER_POWERS))
    fit = tuned.chosen.fit
    if family.takes_levels and is_nearly_separated(problem, fit):
        return None
    # The leverages take the selection as given. With a least squares pilot the exact df
    # does not, and otherwise the choice of a subset is charged for.
    if sound:
        found = _on_path(name, regression, tuned.path, fit, 0)
        unseen = max(fit.df[0] - found.df, 0)
        return replace(found, df=fit.df[0], cost=found.cost + 2 * unseen)
    blocks, count = (
        len(problem.sizes) - problem.n_free,
        len(problem.used(fit.points.dense(0, problem.width))) - problem.n_free,
    )
    subsets = np.log((blocks - np.arange(count)) / (count - np.arange(count))).sum()
    cost = subsets / 2 + TUNING_COST * (count > 0)
    found = _on_path(name, regression, tuned.path, fit, cost)
    return replace(found, notes=negligible_terms(regression, tuned))


def _on_path(
    name: str, regression: Regression, path: PenaltyPath, fit: Candidates, cost: float
) -> Contender:
    coefficients = regression.coefficients(fit.points)[0]
    predictor = Predictor.of(regression.sample, regression.family, coefficients)
    rows = path.influence(fit.lam[0], fit.points)
    return _contender(name, predictor, regression.problem, rows, fit.points, cost)


def _contender(
    name: str,
    predictor: Predictor,
    problem: Problem,
    rows: Influence,
    point: Points,
    cost: float,
) -> Contender:
    left_out, cost = problem.units.left_out(rows), cost + problem.units.optimism(rows)
    converged = bool(point.converged.all())
    return Contender(name, predictor, rows.fit, left_out, rows.df, cost, converged)


def curvable_terms(sample: Sample) -> list[int]:
    """The terms that are one numeric column, and in no group."""
    spec = sample.spec
    alone = np.bincount(sample.group_of)[sample.group_of] == 1
    return np.flatnonzero(
        alone & ~spec.categorical & (np.diff(spec.starts) == 1)
    ).tolist()


def splines(regression: Regression, residual: Floats) -> Contender | None:
    """A line and a spline for each numeric term, with a ridge for every part.

    If there is no room for all, those that the `residual` asks for most get theirs.
    """
    sample, family, design = regression.sample, regression.family, regression.design
    spec, width = sample.spec, design.store.width
    most = min(MOST_COLUMNS, np.sqrt(MOST_WORK / sample.nobs) + width) - width
    room = int(most / (MOST_KNOTS - 1) / (regression.problem.width / max(width, 1)))
    if regression.problem.capacity < ROWS_PER_TERM * len(spec.terms) or room < 1:
        return None
    roots = np.sqrt(weights_of(sample))
    found: list[tuple[float, int, SplineBasis, Floats]] = []
    for term in curvable_terms(sample):
        x = sample.raw.column(spec.starts[term])
        if (basis := SplineBasis.of(x)) is not None:
            rows = basis(x) * roots
            norms = np.r_[
                np.linalg.norm(rows[0]), [np.linalg.norm(rows[1:])] * (len(rows) - 1)
            ]
            rows, basis = (
                rows / norms[:, None],
                replace(basis, values=basis.values / norms[:, None]),
            )
            evidence = np.sum((rows[1:] @ residual.reshape(-1, sample.nobs).T) ** 2)
            found = sorted(
                [*found, (-evidence, term, basis, rows)], key=lambda each: each[:2]
            )[:room]
    if not found:
        return None
    found.sort(key=lambda each: each[1])
    sizes = [size for _, _, basis, _ in found for size in (1, len(basis.values) - 1)]
    starts = np.concatenate([design.starts, width + np.cumsum(sizes)])
    store = design.store.beside(np.vstack([rows for *_, rows in found]).T)
    problem = family.pose(sample, store, starts, regression.problem.n_free)
    fit = smooth(problem, family.known_dispersion)

    theta = np.zeros((1, problem.width))
    theta[:, fit.point.support] = problem.coefficients(fit.point)
    theta = family.per_class(problem, theta)
    lines = regression.raw_coefficients(np.arange(width), theta[:, :width])[0]
    parts = np.split(theta[0], starts[len(design.starts) - 1 : -1 : 2])[1:]
    curves = {
        term: (basis.grid, basis.values.T @ part)
        for (_, term, basis, _), part in zip(found, parts, strict=True)
        if part.any()
    }
    kept = sample.kept | np.isin(np.arange(len(spec.terms)), list(curves))
    predictor = replace(
        Predictor.of(replace(sample, kept=kept), family, lines), curves=curves
    )
    return _contender(
        SPLINES,
        predictor,
        regression.problem,
        fit.influence,
        fit.point,
        2 * fit.search_df,
    )


def wavelets(
    regression: Regression, residual: Floats, seed: int, workers: Workers
) -> Contender | None:
    """`sramlet`, judged by real folds, if it finds a curve in a Gaussian `residual`."""
    sample, family, problem = regression.sample, regression.family, regression.problem
    ungrouped = len(sample.group_names) == len(sample.spec.terms)
    if not (
        problem.quadratic
        and ungrouped
        and not problem.store.sparse
        and sample.nobs >= 10 * FOLDS + 2 * problem.free_width
    ):
        return None
    quiet = replace(workers, progress=False)
    roots, options = np.sqrt(weights_of(sample)), dict(DEFAULTS, random_state=seed)
    left = replace(sample, y=residual / roots, offset=None)
    if not fit_sramlet(left, quiet, **dict(options, refit=False))._predictor.curves:
        return None
    whole, left_out = fit_sramlet(sample, quiet, **options), np.empty(sample.nobs)
    for train, test in make_splits(FOLDS, sample, family, seed):
        model, rows = (
            fit_sramlet(sample.take(train), quiet, **options)._predictor,
            sample.take(test),
        )
        left_out[test] = model.on(rows)
    y = problem.residual(np.zeros(sample.nobs))
    fit, left_out = (y - roots * (sample.y - eta) for eta in (whole._eta, left_out))
    return Contender(
        WAVELETS, whole._predictor, fit, left_out, whole.df, 0, whole.converged
    )
