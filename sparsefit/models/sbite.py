"""The smooth blockwise iterative thresholding estimator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._options import Grid, check_choice, check_grid, check_number
from sparsefit._record import register
from sparsefit._runtime import QUIET, Workers
from sparsefit._wording import listed
from sparsefit.criteria.base import Criterion, Selection, polish
from sparsefit.criteria.guard import is_nearly_separated, is_outdone, looks_like_noise
from sparsefit.criteria.noise import Noise, noise_level
from sparsefit.criteria.nuisance import with_nuisance
from sparsefit.criteria.tuned_lasso import lasso_by_leave_one_out
from sparsefit.engine.candidates import PenaltyPath
from sparsefit.engine.degrees import Adaptation
from sparsefit.engine.problem import Problem
from sparsefit.families import FAMILIES
from sparsefit.families.regression import Regression, prepare
from sparsefit.formula import Sample
from sparsefit.models.options import BY_FOLDS, Tuning, run
from sparsefit.models.pilots import is_sound, make_pilot
from sparsefit.models.report import report
from sparsefit.penalties.james_stein import JamesStein
from sparsefit.results.linear import LinearResult

# The values of nu that are searched, with a least squares pilot and with another.
OLS_POWERS, OTHER_POWERS = (1, 1.5, 2, 3, 4), (1.5, 2, 4)
MOST_POWER = 20
NEGLIGIBLE = 0.01  # of a standard error
NOISE_NOTE = (
    "No term stands out from pure noise at the 5% level, so the empty model replaces "
    "BIC's choice. select='bic' skips this guard."
)
OUTDONE_NOTE = (
    "The classes can be separated, and BIC stops far short of that. Its pilot, the "
    "lasso tuned by leave-one-out, replaces it. select='bic' skips this guard."
)
SEPARATION_NOTE = (
    "The usual choice nearly separates the classes, and would be overconfident on new "
    "rows. Its pilot, the lasso tuned by leave-one-out, replaces it. select='aic' or "
    "'bic' skips this guard."
)


def sbite(
    formula: str,
    data: Any,
    *,
    select: str = "auto",
    lam: Grid = None,
    nu: Grid = None,
    s: float | None = None,
    pilot: str = "auto",
    scale: str = "auto",
    sigma: float | None = None,
    family: Any = "gaussian",
    groups: Any = None,
    keep: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    cv: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LinearResult:
    """Fit a sparse linear model by smooth blockwise iterative thresholding.

    A smooth version of the adaptive (group) lasso, tuned for prediction by its exact
    degrees of freedom. See Sardy, "Smooth blockwise iterative thresholding: a smooth
    fixed point estimator based on the likelihood's block gradient".

    Parameters
    ----------
    formula, data, family, groups, keep, weights, offset, missing
        As in `autofit`.
    select : {"auto", "sure", "gsure", "aic", "bic", "cv", "cv1se"}
        The rule that chooses lam and nu. "auto" is SURE with a least squares pilot (AIC
        in other families), and otherwise BIC with a guard against pure noise.
        If that nearly separates classes, it is the lasso by leave-one-out.
        "cv1se" takes the largest lam within a standard error of the best by "cv".
    lam, nu : float or sequence, optional
        The threshold, in units of sigma, and the power that spares large effects, from
        1 to 20. None searches, a number fixes, and a sequence is the grid to search.
    s : float, optional
        The smoothness, at least 1. By default ``2 log(nu) + 1``.
    pilot : {"auto", "ols", "ridge", "lasso"}
        The first estimate, which sets each term's threshold. "auto" is least squares
        with twice as many rows as columns and no strong collinearity, else the lasso.
    scale : {"auto", "sigma", "unit"}
        "sigma" measures each term by its pilot's standard error, and "unit" by its
        columns' norm. "auto" is the first for a least squares pilot.
    sigma : float, optional
        The noise level, or the root of the quasi-Poisson dispersion, if it is known.
    cv : int, splitter or list, optional
        The folds of "cv" and "cv1se": their number, 10 by default; a scikit-learn
        splitter; or a list of (training, test) positions among the rows used, such as
        ``list(GroupKFold().split(data, groups=data.site))``.
    random_state, n_jobs, progress
        As in `autofit`.

    Returns
    -------
    LinearResult

    Examples
    --------
    >>> import sparsefit as sf
    >>> fit = sf.sbite("lpsa ~ .", sf.datasets.load_prostate(), select="bic")
    >>> fit.selected
    ['lcavol', 'lweight', 'lbph', 'svi', 'pgg45']
    """
    return run(fit_sbite, locals())


@register("sbite")
def fit_sbite(
    sample: Sample,
    *,
    nu: Grid,
    s: float | None,
    pilot: str,
    scale: str,
    workers: Workers = QUIET,
    **shared: Any,
) -> LinearResult:
    tuning = Tuning.checked(sample, **shared)
    nus = _check_options(tuning, nu, s, pilot, scale)
    options = {**vars(tuning), "nu": nus, "s": s, "pilot": pilot, "scale": scale}

    family = FAMILIES[tuning.family].calibrated()
    regression = with_nuisance(prepare(sample, family, grouped=True), tuning.lam)
    tuned = tune_sbite(regression, tuning, nus, s, pilot, scale, workers)
    if tuned.switched:
        options["pilot"] = tuned.pilot  # for `at` to find the same paths
    record, fits = report(
        regression,
        tuned.noise,
        tuned.chosen,
        model="sbite",
        options=options,
        title=f"SBITE (pilot: {tuned.pilot}, scale: {tuned.scale})",
        s=_smoothness(s, tuned.chosen.fit.shape[0]),
        notes=(*tuned.notes, *negligible_terms(regression, tuned)),
    )
    return LinearResult(sample, record, vars(fits))


@dataclass(frozen=True)
class TunedSbite:
    """The choice, the path that it lies on, and what the "auto" options became.

    `switched` says that the pilot is not the one that the data first suggested.
    """

    chosen: Selection
    path: PenaltyPath
    noise: Noise
    pilot: str
    scale: str
    notes: tuple[str, ...]
    switched: bool = False


def tune_sbite(
    regression: Regression,
    tuning: Tuning,
    nus: Floats | None = None,
    s: float | None = None,
    pilot: str = "auto",
    scale: str = "auto",
    workers: Workers = QUIET,
) -> TunedSbite:
    problem = regression.problem
    noise = noise_level(problem, regression.family, tuning.sigma)
    untouched = (
        nus is None and s is None and scale == "auto" and pilot in ("auto", "lasso")
    )
    pilot = _resolve_pilot(problem, pilot)
    if pilot == "lasso" and noise.lasso is None:
        anchor = noise.sigma if noise.known else None
        noise = replace(noise, lasso=lasso_by_leave_one_out(problem, anchor))
    if scale == "auto":
        scale = "sigma" if pilot == "ols" else "unit"
    guarded = tuning.select == "auto" and tuning.lam is None
    classes = regression.family.takes_levels
    tempered = guarded and classes and untouched
    if nus is None:
        nus = np.array(OLS_POWERS if pilot == "ols" else OTHER_POWERS, dtype=float)
    paths = _paths(problem, noise, nus, s, pilot, scale)

    def in_fold(fold: Regression) -> list[PenaltyPath]:
        return _paths(fold.problem, replace(noise, lasso=None), nus, s, pilot, scale)

    unbiased = "sure" if problem.quadratic else "aic"
    select = {"auto": unbiased if pilot == "ols" else "bic"}.get(tuning.select)
    criterion = replace(tuning, select=select or tuning.select).criterion(
        regression, noise.sigma, in_fold, workers
    )
    chosen = criterion.choose(paths, criterion.search(paths, tuning.lam, workers))
    notes: tuple[str, ...] = ()
    to_pilot = False
    if (
        guarded
        and pilot != "ols"
        and looks_like_noise(problem, noise, chosen.fit.points, classes)
    ):
        # The null fit opens every automatic path.
        chosen = replace(chosen, row=0, rule="BIC with a guard against noise")
        notes = (NOISE_NOTE,)
    elif tempered and is_nearly_separated(problem, chosen.fit):
        if pilot == "ols":  # so the full fit was a poor pilot too
            again = tune_sbite(regression, tuning, pilot="lasso", workers=workers)
            return replace(again, switched=True)
        notes, to_pilot = (SEPARATION_NOTE,), True
    elif tempered and noise.lasso and is_outdone(problem, chosen.fit, noise.lasso):
        notes, to_pilot = (OUTDONE_NOTE,), True
    if to_pilot:
        paths = _paths(problem, noise, np.ones(1), s, pilot, scale)
        chosen = _down_to_pilot(paths[0], noise, criterion)
    path = next(each for each in paths if each.shape == chosen.fit.shape[0])
    return TunedSbite(chosen, path, noise, pilot, scale, notes)


def negligible_terms(regression: Regression, tuned: TunedSbite) -> tuple[str, ...]:
    """A note on any selected terms whose coefficients are all but zero."""
    blocks, (norms,) = regression.problem.block_norms(tuned.chosen.fit.points)
    small = (norms > 0) & (norms < NEGLIGIBLE * tuned.noise.sigma)
    groups = regression.design.owner[blocks[small]]
    names = [regression.sample.group_names[group] for group in groups if group >= 0]
    if not names:
        return ()
    return (
        f"Selected, but with next to no effect: {listed(names)}. The smooth threshold "
        "lets terms in gradually, and these are within a hundredth of a standard error "
        "of zero.",
    )


def _down_to_pilot(lasso: PenaltyPath, noise: Noise, criterion: Criterion) -> Selection:
    """The lasso's path as far as the pilot, which is the choice."""
    assert noise.lasso is not None
    grid, lam = lasso.grid(), noise.lasso.lam[0] / noise.sigma
    found = criterion.search([lasso], np.append(grid[grid > lam], lam), QUIET)
    found = polish([lasso], found, row := len(found) - 1)
    rule = "BIC with a guard against separation"
    return Selection(found, criterion.scores(lasso, found), row, rule)


def _check_options(
    tuning: Tuning, nu: Grid, s: float | None, pilot: str, scale: str
) -> Floats | None:
    """Refuse what makes no sense, and return the distinct values of nu."""
    check_choice(
        "select", tuning.select, ["auto", "sure", "gsure", "aic", "bic", *BY_FOLDS]
    )
    if not FAMILIES[tuning.family].least_squares:
        rules = ["auto", "aic", "bic", *BY_FOLDS]
        check_choice("select", tuning.select, rules, f"with family={tuning.family!r}")
    check_choice("pilot", pilot, ["auto", "ols", "ridge", "lasso"])
    check_choice("scale", scale, ["auto", "sigma", "unit"])
    if s is not None:
        check_number("s", s, 1)
    nus = check_grid("nu", nu, 1, MOST_POWER)
    return nus if nus is None else np.array(list(dict.fromkeys(nus)))


def _resolve_pilot(problem: Problem, pilot: str) -> str:
    if pilot == "auto":
        return "ols" if is_sound(problem) else "lasso"
    if problem.width > problem.nobs:
        when = f"with {problem.width:,} columns and only {problem.nobs:,} rows"
        check_choice("pilot", pilot, ["auto", "ridge", "lasso"], when)
    return pilot


def _smoothness(s: float | None, nu: float) -> float:
    return float(2 * np.log(nu) + 1 if s is None else s)


def _paths(
    problem: Problem, noise: Noise, nus: Floats, s: float | None, name: str, scale: str
) -> list[PenaltyPath]:
    """A path per nu, with t = sigma (lam sqrt(w))^nu / (k z^(nu - 1)) for each block.

    k rescales the block, and z is its pilot's norm over k sigma.
    """
    pilot, penalised = make_pilot(name, problem, noise), slice(problem.n_free, None)
    roots = problem.lasso_weights[penalised]
    k = pilot.rescaling(problem)[penalised] if scale == "sigma" else np.ones(len(roots))
    z = problem.norms(pilot.theta)[penalised] / (noise.sigma * np.where(k > 0, k, 1))
    paths = []
    for nu in nus.tolist():
        weights = np.zeros(len(problem.sizes))
        with np.errstate(divide="ignore", over="ignore"):
            weights[penalised] = roots**nu / (k * z ** (nu - 1))
        weights[weights > 1e100] = np.inf
        penalty = JamesStein(_smoothness(s, nu))
        adaptation = Adaptation(pilot.theta, nu - 1, pilot.sensitivity)
        paths.append(
            PenaltyPath(
                problem,
                penalty,
                weights,
                noise.sigma,
                nu,
                nu,
                adaptation if nu > 1 else None,
            )
        )
    return paths
