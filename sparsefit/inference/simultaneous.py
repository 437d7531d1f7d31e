"""P-values and a level that hold for many correlated tests at once.

This is Westfall and Young's step-down rule on the least p-value, with the estimates'
joint normal distribution in place of resampling, as in Hothorn, Bretz and Westfall,
"Simultaneous inference in general parametric models" (2008). Holm's rule multiplies a
p-value by the number of tests left, and this one by their effective number.
"""

import numpy as np

from sparsefit._arrays import Floats

MOST_DRAWS, LEAST_DRAWS, MOST_VALUES = 40_000, 2_000, 2_000_000
# A p-value too small for this many draws to reach takes the effective number there.
LEAST_HITS = 100


def adjust(
    pvalues: Floats,
    loadings: list[Floats],
    dof: float,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The adjusted p-values, and the level at which each interval must hold.

    Under its hypothesis, statistic k grows with the norm of ``loadings[k].T @ z``, for
    standard normal z, over a scale that all share and that has `dof`.
    """
    size = len(loadings[0])
    draws = int(np.clip(MOST_VALUES // size, LEAST_DRAWS, MOST_DRAWS))
    z = rng.standard_normal((size, draws))
    if np.isfinite(dof):
        z /= np.sqrt(rng.chisquare(dof, draws))
    effects = np.split(
        np.hstack(loadings).T @ z, np.cumsum([each.shape[1] for each in loadings])
    )
    order, adjusted = np.argsort(pvalues, kind="stable"), np.ones(len(pvalues))
    # A draw's rank in a test is its p-value there, times the number of draws.
    least = np.full(draws, draws)
    for k in order[::-1]:
        ranked = np.argsort(-np.square(effects[k]).sum(axis=0))
        least[ranked] = np.minimum(least[ranked], np.arange(draws))
        hits = max(int(np.ceil(pvalues[k] * draws)), LEAST_HITS)
        adjusted[k] = min(pvalues[k] * (np.count_nonzero(least < hits) / hits), 1)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    hits = max(int(np.quantile(least, alpha)), LEAST_HITS)
    return adjusted, alpha * hits / np.count_nonzero(least < hits)
