"""The columns that a held-out test adjusts for, besides the selected ones.

If a half selects a column in place of a true one that it resembles, the other half
finds it significant, and wrongly. So each test also adjusts for the columns that
predict the tested ones: the idea of Belloni, Chernozhukov and Hansen's double
selection. They are found without the response, which leaves the tests' levels intact.
"""

from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.columns._store import Columns
from sparsefit.columns.standardized import standardize
from sparsefit.formula import Sample
from sparsefit.tables.matrix import chunks

MOST_NEIGHBOURS, MOST_KNOTS, MOST_RUNNERS_UP = 4, 20, 10
# The chance that a column unrelated to all the others is given a neighbour.
LEVEL = 0.2
DUPLICATE = 1e-12


def find_neighbours(sample: Sample, columns: Indices) -> Indices:
    """A row for each of `columns`: its neighbours, closest first and padded with -1."""
    table = np.full((len(columns), MOST_NEIGHBOURS), -1, dtype=np.intp)
    design = standardize(replace(sample, kept=np.zeros_like(sample.kept)), False)
    store, owner = design.store, design.owner
    terms = sample.spec.terms_of(owner)
    _, rows, places = np.intersect1d(columns, owner, return_indices=True)
    for chunk in chunks(len(rows), max(store.height, store.width)):
        found = _pursue(store, places[chunk], terms)
        table[rows[chunk]] = np.where(found < 0, -1, owner[found])
    return table


def find_runners_up(sample: Sample, residuals: Floats, selected: Indices) -> Indices:
    """The columns left out that are most correlated with a fit's residuals.

    With a logit link, a missed term shrinks even the coefficients of columns that are
    independent of it, and with counts it passes for overdispersion.
    """
    design = standardize(sample, False)
    roots = 1 if design.root_weights is None else design.root_weights
    owners = np.repeat(design.owner, np.diff(design.starts))
    scores = design.store.correlate(np.atleast_2d(roots * residuals.T))
    ranked = owners[np.argsort(-np.linalg.norm(scores, axis=0))]
    count = min(sample.nobs // 10, MOST_RUNNERS_UP)
    return ranked[(ranked >= 0) & ~np.isin(ranked, selected)][:count]


def bends(values: Floats) -> Floats:
    """Columns that let a neighbour's effect be a curve: a linear spline less its line.

    Its knots are quantiles, and grow in number as the cube root of the rows.
    """
    count = min(round(len(values) ** (1 / 3)), MOST_KNOTS)
    shares = np.linspace(0, 1, 2 * count + 1)[1::2]
    knots = np.unique(np.quantile(values, shares, method="lower"))
    knots = knots[(values.min() < knots) & (knots < values.max())]
    hinges = np.maximum(values[:, None] - knots, 0)
    line = np.linalg.qr(np.column_stack([np.ones(len(values)), values - values[0]]))[0]
    return hinges - line @ (line.T @ hinges)


def _pursue(store: Columns, targets: Indices, terms: Indices) -> Indices:
    """Forward selection for each target among the unit columns of the other terms.

    It goes on while the best partial correlation is more than chance would give.
    """
    from scipy.special import betainccinv

    nobs = store.height
    found = np.full((len(targets), MOST_NEIGHBOURS), -1, dtype=np.intp)
    live, residuals = np.arange(len(targets)), store.take(targets)
    # What is left of each column's square outside the span of a target's neighbours.
    room = ((terms[targets, None] != terms) & (terms >= 0)).astype(float)
    bases = np.zeros((len(targets), 0, nobs))
    for step in range(min(MOST_NEIGHBOURS, nobs - 3)):
        squares = np.square(residuals).sum(axis=1)
        gains = np.square(store.correlate(residuals)) / np.where(
            room > DUPLICATE, room, np.inf
        )
        chance = betainccinv(0.5, (nobs - step - 2) / 2, LEVEL / np.sum(terms >= 0))
        goes_on = (gains.max(axis=1) > chance * squares) & (squares > DUPLICATE)
        best = gains.argmax(axis=1)[goes_on]
        live, residuals, room, bases = (
            each[goes_on] for each in (live, residuals, room, bases)
        )
        found[live, step] = best
        new = store.take(best)
        new -= np.einsum("ts,tsn->tn", np.einsum("tsn,tn->ts", bases, new), bases)
        new /= np.linalg.norm(new, axis=1, keepdims=True)
        residuals -= new * (new * residuals).sum(axis=1, keepdims=True)
        room -= np.square(store.correlate(new))
        bases = np.concatenate([bases, new[:, None]], axis=1)
    return found
