"""Fitted coefficients on the data's own scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import distinct, run_starts
from sparsefit.formula.sample import Sample
from sparsefit.formula.spec import Spec
from sparsefit.tables.limits import is_large


@dataclass(frozen=True)
class Coefficients:
    """Fits on the data's own scale, a row each, stored on the sorted `columns`.

    With several classes, `beta` and `intercept` have a last axis for those.
    """

    columns: Indices
    beta: Floats
    intercept: Floats

    @classmethod
    def gather(cls, count: int, parts: Iterator["Coefficients"]) -> "Coefficients":
        """`count` fits on the same columns, without holding all the parts at once."""
        part, filled = next(parts), 0
        beta, intercept = (
            np.empty((count, *each.shape[1:])) for each in (part.beta, part.intercept)
        )
        for each in chain([part], parts):
            rows = slice(filled, filled := filled + len(each.beta))
            beta[rows], intercept[rows] = each.beta, each.intercept
        return cls(part.columns, beta, intercept)

    @property
    def nonzero(self) -> Mask:
        """Whether each fit uses each column."""
        return np.asarray((self.beta != 0).any(axis=tuple(range(2, self.beta.ndim))))

    def __getitem__(self, row: int) -> "Coefficients":
        used = self.nonzero[row]
        return Coefficients(
            self.columns[used], self.beta[row, used][None], self.intercept[[row]]
        )

    def predictors(self, sample: Sample) -> Floats:
        """Each fit's linear predictor on a sample's rows, as a row."""
        beta = self.beta.swapaxes(0, 1)
        eta = sample.stored(self.columns) @ beta.reshape(len(beta), self.intercept.size)
        eta = eta.reshape(-1, *self.intercept.shape) + self.intercept
        eta = eta.swapaxes(0, 1)
        return eta if sample.offset is None else eta + sample.offset

    def frame(self, spec: Spec, copy: bool = True) -> pd.DataFrame:
        """A column per parameter, the intercept first; under each class, if any.

        Without `copy`, it may share our memory.
        """
        first, count = int(spec.intercept), len(self.beta)
        names = ["Intercept"] * first + list(spec.columns)
        beta, intercept = np.atleast_3d(self.beta), self.intercept.reshape(count, -1)
        starts = len(names) * np.arange(intercept.shape[1])
        used = np.r_[
            starts[: len(starts) * first],
            (first + self.columns[:, None] + starts).ravel(),
        ]
        parts = [intercept[:, : len(starts) * first], beta.reshape(count, -1)]
        labels = (
            names
            if self.beta.ndim == 2
            else pd.MultiIndex.from_product([spec.classes, names])
        )
        if not is_large(count, len(labels) - len(used)):
            table = np.zeros((count, len(labels)))
            table[:, used] = np.hstack(parts)
            return pd.DataFrame(table, columns=labels, copy=False)
        # The unused columns get a block of their own, whose pages stay untouched.
        idle = np.delete(np.arange(len(labels)), used)
        blocks = [pd.DataFrame(each, copy=copy) for each in parts]
        blocks.append(pd.DataFrame(np.zeros((count, len(idle))), copy=False))
        frame = pd.concat(blocks, axis=1, ignore_index=True)
        return frame.take(np.argsort(np.r_[used, idle]), axis=1).set_axis(
            labels, axis=1
        )

    def params(self, spec: Spec) -> Any:
        """The first fit's parameters: a Series, or a column for each class."""
        row = self.frame(spec).iloc[0].rename(None)
        if self.beta.ndim == 2:
            return row
        table = row.to_numpy().reshape(self.beta.shape[2], -1).T
        return pd.DataFrame(
            table, row.index.get_level_values(1)[: len(table)], spec.classes
        )

    def terms(self, sample: Sample) -> tuple[Indices, Mask]:
        """The terms that are kept or stored, and whether each fit has each."""
        owners = sample.spec.terms_of(self.columns)
        terms = distinct(np.concatenate([owners, sample.kept.nonzero()[0]]))
        used = sample.kept[terms][None].repeat(len(self.beta), axis=0)
        if len(owners):
            firsts = run_starts(owners)
            nonzero = np.logical_or.reduceat(self.nonzero, firsts, axis=1)
            used[:, terms.searchsorted(owners[firsts])] |= nonzero
        return terms, used
