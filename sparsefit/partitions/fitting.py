"""One fit to a Dask DataFrame: its sample, its passes, and what is kept of them."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._options import check_choice
from sparsefit._record import Record
from sparsefit._runtime import Workers
from sparsefit.families import FAMILIES, Family
from sparsefit.formula import Sample
from sparsefit.formula.build import check_arguments
from sparsefit.formula.coefficients import Coefficients
from sparsefit.formula.groups import TermFinder, read_groups, read_keep
from sparsefit.formula.outline import Outline
from sparsefit.partitions import left_out
from sparsefit.partitions.coding import level_shares
from sparsefit.partitions.inquiry import MOST_PASSES, Inquiry
from sparsefit.partitions.lazy import with_columns
from sparsefit.partitions.passes import Partitions
from sparsefit.partitions.source import Source
from sparsefit.partitions.survey import parse, survey
from sparsefit.tables.limits import check_dask_size
from sparsefit.tables.matrix import RawMatrix

FOLDS_NOTE = (
    "The rows of a Dask DataFrame are dealt into other folds than those of a table in "
    "memory, and classes are not stratified."
)
EXHAUSTED = (
    f"The fit was stopped after {MOST_PASSES} passes over the table, before it had "
    "converged. Remove terms that separate the response, or give larger values of lam."
)


class PartitionedFit:
    """A Dask DataFrame, read through a formula as the `sample` that a core takes."""

    def __init__(
        self,
        family: Family,
        workers: Workers,
        cv: Any,
        *,
        formula: str,
        data: Any,
        missing: str,
        keep: Any = None,
        groups: Any = None,
        weights: Any = None,
        offset: Any = None,
    ) -> None:
        check_arguments(formula, missing)
        plain = [name for name, each in FAMILIES.items() if each.plain]
        check_choice("family", family.name, plain, "for a Dask DataFrame")
        if not (cv is None or isinstance(cv, Integral)):
            raise TypeError(
                "cv must be a number of folds for a Dask DataFrame, since a splitter "
                "would have to list its rows."
            )
        data, names = with_columns(data, weights=weights, offset=offset)
        parser, reader = parse(formula, data, names["weights"], names["offset"])
        partitions = Partitions(data, workers)
        found = survey(partitions, formula, parser, reader, family, missing)
        census, spec = found.census, found.encoder.spec
        check_dask_size(len(spec.columns), census.usable)
        if names["offset"] is not offset:
            spec = replace(spec, offset_argument=True)
        if names["weights"] is not weights:
            spec = replace(spec, weights_column=None)

        finder = TermFinder(spec.terms, found.encoder.reader.formula.terms, parser)
        kept = read_keep(keep, finder)
        empty = np.zeros((0, len(spec.columns)))
        blank = Sample(
            spec,
            np.zeros(0),
            None,
            None,
            pd.RangeIndex(0),
            census.height - census.usable,
            tuple(found.notes),
            kept,
            *read_groups(groups, finder, kept),
            RawMatrix.of(empty),
        )
        self.inquiry = Inquiry(partitions, found.encoder, census.sizes)
        self.source = Source(self.inquiry, family, found.totals)
        self.sample = self.source.sample(blank)
        self.examples = replace(blank, y=found.totals.examples)
        self._shares = level_shares(found.encoder, census)

    def remarks(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The notes and the warnings that the passes have given rise to."""
        units = [u for u in self.inquiry.askers if isinstance(u, left_out.LeftOut)]
        notes = [left_out.NOTE] * any(u.was_asked and not u.exact for u in units)
        notes += [FOLDS_NOTE] * (self.inquiry.dealer is not None)
        return tuple(notes), (EXHAUSTED,) * self.inquiry.exhausted

    def outline(self, sample: Sample, fit: Coefficients, record: Record) -> Outline:
        """What a result keeps in place of the rows."""
        source, spec, nobs = self.source, sample.spec, self.sample.nobs
        null = record.null_deviance
        if sample.kept.any():
            null = source.bare_deviance(self.sample)
        if source.family.least_squares:
            with np.errstate(divide="ignore"):
                own = nobs * np.log(2 * np.pi * record.deviance / nobs) + nobs
            llf = (source.totals.log_weights - own) / 2
        else:
            question = partial(_log_likelihood, source.family, fit, record.sigma**2)
            (llf,) = self.inquiry.ask([(None, question)], "likelihood")
        essence, beta = source.essence(None), np.zeros(len(spec.columns))
        root, beta[fit.columns] = (
            essence.root[:, :-1] / essence.weight**0.5,
            fit.beta[0],
        )
        parts = (
            np.add.reduceat(root * beta, spec.starts[:-1], axis=1)
            if beta.size
            else root
        )
        return Outline.of(
            sample,
            llf=float(llf),
            null_deviance=null,
            column_spreads=np.linalg.norm(root, axis=0),
            term_spreads=np.linalg.norm(parts, axis=0),
            shares=self._shares,
        )


def _log_likelihood(
    family: Family, fit: Coefficients, dispersion: float, sample: Sample
) -> float:
    return family.log_likelihood(sample, fit.predictors(sample)[0], dispersion)
