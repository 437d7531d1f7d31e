"""The test that keeps a prediction criterion from fitting pure noise."""

import numpy as np

from sparsefit.criteria.noise import Noise
from sparsefit.engine.problem import Points, Problem

ALPHA = 0.05


def looks_like_noise(problem: Problem, noise: Noise, fit: Points) -> bool:
    """Whether no block passes the quantile universal threshold at the null fit.

    A fit that is overwhelming even after paying 2 log p a column, and 2 log(1/ALPHA),
    is not noise, since many signals hide one another from that test.
    """
    from scipy.special import betaincc, chdtrc

    sizes = problem.sizes[problem.n_free :]
    squares = problem.norms(problem.null_gradient)[problem.n_free :] ** 2
    columns = problem.ranks(fit)[0] - problem.free_width
    if not columns:
        return False
    null, deviance = problem.null_deviance, max(fit.deviance[0], 1e-300)
    if problem.quadratic and not noise.known:
        rest = np.maximum(problem.nobs - problem.free_width - sizes, 1e-9)
        pvalues = betaincc(sizes / 2, rest / 2, np.minimum(squares / null, 1))
        evidence = problem.nobs * (np.log(null) - np.log(deviance))
    else:
        pvalues = chdtrc(sizes, squares / noise.sigma**2)
        evidence = (null - deviance) / noise.sigma**2
    passes = pvalues.min() < ALPHA / len(sizes)
    return not passes and evidence / 2 <= columns * np.log(sizes.sum()) - np.log(ALPHA)
