"""Group selection by the group lasso, a least squares refit and a corrected Cp."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._options import Grid, check_choice
from sparsefit._runtime import QUIET, Workers
from sparsefit.design import Sample, build_sample
from sparsefit.models.report import report
from sparsefit.models.selection import Selection, Tuning, by_cross_validation
from sparsefit.models.setting import Setting, prepare
from sparsefit.results.linear import RefittedResult
from sparsefit.results.record import register
from sparsefit.solvers.least_squares import LeastSquares
from sparsefit.solvers.problem import Points, join
from sparsefit.tuning.criteria import Criterion
from sparsefit.tuning.mirror import Refit, refit_path
from sparsefit.tuning.noise import noise_level
from sparsefit.tuning.search import Candidates, Curve, Stopping, choose

STEP = 0.96
RULES = {"mirror": "Mirror-corrected Cp", "cp": "Mallows' Cp"}


def group_lasso_cp(
    formula: str,
    data: Any,
    *,
    select: str = "mirror",
    lam: Grid = None,
    sigma: float | None = None,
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
    """Select terms with the group lasso, and refit them by least squares.

    Mallows' Cp favours large models when the data chose the terms. The mirror
    correction charges for that choice. See Marquis and Jansen, "Information criteria
    bias correction for group selection".

    Parameters
    ----------
    formula, data, sigma, groups, keep, weights, offset, missing
        As in `sbite`.
    select : {"mirror", "cp", "cv"}
        The corrected Cp, the plain one, or cross-validation of the refit.
    lam : float or sequence, optional
        The group lasso's penalty, in units of sigma. None searches, a number fixes, and
        a sequence is the grid to search.
    cv, random_state, n_jobs, progress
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
    workers = Workers(n_jobs, progress)
    sample = build_sample(
        formula,
        data,
        keep=keep,
        groups=groups,
        weights=weights,
        offset=offset,
        missing=missing,
    )
    return fit_group_lasso(
        sample,
        family="gaussian",
        select=select,
        lam=lam,
        sigma=sigma,
        cv=cv,
        random_state=random_state,
        workers=workers,
    )._announce()


@register("group_lasso_cp")
def fit_group_lasso(
    sample: Sample,
    *,
    workers: Workers = QUIET,
    **shared: Any,
) -> RefittedResult:
    tuning = Tuning.checked(sample, **shared)
    check_choice("select", tuning.select, [*RULES, "cv"])

    setting = prepare(sample, "gaussian", grouped=True)
    problem = _least_squares(setting)
    noise = noise_level(problem, "gaussian", tuning.sigma)
    curve = Curve.lasso(problem, noise.sigma)

    lams = curve.grid(STEP) if tuning.lam is None else tuning.lam
    if tuning.lam is None:
        steps = _until_hopeless(problem, lams, noise.sigma, tuning.select)
        path = list(workers.track(steps, "Path"))
    else:
        path = _in_given_order(problem, lams, noise.sigma, corrected=True)
    lams, refits = lams[: len(path)], join([step.refit for step in path])
    columns = {}
    for kind in ("plain", "mirror"):
        df = columns[f"{kind}_df"] = np.array([getattr(p, f"{kind}_df") for p in path])
        cp = (refits.deviance + 2 * noise.sigma**2 * df) / problem.nobs - noise.sigma**2
        columns[f"{kind}_cp"] = cp

    found = Candidates(lams, np.ones(len(lams)), refits, columns["plain_df"])
    kind = "plain" if tuning.select == "cp" else "mirror"
    if tuning.select == "cv":

        def solve(fold: Setting, share: float) -> Points:
            scaled = lams * np.sqrt(share)
            steps = _in_given_order(_least_squares(fold), scaled, noise.sigma, False)
            return join([step.refit for step in steps])

        chosen = by_cross_validation(setting, found, tuning, solve, True, workers)
    else:
        values = columns[f"{kind}_cp"]
        chosen = Selection(
            found, values, choose(problem, found, values), RULES[tuning.select]
        )

    # The running updates serve the comparison. The chosen fit is computed afresh.
    start = path[chosen.row].shrunken
    shrunken = curve.polish(lams[chosen.row], start.dense(0, problem.width)).points
    refit = problem.unpenalised(problem.trim(start).support)
    exact = replace(chosen.fit, points=replace(refit, converged=shrunken.converged))
    found = replace(found.with_row(chosen.row, exact), df=columns[f"{kind}_df"])
    record, fits = report(
        setting,
        noise,
        replace(chosen, found=found),
        model="group_lasso_cp",
        options=vars(tuning),
        title="Group lasso with a least squares refit",
        columns=columns,
    )
    penalized = setting.coefficients(shrunken)
    return RefittedResult(sample, record, vars(fits), vars(penalized))


def _least_squares(setting: Setting) -> LeastSquares:
    assert isinstance(setting.problem, LeastSquares)
    return setting.problem


def _in_given_order(
    problem: LeastSquares, lams: Floats, sigma: float, corrected: bool
) -> list[Refit]:
    order = np.argsort(-lams, kind="stable")
    path = list(refit_path(problem, lams[order], sigma, corrected))
    return [path[row] for row in np.argsort(order)]


def _until_hopeless(
    problem: LeastSquares, lams: Floats, sigma: float, select: str
) -> Iterator[Refit]:
    """The path, until all is selected or the criterion cannot hope for a new best."""
    criterion = Criterion("aic", problem.nobs, sigma)
    stop = Stopping(problem, criterion, patient=select != "mirror")
    for lam, step in zip(lams, refit_path(problem, lams, sigma), strict=False):
        deviance, rank = step.refit.deviance, np.array([step.plain_df])
        value = criterion(deviance, np.array([step.mirror_df]))
        whole = len(step.refit.support) == problem.width
        final = lam < 1e-7 or (whole and step.mirror_df < step.plain_df + 0.01)
        if stop.count(deviance, rank, value, np.array([final])):
            yield step
        if stop.done:
            return
