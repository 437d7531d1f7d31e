"""The best predictor that the package can give, in one call with nothing to tune."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._options import check_flag, check_seed
from sparsefit._record import Record, register
from sparsefit._runtime import QUIET, Workers
from sparsefit._wording import listed
from sparsefit.criteria.noise import has_spare_rows
from sparsefit.criteria.nuisance import with_nuisance
from sparsefit.criteria.stacking import stacking_weights
from sparsefit.families import FAMILIES
from sparsefit.families.base import weights_of
from sparsefit.families.regression import Regression, prepare
from sparsefit.formula import Sample
from sparsefit.models import contenders
from sparsefit.models.contenders import NETS, SPARSE, SPLINES, WAVELETS, Contender
from sparsefit.models.diagnostics import excess_dispersion, misfits, separation
from sparsefit.models.options import run
from sparsefit.results.autofit import AutofitResult
from sparsefit.results.predictor import Predictor, average
from sparsefit.splines.thinning import thin

# The small model is returned unless the average beats it by this much deviance over the
# dispersion: what a likelihood ratio test at 5% asks of one more parameter. With few
# rows that is much, so a model that has terms may lose only a share of the error.
AS_GOOD, MOST_LOST = 3.84, 0.04
FAITHFUL = 2e-3  # how closely a curve is stored, as a share of one row's noise
WHAT = {
    SPARSE: "a few strong terms",
    "lasso": "some terms, shrunken",
    "ridge": "many weak or correlated terms",
    SPLINES: "smooth curves",
    WAVELETS: "curves with jumps or spikes",
}


def autofit(
    formula: str,
    data: Any,
    *,
    family: Any = "auto",
    curves: bool = True,
    groups: Any = None,
    keep: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> AutofitResult:
    """Fit the model that should predict new rows best, and a small one if that will do.

    It tries a sparse model, the lasso, ridge, and curves for the numeric terms, and
    judges each by how it predicts rows that it has not seen. It returns the sparse
    model if that does as well as any, and otherwise a weighted average of the good
    ones.

    Parameters
    ----------
    formula : str
        As in R, such as ``"y ~ . + log(x) + a:b"``, where the dot is every other
        column. Each term enters or leaves whole.
    data : DataFrame
        Or a polars frame, an Arrow table or a dict of columns, 2-D arrays and sparse
        matrices. It is never changed. The linear models also take a Dask DataFrame.
    family : str or statsmodels family
        "gaussian"; "binomial" or "multinomial" for classes; "poisson", "quasipoisson"
        or "negativebinomial" for counts; "gamma" for positive amounts; or "cox", whose
        formula is like ``"Surv(time, event) ~ x + strata(site)"``. Only this function
        has "auto". It takes two levels, or 0 and 1, as binomial; more levels as
        multinomial; ``Surv()`` as Cox; and other numbers as Gaussian, never as counts.
    curves : bool
        Whether numeric terms may have curves. Without them the result has `params`.
    groups : dict, optional
        ``{"name": [terms]}`` makes terms enter and leave together.
    keep : str or list of str, optional
        Terms that are always in the model, and never penalised.
    weights : str or array, optional
        Precision weights, or the name of their column. In a family whose dispersion is
        1, such as the binomial, they count trials.
    offset : str or array, optional
        A known part of the linear predictor, or the name of its column.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.
    random_state : int, Generator or None
        The seed of any folds and simulations. None draws a fresh one.
    n_jobs : int, optional
        How many workers share the fit; -1 is one per core. It never changes the result.
    progress : bool, optional
        Whether to show a progress bar. By default, only long work has one.

    Returns
    -------
    AutofitResult
        Its `candidates` says what was tried, and its summary what came of that.

    Examples
    --------
    >>> import sparsefit as sf
    >>> fit = sf.autofit("O3 ~ .", sf.datasets.load_ozone())
    >>> fit.candidates["weight"].idxmax()
    'splines'
    """
    return run(fit_autofit, locals(), guess=True, in_passes=False)


@register("autofit")
def fit_autofit(
    sample: Sample,
    *,
    family: str,
    curves: bool,
    random_state: Any,
    workers: Workers = QUIET,
) -> AutofitResult:
    curves, seed = check_flag("curves", curves), check_seed(random_state)
    regression = with_nuisance(prepare(sample, FAMILIES[family], grouped=True))
    problem = regression.problem
    fit_linear = partial(contenders.linear, regression)
    # The slowest starts first, so that two workers finish together.
    fits = workers.map(fit_linear, [SPARSE, *NETS][::-1], "Candidates")
    field = [each for each in reversed(fits) if each]
    if curves and problem.null_deviance and problem.width:
        wavelets = partial(contenders.wavelets, seed=seed, workers=workers)
        for fit_curves in contenders.splines, wavelets:
            best = min(field, key=lambda each: problem.units.deviance(each.left_out))
            if found := fit_curves(regression, problem.residual(best.fit)):
                field.append(found)

    left_out = np.array([each.left_out for each in field])
    costs, errors = np.array(
        [[c.cost, problem.units.deviance(c.left_out)] for c in field]
    ).T
    # The sparse fit's error is too small by too much to serve as the unit.
    dispersion = _dispersion(regression, errors[field[0].name == SPARSE :].min())
    errors += dispersion * costs
    weights = stacking_weights(problem, left_out, costs, dispersion)
    error = best_error = (
        problem.units.deviance(weights @ left_out) + dispersion * weights @ costs
    )
    margin = AS_GOOD * dispersion
    if len(field[0].predictor.terms):
        margin = min(margin, MOST_LOST * error)
    if field[0].name == SPARSE and errors[0] <= error + margin:
        weights, error = np.eye(len(field))[0], errors[0]

    total = weights_of(sample).sum()
    reason = _explain(field, weights, errors / total, best_error / total)
    options = {"family": family, "curves": curves, "random_state": seed}
    members = [each.predictor for each, w in zip(field, weights, strict=True) if w]
    predictor = _limited(average(members, weights[weights > 0]), sample)
    tolerance = FAITHFUL * problem.unit * np.sqrt(dispersion * sample.nobs / total)
    thinned = {t: thin(*curve, tolerance) for t, curve in predictor.curves.items()}
    predictor = replace(predictor, curves=thinned).with_baseline(sample)
    record = _record(regression, field, weights, errors / total, options, reason)
    warnings = *_separation(regression, predictor), *record.warnings
    record = replace(record, curved=bool(predictor.curves), warnings=warnings)
    sizes = [_spreads(each.predictor, sample) for each in field]
    return AutofitResult(sample, record, predictor.pack(), error / total, sizes)


def _dispersion(regression: Regression, least: float) -> float:
    """The unit of deviance: the family's, unless the best fit's errors are larger."""
    problem, family = regression.problem, regression.family
    if family.takes_levels or not family.plain:
        return 1.0
    floor = 1.0 if family.known_dispersion else 1e-14 * problem.null_deviance or 1.0
    return max(least / problem.observations, floor)


def _separation(regression: Regression, predictor: Predictor) -> Iterator[str]:
    """Without rows to spare some terms always separate, so only the kept ones count."""
    problem, design = regression.problem, regression.design
    if problem.quadratic or not has_spare_rows(problem):
        return misfits(regression, problem.null_point())
    used = np.isin(design.owner, regression.sample.group_of[predictor.terms])
    columns = problem.columns(np.flatnonzero(used | design.free))
    return separation(
        regression.sample,
        regression.family,
        lambda: problem.diverges(problem.unpenalised(columns)),
    )


def _limited(predictor: Predictor, sample: Sample) -> Predictor:
    """Keep curves, and lines that a link would magnify, from running away."""
    if predictor.family.least_squares and not predictor.curves:
        return predictor
    low, high, _ = sample.raw.select(predictor.columns).scan()
    slack = 0 if predictor.curves else high - low
    return replace(predictor, limits=np.array([low - slack, high + slack]))


def _spreads(predictor: Predictor, sample: Sample) -> tuple[Any, Floats]:
    """The terms of a fit, and the standard deviation of each one's part."""
    return predictor.terms, predictor.spreads(sample)


def _explain(
    field: list[Contender], weights: Floats, errors: Floats, best: float
) -> str:
    order = [k for k in np.argsort(-weights, kind="stable") if weights[k]]
    first = field[order[0]]
    if len(order) == 1 and first.name == SPARSE:
        subject = (
            "A small model" if len(first.predictor.terms) else "The model with no terms"
        )
        return (
            f"{subject} predicts as well as any, so it stands alone. On left-out rows "
            f"it scores {errors[0]:.4g}, and the best average {best:.4g}."
        )
    what = f"One kind of fit predicts best: {first.name} ({WHAT[first.name]})."
    if len(order) > 1:
        parts = [
            f"{weights[k]:.0%} {field[k].name} ({WHAT[field[k].name]})" for k in order
        ]
        what = f"An average predicts best: {listed(parts, 5, str)}."
    if field[0].name != SPARSE:
        return (
            f"{what} A small model nearly separates the classes, and is overconfident."
        )
    scores = f"it scores {best:.4g}, and a small model {errors[0]:.4g}"
    return f"{what} On left-out rows {scores}."


def _record(
    regression: Regression,
    field: list[Contender],
    weights: Floats,
    errors: Floats,
    options: dict[str, Any],
    reason: str,
) -> Record:
    problem, family = regression.problem, regression.family
    path: dict[str, Any] = {
        "candidate": [each.name for each in field],
        "n_selected": np.array([len(each.predictor.terms) for each in field]),
        "df": np.array([each.df for each in field]),
        "deviance": np.array([problem.deviance(each.fit) for each in field]),
        "criterion": errors,
        "chosen": np.arange(len(field)) == weights.argmax(),
        "weight": weights,
    }
    fit, df = weights @ np.array([each.fit for each in field]), weights @ path["df"]
    squares, freedom = problem.squares(fit), problem.nobs - df
    sigma, source = 1.0, "fixed by the family"
    if not family.known_dispersion:
        sigma = float(np.sqrt(squares / max(freedom, 1)))
        source = "residuals of this fit, by its df"
    warnings = list(excess_dispersion(regression.sample, family, [(squares, freedom)]))
    if failed := [each.name for each in field if not each.converged]:
        warnings.append(f"Some candidates did not converge: {listed(failed)}.")
    own = field[weights.argmax()].notes if weights.max() == 1 else ()
    return Record(
        model="autofit",
        options=options,
        title="Automatic choice of a predictor",
        rule=reason,
        path=path,
        df=float(df),
        lam=np.nan,
        sigma=sigma,
        sigma_source=source,
        deviance=problem.deviance(fit),
        null_deviance=problem.null_deviance,
        converged=not failed,
        family=family.name,
        family_state=family.state,
        notes=(*own, *regression.design.notes),
        warnings=tuple(warnings),
    )
