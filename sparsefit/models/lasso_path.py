"""The lasso and group lasso paths, without any choice among them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._options import Grid, check_grid, check_number
from sparsefit._runtime import warn
from sparsefit.criteria.nuisance import with_nuisance
from sparsefit.engine.problem import Points, Problem
from sparsefit.families import FAMILIES
from sparsefit.formula import Sample
from sparsefit.models.diagnostics import misfits, overdispersion, unconverged
from sparsefit.models.elastic import Restraints
from sparsefit.models.options import read, read_in_passes
from sparsefit.partitions.tall import condense
from sparsefit.tables.table import is_dask

POINTS = 100
# The last lam over the first, with more columns than rows and with fewer.
WIDE_DEPTH, TALL_DEPTH = 1e-2, 1e-4


def lasso_path(
    formula: str,
    data: Any,
    *,
    lam: Grid = None,
    l1_ratio: float = 1,
    penalty_factor: Any = None,
    bounds: Any = None,
    family: Any = "gaussian",
    groups: Any = None,
    keep: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """The coefficients of the lasso, or the group lasso, along a grid of lam.

    It minimises half the deviance plus ``lam * sum(sqrt(w_j) * ||X_j beta_j||)``, with
    centred columns and w_j the rank of term j. glmnet's lambda is ``lam / sqrt(n)``.

    Parameters
    ----------
    formula, data, family, groups, keep, weights, offset, missing
        As in `autofit`.
    lam : float or sequence, optional
        By default 100 values, falling geometrically from the least that selects nothing
        to 0.0001 of it, or to 0.01 of it if there are more columns than rows.
        Ridge selects everything, and takes the square of that ratio.
    l1_ratio, penalty_factor, bounds
        As in `elastic_net`, with one number for the first.

    Returns
    -------
    DataFrame
        A row per lam, in the order given, and a column per parameter. Its ``attrs``
        has ``nobs``, ``dropped`` and ``notes``.

    Examples
    --------
    >>> import sparsefit as sf
    >>> path = sf.lasso_path("lpsa ~ .", sf.datasets.load_prostate(), lam=[5, 2])
    >>> path[["lcavol", "lweight", "svi"]].round(3)  # doctest: +NORMALIZE_WHITESPACE
         lcavol  lweight    svi
    lam
    5.0   0.286    0.000  0.000
    2.0   0.467    0.165  0.348
    """
    arguments = dict(locals())
    if is_dask(data):
        passes, sample, options = read_in_passes(arguments)
        table, messages = passes.inquiry.replay(lambda: _path(sample, None, **options))
        messages += passes.remarks()[1]
    else:
        sample, options = read(arguments)
        squares = FAMILIES[options["family"]].least_squares
        table, messages = _path(
            sample, condense(sample) if squares else None, **options
        )
    for message in messages:
        warn(message)
    return table


def _path(
    sample: Sample,
    condensed: tuple[Sample, Floats] | None,
    lam: Grid,
    l1_ratio: float,
    penalty_factor: Any,
    bounds: Any,
    family: str,
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `lasso_path`, and its warnings. It fits any `condensed` rows."""
    lams = check_grid("lam", lam, 0)
    ratio = check_number("l1_ratio", l1_ratio, 0, 1)
    restraints = Restraints.checked(sample, penalty_factor, bounds)
    rows, means = condensed or (sample, None)
    regression = restraints.prepare(rows, FAMILIES[family])
    regression = with_nuisance(regression, lams)
    problem = regression.problem
    (path,) = restraints.paths(regression, np.array([ratio]))
    if lams is None:
        depth = WIDE_DEPTH if problem.width > problem.nobs else TALL_DEPTH
        lams = path.grid()[0] * np.geomspace(1, depth if ratio else depth**2, POINTS)
    if path.allows_single_precision(lams):  # nothing else will need the columns' digits
        problem.store.coarsen()
    points = path.solve(lams)

    # A penalty keeps every other fit finite, and separation is usual down a path.
    unshrunken = (
        points[[int(lams.argmin())]] if lams.min() == 0 else problem.null_point()
    )
    messages = [*unconverged(points), *misfits(regression, unshrunken)]
    if regression.family.overdispersion(sample.y):
        messages += overdispersion(regression, _deepest_sound(problem, points, lams))
    fits = restraints.confine(regression.coefficients(points))
    if means is not None:
        shift = means[-1] - fits.beta @ means[fits.columns]
        fits = replace(fits, intercept=fits.intercept + shift)
    table = fits.frame(sample.spec, copy=False)
    table.index = pd.Index(lams, name="lam")
    table.attrs["notes"] = [*sample.notes, *regression.design.notes]
    if (spec := sample.spec).positive is not None:
        table.attrs["notes"].append(f"With {spec.response} = {spec.positive} as 1.")
    table.attrs |= regression.family.state
    table.attrs |= {"nobs": sample.nobs, "dropped": sample.dropped}
    return table, messages


def _deepest_sound(problem: Problem, points: Points, lams: Floats) -> Points:
    """The fit of least lam that leaves half of the rows to measure the dispersion."""
    sound = 2 * problem.ranks(points) <= problem.nobs
    row = np.where(sound, lams, np.inf).argmin() if sound.any() else lams.argmax()
    return points[[int(row)]]
