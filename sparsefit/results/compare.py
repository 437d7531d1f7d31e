"""Several fits of one table, judged on the same held-out rows."""

from typing import Any

import numpy as np
import pandas as pd

from sparsefit._options import check_seed
from sparsefit._runtime import Workers
from sparsefit.families.base import weights_of
from sparsefit.inference.folds import fit_folds, fold_errors
from sparsefit.results.base import Result


def compare(
    *fits: Result,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit each model again, tuning included, on shared folds, and compare the errors.

    Parameters
    ----------
    *fits
        Results of regression functions, for the same rows, response and weights.
    random_state, n_jobs : int, optional
        The seed of the folds, and how many are fitted at once.
    progress : bool, optional
        Whether to show a progress bar. By default, only long work has one.

    Returns
    -------
    DataFrame
        A row for each fit, in the order given. `error` is the mean deviance on held-out
        rows, in the first fit's family, and `se` the standard error of its difference
        from the least. `terms` and `df` are the fit's own.

    Examples
    --------
    >>> import sparsefit as sf
    >>> data = sf.datasets.load_prostate()
    >>> table = sf.compare(sf.sbite("lpsa ~ age", data), sf.sbite("lpsa ~ .", data))
    >>> table["error"].idxmin()
    'sbite 2'
    """
    if not fits or not all(isinstance(fit, Result) for fit in fits):
        raise TypeError(
            "compare takes results of regression functions, as in compare(a, b) or "
            "compare(*fits). A loaded model has no rows to be fitted on."
        )
    for fit in fits:
        fit._sample.with_rows("compare()", "Compare their score() on rows held out.")
    first, workers = fits[0], Workers(n_jobs, progress)
    for number, fit in enumerate(fits[1:], start=2):
        if problem := _difference(first, fit):
            raise ValueError(f"Fits 1 and {number} have different {problem}")
    given = [f for f in fits if isinstance(f._record.options.get("cv"), list)]
    splits = [*given, first][0]._splits(check_seed(random_state))
    sizes = [weights_of(first._sample)[test].sum() for _, test in splits]
    table = []
    for fit in fits:
        folds = fit_folds(fit._sample, fit._record, splits, workers)
        table.append(fold_errors(fit._sample, first._family, folds))
    errors = np.average(table, axis=1, weights=sizes)
    gaps = np.array(table) - errors[:, None]
    variances = np.average((gaps - gaps[errors.argmin()]) ** 2, axis=1, weights=sizes)
    names = [fit._record.model for fit in fits]
    labels = [f"{n} {k}" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]
    columns = {
        "error": errors,
        "se": np.sqrt(variances / (len(splits) - 1 or np.nan)),
        "terms": [len(fit.selected) for fit in fits],
        "df": [fit.df for fit in fits],
    }
    return pd.DataFrame(columns, pd.Index(labels, name="fit"))


def _difference(first: Result, other: Result) -> str | None:
    """Why two fits' errors cannot be compared, and what to do."""
    a, b = first._sample, other._sample
    if not a.index.equals(b.index):
        return (
            f"rows: {a.nobs:,} and {b.nobs:,} were used. Fit both to one table, after "
            "dropping the rows that either lacks a value in."
        )
    for name, what in ("y", "responses"), ("times", "times"), ("strata", "strata"):
        if not np.array_equal(getattr(a, name), getattr(b, name)):
            return f"{what}, so their errors are not on one scale."
    if not np.array_equal(weights_of(a), weights_of(b)):
        return "weights, so their errors are not on one scale."
    one, two = first._family, other._family
    if (one.link_name, one.kind) != (two.link_name, two.kind):
        return f"families, {one.name} and {two.name}, which share no deviance."
    return None
