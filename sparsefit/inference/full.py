"""P-values and intervals from the unpenalised fit of all the terms.

Nothing is selected, so nothing need be held out. It takes enough rows for each column.
"""

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._record import Record
from sparsefit.families import family_of
from sparsefit.formula import Sample
from sparsefit.inference.held_out import run_tests
from sparsefit.inference.neighbours import bends
from sparsefit.inference.simultaneous import adjust

# The rows that a column needs under least squares, whose tests are nearly exact, and
# the informative ones under a likelihood, as in the rule of ten events per variable.
ROWS, EVENTS = 2, 10


class NoFullFitError(ValueError):
    """The tests of the full fit would not be valid."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The fit of all terms {reason}. Use method='split'.")


def full_fit(
    sample: Sample, record: Record, seed: int, alpha: float, by_term: bool, wary: bool
) -> pd.DataFrame:
    """The table of `Result.inference`. If `wary`, it refuses a doubtful case too."""
    from scipy.special import stdtrit

    spec, family = sample.spec, family_of(record)
    most = sample.nobs - 1
    if wary and family.least_squares:
        most = sample.nobs // ROWS
    elif wary:
        most = family.information(sample) // EVENTS
    matrix, sources = _regressors(sample, record.additive, most - spec.intercept)
    names = spec.terms if by_term else spec.columns
    owners = spec.terms_of(sources) if by_term else sources
    sets = [np.flatnonzero(owners == unit) for unit in range(len(names))]
    wider = 1.0
    if sample.times is not None:  # Each column costs a partial likelihood an event.
        wider = sample.y.sum() / max(sample.y.sum() - len(sources), 1)
    if (tests := run_tests(sample, family, matrix, sets, wider)) is None:
        raise NoFullFitError("does not converge")
    if wary and tests.deviance > record.deviance and record.additive:
        raise NoFullFitError("has splines that miss what the model's curves found")
    if wary and tests.diverged > len(sets) / 2:
        raise NoFullFitError(f"separates the {family.separated}")

    pvalues, level = np.ones(len(sets)), alpha
    if tested := list(tests.loadings):
        rng, loadings = np.random.default_rng(seed), list(tests.loadings.values())
        pvalues[tested], level = adjust(
            tests.pvalues[tested], loadings, tests.dof, alpha, rng
        )
    margins = -stdtrit(np.minimum(tests.dofs, 1e12), level / 2) * tests.errors
    table = tests.estimates[:, None] + margins[:, None] * [0, -1, 1]
    table[np.isnan(tests.estimates)] = np.nan, -np.inf, np.inf
    table[[len(each) > 1 or family.kind == "classes" for each in sets]] = np.nan
    index = pd.Index(names, name="term" if by_term else "coefficient")
    frame = pd.DataFrame(table, index, ["estimate", "lower", "upper"])
    frame = frame.assign(pvalue=pvalues, frequency=np.nan)
    return frame.iloc[np.lexsort((tests.pvalues, pvalues))]


def _regressors(sample: Sample, curved: bool, most: int) -> tuple[Floats, Indices]:
    """All the columns, a spline for each that may be `curved`, and their sources."""
    spec = sample.spec
    sources, splines = np.arange(len(spec.columns)), []
    if curved and len(sources) <= most:
        free = (np.diff(spec.starts) == 1) & ~spec.categorical & ~sample.kept
        columns = spec.starts[:-1][free]
        splines = [bends(sample.raw.column(column)) for column in columns]
        sources = np.r_[sources, columns.repeat([each.shape[1] for each in splines])]
    if len(sources) > most:
        raise NoFullFitError(
            f"has {len(sources):,} columns, too many for {sample.nobs:,} rows"
        )
    matrix = sample.matrix(np.arange(len(spec.columns)))
    return np.column_stack([matrix, *splines]), sources
