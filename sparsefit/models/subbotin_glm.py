"""Regression with an l_nu penalty, from best subset through the lasso to ridge."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._options import Grid, check_choice, check_grid, check_number
from sparsefit._record import register
from sparsefit._runtime import QUIET, Workers
from sparsefit.criteria.base import Criterion
from sparsefit.criteria.information import CRITERIA
from sparsefit.criteria.knots import add_best_knot
from sparsefit.criteria.noise import Noise, noise_level, refitted_noise
from sparsefit.criteria.nuisance import with_nuisance
from sparsefit.criteria.slic import SLIC
from sparsefit.criteria.subset_path import SubsetPath
from sparsefit.engine.candidates import PenaltyPath
from sparsefit.engine.jumps import JumpingPath, with_jumps
from sparsefit.engine.problem import Problem
from sparsefit.engine.subsets import is_exact
from sparsefit.families import FAMILIES
from sparsefit.families.regression import Regression, prepare
from sparsefit.formula import Sample
from sparsefit.formula.coefficients import Coefficients
from sparsefit.models.options import BY_FOLDS, Tuning, run
from sparsefit.models.pilots import unpenalised_pilot
from sparsefit.models.report import report
from sparsefit.penalties.power import Power
from sparsefit.penalties.subbotin_prior import Prior
from sparsefit.results.linear import LinearResult

ALPHA = 0.05
POWERS = np.arange(10, 1, -1) / 10


def subbotin_glm(
    formula: str,
    data: Any,
    *,
    select: str = "slic",
    lam: Grid = None,
    nu: Grid = None,
    alpha: float | None = ALPHA,
    scale: str = "unit",
    sigma: float | None = None,
    family: Any = "gaussian",
    keep: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    cv: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LinearResult:
    """Select single columns with an l_nu penalty, for any of the families.

    It minimises ``deviance / (2 sigma**2) + lam * sum(|alpha_j|**nu)``, where alpha_j
    is coefficient j over the standard error it would have alone at the null fit. See
    Sardy, "Adaptive posterior mode estimation of a sparse sequence for model
    selection".

    Parameters
    ----------
    formula, data, family, keep, weights, offset, missing
        As in `autofit`. A factor's dummies are penalised one by one.
    select : {"slic", "aic", "bic", "cv", "cv1se"}
        The rule that chooses lam and nu. SLIC aims at the true terms, and the others
        at prediction.
    lam, nu : float or sequence, optional
        None searches, a number fixes, and a sequence is the grid to search. nu runs
        from 0 (best subset) through 1 (lasso) to 2 (ridge). The default grid is
        1, 0.9, ..., 0.2.
    alpha : float or None
        SLIC's chance of selecting anything from pure noise. None is the paper's Gumbel
        calibration.
    scale : {"unit", "sigma"}
        "sigma" measures each coefficient by its standard error in the full fit.
    sigma, cv, random_state, n_jobs, progress
        As in `sbite`. The folds of a binary response are stratified.

    Returns
    -------
    LinearResult

    Examples
    --------
    >>> import sparsefit as sf
    >>> prostate = sf.datasets.load_prostate()
    >>> fit = sf.subbotin_glm("lpsa ~ .", prostate, nu=0, select="bic")
    >>> fit.params[fit.selected].round(3).to_dict()
    {'lcavol': 0.552, 'lweight': 0.509, 'svi': 0.666}
    """
    return run(fit_subbotin, locals())


@register("subbotin_glm")
def fit_subbotin(
    sample: Sample,
    *,
    nu: Grid,
    alpha: float | None,
    scale: str,
    start: Coefficients | None = None,
    workers: Workers = QUIET,
    **shared: Any,
) -> LinearResult:
    tuning = Tuning.checked(sample, **shared)
    nus = _check_options(tuning, nu, alpha, scale)
    options = {**vars(tuning), "nu": nus, "alpha": alpha, "scale": scale}

    family = FAMILIES[tuning.family].calibrated()
    regression = with_nuisance(prepare(sample, family, grouped=False), tuning.lam)
    problem = regression.problem
    noise = noise_level(problem, regression.family, tuning.sigma)
    if tuning.select == "slic":
        noise = refitted_noise(problem, noise)
    by_df = tuning.select in CRITERIA
    paths = _paths(problem, noise, nus, scale, by_df)

    def in_fold(fold: Regression) -> list[PenaltyPath]:
        return _paths(fold.problem, noise, nus, scale)

    criterion: Criterion
    if tuning.select == "slic":
        size = problem.width - problem.free_width
        prior = Prior.calibrated(size, alpha, noise.dof, regression.outputs)
        criterion = SLIC(problem, noise.sigma, prior)
    else:
        criterion = tuning.criterion(regression, noise.sigma, in_fold, workers)
    if start is not None and tuning.lam is not None:
        found = paths[0].polish(tuning.lam[0], regression.theta(start))
    else:
        found = criterion.search(paths, tuning.lam, workers)
    if by_df and tuning.lam is None and 1 in nus:
        rule = CRITERIA[tuning.select](problem, noise.sigma)
        found = add_best_knot(paths[nus.tolist().index(1)], found, rule)
    chosen = criterion.choose(paths, found)
    if not by_df:  # only now, since the other rules' cap is on the size of the fit
        chosen = replace(chosen, found=with_jumps(paths, chosen.found, noise.sigma))

    notes = []
    if chosen.fit.shape[0] == 0 and (regression.outputs > 1 or not is_exact(problem)):
        notes.append("With so many coefficients the best subset is a local search's.")
    record, fits = report(
        regression,
        noise,
        chosen,
        model="subbotin_glm",
        options=options,
        title=f"Subbotin l_nu regression (scale: {scale})",
        notes=tuple(notes),
    )
    return LinearResult(sample, record, vars(fits))


def _check_options(tuning: Tuning, nu: Grid, alpha: float | None, scale: str) -> Floats:
    """Refuse what makes no sense, and return the distinct values of nu."""
    check_choice("select", tuning.select, ["slic", "aic", "bic", *BY_FOLDS])
    check_choice("scale", scale, ["unit", "sigma"])
    if alpha is not None:
        check_number("alpha", alpha, 0, 1, strict=True)
    if alpha != ALPHA and tuning.select != "slic":
        raise ValueError("alpha has no effect unless select='slic'. Leave it out.")
    given = check_grid("nu", nu, 0, 2)
    nus = POWERS if given is None else np.array(list(dict.fromkeys(given)))
    others = ["aic", "bic", *BY_FOLDS]
    if nus.max() > 1 and (tuning.lam is None or len(tuning.lam) > 1):
        check_choice("select", tuning.select, others, "for choosing lam with nu > 1")
    if nus.min() == 0 and len(nus) > 1:
        check_choice(
            "select", tuning.select, others, "for comparing nu = 0 with others"
        )
    return nus


def _paths(
    problem: Problem, noise: Noise, nus: Floats, scale: str, jumps: bool = False
) -> list[PenaltyPath]:
    """A path per nu, with the penalty lam sigma^2 |theta / (k sigma)|^nu."""
    k: Floats | float = 1.0
    if scale == "sigma":
        if problem.width > problem.nobs or problem.rank < problem.width:
            when = "with collinear columns, or more columns than rows"
            check_choice("scale", scale, ["unit"], when)
        k = np.maximum(unpenalised_pilot(problem).rescaling(problem), 1e-100)
    paths, penalised = [], np.sign(problem.lasso_weights)
    for nu in nus.tolist():
        weights = penalised * k**-nu
        path = PenaltyPath(
            problem, Power(nu), weights, noise.sigma ** (2 - nu), shape=nu
        )
        if nu == 0 and problem.outputs == 1:
            path = SubsetPath(**vars(path))
        elif jumps:
            path = JumpingPath(**vars(path), sigma=noise.sigma)
        paths.append(path)
    return paths
