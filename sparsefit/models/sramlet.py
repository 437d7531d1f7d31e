"""Sparse additive models with wavelets, after Sardy and Ma."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Indices
from sparsefit._options import (
    Grid,
    check_choice,
    check_flag,
    check_grid,
    check_number,
    check_seed,
    check_sigma,
    refuse_unused,
)
from sparsefit._record import register
from sparsefit._runtime import QUIET, Workers
from sparsefit.additive.backfit import Target
from sparsefit.additive.choice import Options, choose
from sparsefit.additive.dictionary import (
    LEAST_WEIGHT,
    Dictionary,
    build_dictionary,
    standardise,
)
from sparsefit.additive.qut import LEAST_SIMULATED_ALPHA
from sparsefit.additive.scoring import LikelihoodTarget
from sparsefit.families import FAMILIES, Family, find_family
from sparsefit.families.base import weights_of
from sparsefit.families.regression import check_response
from sparsefit.formula import Sample
from sparsefit.models.options import run
from sparsefit.models.sramlet_report import describe
from sparsefit.results.additive import AdditiveResult, find_components
from sparsefit.tables.limits import check_size, check_widths
from sparsefit.tables.matrix import chunks
from sparsefit.wavelets.filters import get_filters

ALPHA = 0.05
# A robust fit is the same wherever beyond this many typical deviations an outlier is.
FARTHEST = 1e6


def sramlet(
    formula: str,
    data: Any,
    *,
    select: str = "qut",
    lam: Grid = None,
    alpha: float = ALPHA,
    qut: str = "auto",
    basis: str | Sequence[str] = ("linear", "db4", "haar"),
    refit: bool = True,
    loss: str = "sqrt",
    sigma: float | None = None,
    family: Any = "gaussian",
    keep: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> AdditiveResult:
    """Fit a sum of curves, one for each of the few terms that matter.

    The terms are selected by minimising ``||y - c - W b||_2 + lam ||b||_1``, where W
    has each covariate's line and wavelets. A second stage then estimates their curves.
    ``basis="db4", refit=False`` is the estimator of Sardy and Ma's "Sparse additive
    models in high dimensions with wavelets".

    Parameters
    ----------
    formula : str
        Such as ``"y ~ ."``. A term that is one numeric column gets a curve. The columns
        of a factor or of any other term enter or leave together.
    data, keep, weights, offset, missing, progress
        As in `autofit`.
    select : {"qut", "gcv", "sure"}
        The quantile universal threshold aims at selection. GCV and SURE aim at
        prediction, and average the best fits of up to four kinds.
    lam : float or sequence of floats, optional
        A number fixes the penalty, and a sequence is the grid for GCV or SURE.
    alpha : float
        The chance that QUT selects anything from pure noise.
    qut : {"auto", "mc"}
        "auto" is a closed form, with Monte Carlo for collinear lines only.
    basis : str or sequence of str
        "linear" and the names of orthonormal wavelets.
    refit : bool
        Whether to estimate the selected terms again, free of the penalty's bias, and to
        test every term against the smaller residual.
    loss : {"sqrt", "squared", "huber"}
        "squared" is AMlet, ``RSS/2 + lam ||b||_1``. "huber" resists outliers in y.
    sigma : float, optional
        The noise level, for SURE or for QUT with ``loss="squared"``.
    family : {"gaussian", "poisson", "quasipoisson", "binomial"}
        Outside the Gaussian family the curves add up to the log or the logit of the
        mean, and the loss is the deviance.
    random_state : int
        Seeds the Monte Carlo.
    n_jobs : int, optional
        Threads for the fit, and joblib workers for the Monte Carlo.

    Returns
    -------
    AdditiveResult
        With `components`, the fitted curves, in place of `params`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sparsefit as sf
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.uniform(-2, 2, (300, 50))).add_prefix("x")
    >>> data["y"] = 2 * data.x3.abs() + data.x7 + rng.normal(0, 0.5, 300)
    >>> fit = sf.sramlet("y ~ .", data)
    >>> fit.summary().to_frame()["Shape"].sort_index().to_dict()
    {'x3': 'nonlinear', 'x7': 'linear'}
    """
    arguments = dict(locals())
    options = Options(
        select=check_choice("select", select, ["qut", "gcv", "sure"]),
        lam=check_grid("lam", lam, 0),
        alpha=check_number("alpha", alpha, 0, 1, strict=True),
        qut=check_choice("qut", qut, ["auto", "mc"]),
        basis=_check_basis(basis),
        refit=check_flag("refit", refit),
        loss=check_choice("loss", loss, ["sqrt", "squared", "huber"]),
        sigma=check_sigma(sigma),
        random_state=check_seed(random_state),
        family=find_family(family).name,
    )
    _check_combination(options)
    return run(fit_sramlet, arguments | asdict(options), in_passes=False)


@register("sramlet")
def fit_sramlet(
    sample: Sample, workers: Workers = QUIET, **given: Any
) -> AdditiveResult:
    """The fit for checked options, which are the fields of `Options`."""
    options = replace(Options(**given), lam=check_grid("lam", given["lam"], 0))
    if options.lam is not None and not options.lam.all():
        raise ValueError(
            "lam must be above 0: without a penalty, any covariate fits y exactly."
        )
    check_size(*sample.raw.shape)  # sparse columns are ranked as dense ones
    check_widths(sample.spec.terms, np.diff(sample.spec.starts), "sramlet")
    dictionary = build_dictionary(
        sample.matrix,
        sample.nobs,
        sample.spec.starts,
        sample.kept,
        tuple(name for name in options.basis if name != "linear"),
        sample.spec.intercept,
    )
    if sample.nobs < len(dictionary.fixed) + 2:
        raise ValueError(
            f"sramlet needs two rows more than the {len(dictionary.fixed)} that the "
            f"intercept and the kept terms take, and has {sample.nobs}. Add rows, or "
            "keep fewer terms."
        )
    family = find_family(options.family)
    target = _pose(sample, family, dictionary, options.loss == "huber")
    known = replace(options, sigma=1.0) if family.known_dispersion else options
    choice = choose(target, known.for_scaled(target.scale), _row_order(sample), workers)

    record = describe(sample, target, options, choice)
    intercept, found = find_components(sample, target, choice.fit)
    components = [vars(each) for each in found]
    unit = target.scale / float(np.linalg.norm(target.roots))
    spreads = [
        {term: norm * unit for term, norm in each.norms.items()}
        for each in choice.candidates
    ]
    return AdditiveResult(sample, record, intercept, components, spreads)


def _check_basis(basis: Any) -> tuple[str, ...]:
    names = tuple(basis) if isinstance(basis, list | tuple) else (basis,)
    for name in names:
        if not (isinstance(name, str) and name == "linear"):
            try:
                get_filters(name, "basis")
            except ValueError as error:
                raise ValueError(f"{error} Use 'linear' for lines.") from None
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"basis must name 'linear' or wavelets, each once, not {basis!r}."
        )
    return names


def _check_combination(options: Options) -> None:
    plain = [name for name, family in FAMILIES.items() if family.plain]
    check_choice("family", options.family, plain, "in sramlet")
    by_qut, family = options.select == "qut", find_family(options.family)
    named = f"with family={family.name!r}"
    if not family.least_squares:
        loss = None if options.loss == "sqrt" else options.loss
        refuse_unused(f"{named}, whose loss is its deviance", loss=loss)
    if family.known_dispersion:
        refuse_unused(f"{named}, whose dispersion is 1", sigma=options.sigma)
    if by_qut and options.lam is not None and options.lam.size > 1:
        raise ValueError(
            "QUT does not search a grid. Give one lam, or select='gcv' or 'sure'."
        )
    if options.loss == "huber":
        check_choice("select", options.select, ["qut", "gcv"], "with loss='huber'")
    if options.lam is not None or not (by_qut or options.refit):
        reason = (
            "when lam is given" if options.lam is not None else "without QUT or a refit"
        )
        refuse_unused(
            reason,
            alpha=None if options.alpha == ALPHA else options.alpha,
            qut=None if options.qut == "auto" else options.qut,
        )
    amlet = by_qut and options.loss == "squared" and options.lam is None
    if not (amlet or options.select == "sure"):
        reason = "except on select='sure', and on QUT with loss='squared'"
        refuse_unused(reason, sigma=options.sigma)
    if options.qut == "mc" and options.alpha < LEAST_SIMULATED_ALPHA:
        raise ValueError(
            f"alpha={options.alpha:g} would take too many draws. Use qut='auto', or an "
            f"alpha of at least {LEAST_SIMULATED_ALPHA:g}."
        )


def _pose(
    sample: Sample, family: Family, dictionary: Dictionary, robust: bool
) -> Target:
    """Overwrites `dictionary`, which has no weights yet."""
    weights, intercept = weights_of(sample), sample.spec.intercept
    offset = np.zeros(sample.nobs) if sample.offset is None else sample.offset
    if not family.least_squares:
        check_response(sample, family)
        loss, guess = family.loss(sample.y, weights), family.guess(sample.y)
        return LikelihoodTarget(
            dictionary, loss, guess, offset, family.known_dispersion
        )
    dictionary = dictionary.weighted(weights, overwrite=True)
    roots = np.sqrt(np.maximum(weights, LEAST_WEIGHT * weights.max()))
    centre = float(np.median(sample.y - offset)) * intercept
    y, scale = roots * (sample.y - offset - centre), 1.0
    if robust and y.any():
        typical = float(np.median(np.abs(y[y != 0])))
        y = np.clip(y, -FARTHEST * typical, FARTHEST * typical)
        scale = typical * math.sqrt(y.size)
    elif y.any():
        constant = dictionary.fixed[: int(intercept)]
        scale = float(np.hypot.reduce(y - constant @ y @ constant))
    return Target(dictionary, y / scale, scale, roots, centre)


def _row_order(sample: Sample) -> Callable[[], Indices]:
    """Sorts the rows by their contents, on demand: by y, and then by the columns."""

    def order() -> Indices:
        y = sample.y if sample.offset is None else sample.y - sample.offset
        marks = np.zeros(y.size)
        if np.unique(y).size < y.size:
            columns = np.arange(len(sample.spec.columns))
            for chunk in chunks(columns.size, y.size):
                values = sample.matrix(columns[chunk]).T
                standardise(values)
                marks += np.sqrt(2 + columns[chunk]) @ values
        return np.lexsort((marks, y))

    return order
