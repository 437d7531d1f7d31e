"""Dealing the trials or the events of aggregated rows into folds."""

from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.families.base import Family, weights_of
from sparsefit.formula import Sample

MOST_CELLS = 4_000_000  # of a table with a row for each trial


def _cells(sample: Sample, family: Family) -> tuple[Indices, Floats, Indices] | None:
    """The row, the outcome and the count of each cell, if the counts are whole."""
    if not (outcomes := family.outcomes(sample)):
        return None
    y, counts = np.transpose(outcomes, (1, 2, 0)).reshape(2, -1)
    if np.abs(counts - counts.round()).max() > 1e-6 * counts.max():
        return None
    return (
        np.arange(sample.nobs).repeat(len(outcomes)),
        y,
        counts.round().astype(np.intp),
    )


def expand(sample: Sample, family: Family) -> Sample:
    """A row for each trial, if the rows stand for trials and those are not too many."""
    cells = _cells(sample, family)
    if cells is None or cells[2].sum() * (len(sample.spec.columns) + 10) > MOST_CELLS:
        return sample
    rows, y, counts = cells
    return replace(sample.take(rows.repeat(counts)), y=y.repeat(counts), weights=None)


def deal(
    sample: Sample, family: Family, folds: int, seed: int, events: bool
) -> tuple[Sample, Indices] | None:
    """Rows that each hold one fold's random share of a cell, and their folds.

    With `events` the counts are thinned, and otherwise the trials. None means that the
    rows cannot be divided.
    """
    rng, chances = np.random.default_rng(seed), np.full(folds, 1 / folds)
    if events:
        counts = np.round(sample.y * weights_of(sample)).astype(np.intp)
        rows, fold = np.divmod(np.arange(sample.nobs * folds), folds)
        weights = weights_of(sample)[rows] / folds
        y = rng.multinomial(counts, chances).ravel() / weights
        return replace(sample.take(rows), y=y, weights=weights), fold
    if (cells := _cells(sample, family)) is None:
        return None
    rows, y, counts = cells
    cell, fold = np.nonzero(shares := rng.multinomial(counts, chances))
    weights = shares[cell, fold].astype(float)
    return replace(sample.take(rows[cell]), y=y[cell], weights=weights), fold
