"""The elastic net, tuned by approximate leave-one-out."""

from functools import partial
from typing import Any

import numpy as np

from sparsefit._options import Grid, check_choice, check_grid
from sparsefit._record import register
from sparsefit._runtime import QUIET, Workers
from sparsefit.criteria.base import Criterion
from sparsefit.criteria.information import CRITERIA
from sparsefit.criteria.leave_one_out import LeaveOneOut
from sparsefit.criteria.noise import fitted_noise, noise_level
from sparsefit.criteria.nuisance import with_nuisance
from sparsefit.families import FAMILIES
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample
from sparsefit.models.elastic import Restraints
from sparsefit.models.options import BY_FOLDS, Tuning, run
from sparsefit.models.report import report
from sparsefit.results.linear import LinearResult

RATIOS = np.array([1, 0.5, 0.1, 0])


def elastic_net(
    formula: str,
    data: Any,
    *,
    select: str = "loo",
    lam: Grid = None,
    l1_ratio: Grid = None,
    penalty_factor: Any = None,
    bounds: Any = None,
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
    """Fit the lasso, ridge or a mixture of the two, tuned with no folds.

    It suits many weak or correlated effects. The objective is glmnet's, whose lambda is
    ``lam / sqrt(n)``; a factor or a group enters or leaves whole. See Zou and Hastie,
    "Regularization and variable selection via the elastic net".

    Parameters
    ----------
    formula, data, family, groups, keep, weights, offset, missing
        As in `autofit`.
    select : {"loo", "cv", "cv1se", "aic", "bic"}
        The rule that chooses lam and l1_ratio. "loo" approximates each row's deviance
        in the fit without it, from the leverages.
    lam, l1_ratio : float or sequence, optional
        The penalty, and the lasso's share of it: 1 is the lasso and 0 is ridge. None
        searches, a number fixes, and a sequence is the grid to search. The default
        shares are 1, 0.5, 0.1 and 0.
    penalty_factor : dict, optional
        ``{"term": 2}`` doubles the penalty of a term or group, and 0 lifts it.
    bounds : pair or dict, optional
        ``{"term": (0, None)}`` keeps a term's coefficients from being negative. A bare
        pair bounds every penalised coefficient. Each range must include zero.
    sigma : float, optional
        The noise level for AIC or BIC, if it is known.
    cv, random_state, n_jobs, progress
        As in `sbite`.

    Returns
    -------
    LinearResult
        With the chosen `l1_ratio`.

    Examples
    --------
    >>> import sparsefit as sf
    >>> prostate = sf.datasets.load_prostate()
    >>> fit = sf.elastic_net("lpsa ~ .", prostate, l1_ratio=0, bounds=(0, None))
    >>> fit.selected
    ['lcavol', 'lweight', 'lbph', 'svi', 'gleason', 'pgg45']
    """
    return run(fit_elastic_net, locals())


@register("elastic_net")
def fit_elastic_net(
    sample: Sample,
    *,
    l1_ratio: Grid,
    penalty_factor: Any,
    bounds: Any,
    workers: Workers = QUIET,
    **shared: Any,
) -> LinearResult:
    tuning = Tuning.checked(sample, **shared)
    check_choice("select", tuning.select, ["loo", *BY_FOLDS, "aic", "bic"])
    given = check_grid("l1_ratio", l1_ratio, 0, 1)
    ratios = RATIOS if given is None else np.array(list(dict.fromkeys(given)))
    restraints = Restraints.checked(sample, penalty_factor, bounds)
    options = vars(tuning) | {"l1_ratio": ratios, **restraints.options(sample)}

    regression = restraints.prepare(sample, FAMILIES[tuning.family])
    regression = with_nuisance(regression, tuning.lam)
    problem, paths = regression.problem, restraints.paths(regression, ratios)
    criterion: Criterion
    if tuning.select == "loo":
        criterion = LeaveOneOut(
            problem,
            weights_of(sample).sum(),
            tuning.lam is None,
            regression.family.takes_levels,
        )
    else:
        noise = noise_level(problem, regression.family, tuning.sigma)
        in_fold = partial(restraints.paths, ratios=ratios)
        criterion = tuning.criterion(regression, noise.sigma, in_fold, workers)
    chosen = criterion.choose(paths, criterion.search(paths, tuning.lam, workers))
    if tuning.select not in CRITERIA:
        noise = fitted_noise(problem, regression.family, tuning.sigma, chosen.fit)

    record, fits = report(
        regression,
        noise,
        chosen,
        model="elastic_net",
        options=options,
        title="Elastic net",
        columns={"loo": chosen.found.error / weights_of(sample).sum()},
    )
    return LinearResult(sample, record, vars(restraints.confine(fits)))
