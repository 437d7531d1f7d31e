"""Group selection by the group lasso, an unpenalised refit and a corrected Cp."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import tee
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._options import Grid, check_choice
from sparsefit._record import register
from sparsefit._runtime import QUIET, Workers
from sparsefit.criteria.base import FAINT, Selection, Stopping, least
from sparsefit.criteria.cv import CrossValidation
from sparsefit.criteria.information import AIC, SURE
from sparsefit.criteria.mirror import Refits, refit_path, shrunken_path
from sparsefit.criteria.noise import Noise, noise_level, residual_scale
from sparsefit.engine.candidates import Candidates, PenaltyPath
from sparsefit.engine.problem import Points, Problem
from sparsefit.families import FAMILIES
from sparsefit.families.regression import Regression, prepare
from sparsefit.formula import Sample
from sparsefit.models.options import BY_FOLDS, Tuning, run
from sparsefit.models.report import report
from sparsefit.results.linear import RefittedResult
from sparsefit.tables.limits import check_widths

STEP = 0.96
# The empty model owes no correction. The first lam is this far above the point where it
# ends, which makes the formula's negligible.
HEAD_START = 4.0
RULES = {"mirror": "Mirror-corrected Cp", "cp": "Mallows' Cp"}
LIKELIHOOD_RULES = {"mirror": "Mirror-corrected AIC, as a Cp", "cp": "AIC, as a Cp"}


def group_lasso_cp(
    formula: str,
    data: Any,
    *,
    select: str = "mirror",
    lam: Grid = None,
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
) -> RefittedResult:
    """Select terms with the group lasso, and refit them without a penalty.

    Mallows' Cp favours large models when the data chose the terms. The mirror
    correction charges for that choice. See Marquis and Jansen, "Information criteria
    bias correction for group selection". In other families the deviance takes the
    place of the RSS, which makes Cp an increasing function of AIC.

    Parameters
    ----------
    formula, data, groups, keep, weights, offset, missing
        As in `autofit`.
    select : {"mirror", "cp", "cv", "cv1se"}
        The corrected Cp, the plain one, or cross-validation of the refit as in `sbite`.
    lam : float or sequence, optional
        The group lasso's penalty, in units of sigma. None searches, a number fixes, and
        a sequence is the grid to search.
    family : {"gaussian", "poisson", "quasipoisson", "binomial", "gamma"}
        As in `autofit`.
    sigma, cv, random_state, n_jobs, progress
        As in `sbite`.

    Returns
    -------
    RefittedResult
        `params` is the refit, and `penalized_params` the group lasso's own estimate.
        `path` also has ``plain_df``, ``plain_cp``, ``mirror_df`` and ``mirror_cp``.

    Examples
    --------
    >>> import sparsefit as sf
    >>> fit = sf.group_lasso_cp("math ~ . - id", sf.datasets.load_hsb())
    >>> "prog" in fit.selected
    True
    """
    return run(fit_group_lasso, locals())


@register("group_lasso_cp")
def fit_group_lasso(
    sample: Sample,
    *,
    workers: Workers = QUIET,
    **shared: Any,
) -> RefittedResult:
    tuning = Tuning.checked(sample, **shared)
    check_choice("select", tuning.select, [*RULES, *BY_FOLDS])
    # The correction needs one mean for each row, and no other parameter.
    plain = [name for name, family in FAMILIES.items() if family.plain]
    check_choice("family", tuning.family, plain, "in group_lasso_cp")

    check_widths(sample.spec.terms, np.diff(sample.spec.starts), "group_lasso_cp")
    regression = prepare(sample, FAMILIES[tuning.family], grouped=True)
    problem = regression.problem
    noise = noise_level(problem, regression.family, tuning.sigma)
    noise, walk = _checked(problem, noise, workers)
    path = PenaltyPath.lasso(problem, noise.sigma)

    if tuning.lam is None:
        lams, fits = walk.until_hopeless(tuning.select != "mirror", workers)
    else:
        lams, fits = tuning.lam, _in_given_order(problem, tuning.lam, noise.sigma)
    refits = fits.refits
    columns: dict[str, Floats] = {}
    for kind, df in ("plain", fits.plain_df), ("mirror", fits.mirror_df):
        risk = SURE(problem, noise.sigma)(refits.deviance, df)
        columns |= {f"{kind}_df": df, f"{kind}_cp": risk / problem.nobs}

    found = Candidates.of(lams, refits, columns["plain_df"])
    kind = "plain" if tuning.select == "cp" else "mirror"
    if tuning.select in BY_FOLDS:

        def in_fold(fold: Regression) -> list[RefitPath]:
            return [RefitPath.lasso(fold.problem, noise.sigma)]

        folds = tuning.criterion(regression, noise.sigma, in_fold, workers)
        assert isinstance(folds, CrossValidation)
        chosen = folds.compare([path], found)
    else:
        values = columns[f"{kind}_cp"]
        rule = (RULES if problem.quadratic else LIKELIHOOD_RULES)[tuning.select]
        chosen = Selection(found, values, least([path], found, values), rule)

    # The running updates serve the comparison. The chosen fit is computed afresh.
    start = fits.shrunken[[chosen.row]]
    shrunken = path.polish(lams[chosen.row], start.dense(0, problem.width)).points
    refit = problem.unpenalised(problem.trim(start).support)
    converged = refit.converged & shrunken.converged
    exact = replace(chosen.fit, points=replace(refit, converged=converged))
    found = replace(found.with_row(chosen.row, exact), df=columns[f"{kind}_df"])
    method = "least squares" if problem.quadratic else "maximum likelihood"
    record, refitted = report(
        regression,
        noise,
        replace(chosen, found=found),
        model="group_lasso_cp",
        options=vars(tuning),
        title=f"Group lasso with a {method} refit",
        columns=columns,
    )
    penalized = regression.coefficients(shrunken)
    return RefittedResult(sample, record, vars(refitted), vars(penalized))


class RefitPath(PenaltyPath):
    """The group lasso's path, with each fit's unpenalised refit in its place."""

    def solve(self, lams: Floats) -> Points:
        return _in_given_order(self.problem, lams, self.scale, False).refits


class _RefitWalk:
    """The refits along the automatic grid. Each is computed once, when first needed.

    The grid's penalties do not depend on sigma, so a walk at another sigma can replay
    this one's `shrunken` fits.
    """

    def __init__(
        self, problem: Problem, sigma: float, shrunken: Iterator[Points] | None = None
    ) -> None:
        self.path = PenaltyPath.lasso(problem, sigma)
        lams = self.path.grid(STEP)
        self._lams = np.insert(lams, 0, lams[0] + HEAD_START)
        self.shrunken, own = tee(shrunken or shrunken_path(problem, sigma * self._lams))
        self._parts = refit_path(problem, self._lams, sigma, walk=own)

    def until_hopeless(self, patient: bool, workers: Workers) -> tuple[Floats, Refits]:
        """The path, until all is in or the criterion cannot hope for a new best."""
        problem, sigma, parts = self.path.problem, self.path.scale, []
        criterion = AIC(problem, sigma)
        stop = Stopping(criterion, self.path.most_df, patient)
        self._parts, from_the_top = tee(self._parts)
        for part in workers.track(from_the_top, "Path"):
            deviance = part.refits.deviance
            final = problem.ranks(part.shrunken) == problem.width
            if not problem.quadratic:  # no refit can better one that separates
                final |= deviance + problem.within < FAINT * sigma**2
            # By the rank, since a refit's own df can soar while a real term is missing.
            values = criterion(deviance, part.plain_df + part.excess)
            parts.append(part[: stop.count(deviance, part.plain_df, values, final)])
            if stop.done:
                break
        fits = Refits.stack(parts)
        lams = self._lams[: len(fits.plain_df)]
        if problem.free_width < problem.ranks(fits.shrunken)[-1] == problem.width:
            # From here on only the correction changes, and it is least at lam = 0.
            fits = Refits.stack([fits, replace(fits[-1:], excess=np.zeros(1))])
            lams = np.append(lams, 0)
        return lams, fits


def _checked(
    problem: Problem, noise: Noise, workers: Workers
) -> tuple[Noise, _RefitWalk]:
    """Raise a lasso's estimate of sigma to that of the refit which it would choose.

    An estimate that is too low lets many false groups in, and the refit's corrected df
    pays for their choice. The walk is at the sigma that results.
    """
    walk = _RefitWalk(problem, noise.sigma)
    if noise.lasso is None:
        return noise, walk
    lams, fits = walk.until_hopeless(False, workers)
    found = Candidates.of(lams, fits.refits, fits.plain_df)
    criterion = AIC(problem, noise.sigma)
    row = least([walk.path], found, criterion(fits.refits.deviance, fits.mirror_df))
    dof = max(problem.nobs - fits.mirror_df[row], problem.nobs / 4)
    sigma = residual_scale(problem, fits.refits[[row]], dof)
    if sigma <= noise.sigma:
        return noise, walk
    source = "residuals of a first refit, by its corrected df"
    return Noise(sigma, source), _RefitWalk(problem, sigma, walk.shrunken)


def _in_given_order(
    problem: Problem, lams: Floats, sigma: float, corrected: bool = True
) -> Refits:
    order = np.argsort(-lams, kind="stable")
    parts = list(refit_path(problem, lams[order], sigma, corrected))
    return Refits.stack(parts)[np.argsort(order)]
