"""The tests that keep a criterion from fitting pure noise, or separating classes."""

import numpy as np

from sparsefit.criteria.noise import Noise
from sparsefit.engine.candidates import Candidates
from sparsefit.engine.problem import Points, Problem

ALPHA = 0.05
# The least information, in rows times their variances, for each degree of freedom.
LEAST_INFORMATION = 1.5


def looks_like_noise(
    problem: Problem, noise: Noise, fit: Points, bounded: bool
) -> bool:
    """Whether no block passes the quantile universal threshold at the null fit.

    A fit that is overwhelming even after paying 2 log p a column, and 2 log(1/ALPHA),
    is not noise, since many signals hide one another from that test. If the
    response is `bounded`, as classes are, its scores have the lighter tail of a squared
    correlation.
    """
    from scipy.special import betaincc, chdtrc

    every = problem.sizes[problem.n_free :]
    # Among blocks of one size, only the strongest can have the least p-value.
    strongest, sizes = np.zeros(every.max(initial=0) + 1), np.unique(every)
    norms = problem.norms(problem.null_gradient)[problem.n_free :]
    np.maximum.at(strongest, every, norms)
    squares = strongest[sizes] ** 2
    columns = problem.ranks(fit)[0] - problem.free_width
    if not columns:
        return False
    null, deviance = problem.null_deviance, max(fit.deviance[0], 1e-300)
    estimated = problem.quadratic and not noise.known
    evidence = (null - deviance) / noise.sigma**2
    if estimated:
        evidence = problem.nobs * (np.log(null) - np.log(deviance))
    pvalues = chdtrc(sizes, squares / noise.sigma**2)
    if estimated or bounded:
        count = problem.observations * problem.outputs
        rest = np.maximum(count - problem.free_width - sizes, 1e-9)
        shares = np.minimum(squares / (count if bounded else null), 1)
        pvalues = np.minimum(
            betaincc(sizes / 2, rest / 2, shares), pvalues if bounded else 1
        )
    passes = pvalues.min() < ALPHA / len(every)
    return not passes and evidence / 2 <= columns * np.log(every.sum()) - np.log(ALPHA)


def is_nearly_separated(problem: Problem, fit: Candidates) -> bool:
    """Whether so few rows are still in doubt that AIC and BIC cannot judge the fit.

    They count a df as if the estimates were normal, which takes several such rows each.
    """
    if problem.ranks(fit.points)[0] == problem.free_width:
        return False
    return problem.information(fit.points) < LEAST_INFORMATION * fit.df[0]


def is_outdone(problem: Problem, fit: Candidates, pilot: Candidates) -> bool:
    """Whether the pilot's left-out deviance is under half the fit's own deviance.

    That befalls several classes, where BIC charges each term for all of them.
    """
    own = fit.points.deviance[0] + problem.within
    return problem.outputs > 1 and bool(2 * pilot.error[0] < own)
