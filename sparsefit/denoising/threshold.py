"""`threshold`: estimating a sparse sequence."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._options import Grid, check_number, check_sigma, refuse_unused
from sparsefit._runtime import warn
from sparsefit.denoising import shrink
from sparsefit.denoising.inputs import (
    check_counts,
    is_poisson,
    like,
    read_groups,
    read_numbers,
)
from sparsefit.denoising.method import (
    GIVEN,
    NOT_CONVERGED,
    TITLES,
    Method,
    check_method,
)
from sparsefit.results.estimates import ThresholdResult
from sparsefit.sequences import poisson
from sparsefit.sequences._counts import threshold_counts
from sparsefit.sequences.blocks import Comparison, mad, table

# A smaller share of zeros makes no difference to the estimate of sigma.
MOST_ZEROS = 0.02
NO_NOISE = (
    "Most values are equal, so no noise was found and the estimate is the input. "
    "Pass {} to threshold it all the same."
)


def threshold(
    y: ArrayLike,
    *,
    method: str = "sbite",
    select: str = "auto",
    lam: Grid = None,
    nu: Grid = None,
    s: float | None = None,
    sigma: float | None = None,
    groups: ArrayLike | None = None,
    norm: str = "l2",
    family: Any = "gaussian",
    background: float | None = None,
) -> ThresholdResult:
    """Estimate the means of independent values, most of which are zero.

    Parameters
    ----------
    y : array, Series or DataFrame
        The values. The rows of a 2-D `y` are blocks, kept or dropped as a whole.
    method : {"sbite", "subbotin", "mirror", "sqrt", "soft", "hard"}
        The rule: smooth James-Stein; the l_nu-penalised likelihood; hard thresholding
        tuned by the mirror-corrected Cp; square-root soft thresholding; soft; hard.
    select : str
        What chooses `lam` and `nu`: "auto", "sure", "gsure", "slic", "hybrid",
        "universal", "qut", "cp" or "bic". "auto" is a fixed high threshold on very
        sparse data and otherwise SURE for "sbite", SLIC for "subbotin", the corrected
        Cp for "mirror", QUT for "sqrt", SURE for "soft" and the universal threshold for
        "hard". "gsure" needs no noise level. "hybrid" is SLIC on very sparse data and
        otherwise SURE. "qut" leaves pure noise empty 95% of the time. "cp" is Mallows'
        Cp without the correction.
    lam : float or sequence, optional
        A value to fix or a grid to search. It is the threshold on a block's norm in
        units of sigma, but the weight of the penalty for "subbotin" and "sqrt".
    nu : float or sequence, optional
        At least 1 for "sbite", where larger is closer to hard thresholding. The power
        of the penalty for "subbotin", from 0 (hard) through 1 (soft) to 2 (ridge).
    s : float, optional
        The smoothness of "sbite", at least 1. The default is ``2 log(nu) + 1``.
    sigma : float, optional
        The noise's standard deviation. By default the median absolute deviation
        estimates it, which is too high if more than about a tenth of `y` is signal.
    groups : sequence, optional
        A label for each value of a 1-D `y`. Equal labels make a block.
    norm : {"l2", "min"}
        What measures a block. With "min", all of its values must be large.
    family : {"gaussian", "poisson"}
        With "poisson", `y` holds counts whose mean is mostly `background`, and the
        estimate is their intensity. The method is then "subbotin", or "soft".
    background : float, optional
        The usual intensity of the counts. By default it is estimated.

    Returns
    -------
    ThresholdResult
        With `estimate`, `selected`, `sigma`, `df`, `lam`, `nu`, `s`, `path`,
        ``summary()`` and ``plot()``.

    Examples
    --------
    >>> import numpy as np
    >>> y = np.random.default_rng(0).normal(size=200)
    >>> y[:3] += 8
    >>> fit = threshold(y, sigma=1)
    >>> np.flatnonzero(fit.selected)
    array([0, 1, 2])
    >>> fit.estimate[:5].round(1)
    array([8.1, 7.9, 8.6, 0. , 0. ])
    """
    values = read_numbers(y)
    if values.ndim > 2:
        raise ValueError(
            f"y must have one or two dimensions, not {values.ndim}. Reshape it so that "
            "each row is a block, or use denoise for signals and images."
        )
    rows = values.reshape(len(values), -1)
    codes = None
    if rows.shape[1] > 1:
        refuse_unused("when y is 2-D, as its rows are the blocks", groups=groups)
    elif groups is not None:
        codes = read_groups(groups, y, len(rows))
    blocks = rows.shape[1] > 1 or codes is not None

    poisson = is_poisson(family)
    if poisson and blocks:
        raise ValueError("family='poisson' takes single values: a 1-D y and no groups.")
    # Smooth James-Stein, the default, is for Gaussian data alone.
    name = "subbotin" if poisson and method == "sbite" else method
    rule = check_method(name, select, lam, nu, s, norm, blocks=blocks, poisson=poisson)
    if poisson:
        refuse_unused("for counts, whose mean sets their noise", sigma=sigma)
        check_counts(values, y)
        fit = _fit_counts(rows[:, 0], rule, background)
    else:
        refuse_unused("unless family='poisson'", background=background)
        fit = _fit_gaussian(rows, codes, rule, check_sigma(sigma))

    choice = fit.choice
    if not choice.converged:
        warn(NOT_CONVERGED)
    path = pd.DataFrame({k: v for k, v in choice.path.items() if k != "cutoff"})
    path = path.astype({"n_selected": int}).assign(chosen=path.index == choice.row)
    return ThresholdResult(
        data=like(y, values),
        estimate=like(y, fit.estimate.reshape(values.shape)),
        selected=fit.selected,
        sigma=fit.sigma,
        df=choice["df"],
        title=TITLES[name] + (" of Poisson counts" if poisson else ""),
        rule=GIVEN if rule.fixed else choice.rule,
        sigma_source=fit.sigma_source,
        notes=fit.notes if choice.converged else (NOT_CONVERGED,),
        converged=choice.converged,
        lam=choice["lam"],
        nu=choice["nu"] if "nu" in path else None,
        s=choice["s"] if "s" in path else None,
        background=fit.background,
        path=path,
    )


@dataclass(frozen=True)
class _Fit:
    estimate: Floats
    selected: Mask
    choice: Comparison
    sigma: float
    sigma_source: str
    background: float = 0.0
    notes: tuple[str, ...] = ()


def _fit_gaussian(
    rows: Floats, codes: Indices | None, method: Method, sigma: float | None
) -> _Fit:
    pivotal = method.name == "sqrt" and method.select == "qut"
    if pivotal:
        refuse_unused("with square-root thresholding by QUT", sigma=sigma)
    scale, source = (sigma, "given") if sigma else _estimate_sigma(rows.ravel())
    if method.name == "sqrt" and not scale and (pivotal or method.lams is not None):
        scale = float(np.abs(rows).max())
    if scale <= 1e-100 * np.abs(rows).max():
        return _unchanged(rows, codes, source, "sigma")

    if codes is None:
        norms, energy = shrink.measure(rows.T / scale, method.norm)
        sample = shrink.collect(norms, energy, rows.shape[1], method.norm)
    else:
        norms, energy = shrink.measure_groups(rows[:, 0] / scale, codes, method.norm)
        sample = shrink.collect(norms, energy, np.bincount(codes), method.norm)
    choice = shrink.tune(sample, method, norms.size)
    factors = shrink.factors(norms, choice, method.name)

    if pivotal:
        source = "implied by the residuals"
        scale *= math.sqrt(choice["deviance"] / rows.size)
    # Adding zero turns -0 into 0.
    estimate = rows * (factors if codes is None else factors[codes])[:, None] + 0.0
    return _Fit(estimate, factors > 0, choice, scale, source)


def _estimate_sigma(values: Floats) -> tuple[float, str]:
    """Zeros among values that otherwise hardly repeat are masked, and are no noise."""
    scale, zeros = float(mad(values)), values == 0
    if scale and np.count_nonzero(zeros) > max(MOST_ZEROS * values.size, 2):
        others = values[~zeros]
        if 4 * np.unique(others, return_counts=True)[1].max() < zeros.sum():
            return float(mad(others)), "median absolute deviation, without the zeros"
    return scale, "median absolute deviation"


def _fit_counts(counts: Floats, method: Method, background: float | None) -> _Fit:
    source = "the background's, which was " + (
        "estimated" if background is None else "given"
    )
    if background is None:
        background = poisson.estimate_background(counts)
        if not background:
            return _unchanged(counts[:, None], None, source, "background")
    background = check_number("background", background, 0, strict=True)
    values, places, times = np.unique(counts, return_inverse=True, return_counts=True)
    tally = poisson.Tally(values, times.astype(float), background)
    choice = poisson.choose(tally, method.select, method.lams, method.nus)
    if method.select == "universal":
        choice = replace(choice, rule="universal threshold")
    means = threshold_counts(values, background, choice["lam"], choice["nu"])[places]
    sigma = math.sqrt(background)
    return _Fit(means, means != background, choice, sigma, source, background)


def _unchanged(rows: Floats, codes: Indices | None, source: str, option: str) -> _Fit:
    """The fit to data without noise."""
    sizes = np.count_nonzero(rows, axis=1)
    selected = (sizes if codes is None else np.bincount(codes, sizes)) > 0
    path = table(
        lam=np.zeros(1),
        n_selected=float(selected.sum()),
        df=float(sizes.sum()),
        deviance=0,
        criterion=0,
    )
    choice = Comparison(path, 0, "none: there is no noise")
    return _Fit(
        rows.copy(), selected, choice, 0.0, source, notes=(NO_NOISE.format(option),)
    )
