"""The result of `sramlet`: a line and a curve for each selected term."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._record import Record
from sparsefit._storage import State
from sparsefit.additive.backfit import Target
from sparsefit.additive.dictionary import RANK_TOLERANCE, standardise
from sparsefit.additive.relaxation import Fit
from sparsefit.families.base import weights_of
from sparsefit.formula import Sample
from sparsefit.results.base import Result
from sparsefit.results.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Component:
    """A term's part of the fit, on the data's own scale.

    It is linear in the term's columns, plus a curve that interpolates `values` at the
    `knots` and is constant beyond them. A linear term has no knots. With an intercept,
    each has a weighted mean of zero over the rows.
    """

    term: int
    df: float
    centres: Floats
    slopes: Floats
    knots: Floats
    values: Floats

    def __call__(self, columns: Floats) -> Floats:
        line = (columns - self.centres) @ self.slopes
        if not self.knots.size:
            return line
        return line + np.interp(columns[:, 0], self.knots, self.values)


def find_components(
    sample: Sample, target: Target, fit: Fit
) -> tuple[float, list[Component]]:
    """The intercept, and a fit's parts as functions of the columns."""
    spec, kept = sample.spec, np.flatnonzero(sample.kept)

    def mean(values: Floats) -> Any:
        return np.average(values, 0, sample.weights) * spec.intercept

    widths, centre = np.diff(spec.starts), np.mean(target.start) * spec.intercept
    fixed = target.start - centre + target.effect(fit.fixed)
    kept_slopes, kept_rank = _regress(
        sample.matrix(spec.columns_of(kept)), fixed, spec.intercept
    )
    pieces = np.split(kept_slopes, np.cumsum(widths[kept]))
    slopes = dict(zip(kept.tolist(), pieces, strict=False))
    components = []
    for term in sorted({*slopes, *fit.dfs}):
        columns = sample.matrix(np.arange(spec.starts[term], spec.starts[term + 1]))
        df, knots, values = fit.dfs.get(term, 0.0), np.zeros(0), np.zeros(0)
        if sample.kept[term]:
            df += kept_rank * widths[term] / widths[kept].sum()
        elif term in fit.lines:
            line = target.effect(fit.lines[term])
            slopes[term], _ = _regress(columns.copy(), line, spec.intercept)
        if term in fit.curves:
            knots, firsts = np.unique(columns[:, 0], return_index=True)
            curve = target.effect(fit.curves[term])
            values = curve[firsts] - mean(curve)
        own = slopes.get(term, np.zeros(widths[term]))
        components.append(Component(term, float(df), mean(columns), own, knots, values))
    rest = mean(fixed + target.effect(fit.total() - fit.fixed))
    return float(centre + rest), components


def _regress(columns: Floats, part: Floats, centre: bool) -> tuple[Floats, int]:
    """The slopes that give a part of the fit, and the rank. Overwrites `columns`."""
    if not columns.size:
        return np.zeros(0), 0
    norms = standardise(columns.T, centre)
    part = part - part.mean() * centre
    coef, _, rank, _ = np.linalg.lstsq(columns, part, RANK_TOLERANCE)
    return coef / np.where(norms > 0, norms, np.inf), int(rank)


class AdditiveResult(Result):
    """The `Result` of `sramlet`, with `components` in place of `params`.

    Attributes
    ----------
    intercept : float
        What the components, each of weighted mean zero, are added to. It is 0 if the
        formula has none, and the lines then pass through the origin.
    """

    def __init__(
        self,
        sample: Sample,
        record: Record,
        intercept: float,
        components: list[State],
        spreads: list[dict[int, float]],
    ) -> None:
        super().__init__(sample, record)
        self.intercept = intercept
        self._components = [Component(**each) for each in components]
        self._spreads, parts = spreads, self._components
        self._predictor = Predictor(
            sample.spec,
            self._family,
            np.array([each.term for each in parts], np.intp),
            intercept,
            np.concatenate([[], *(each.slopes for each in parts)]),
            np.concatenate([[], *(each.centres for each in parts)]),
            {each.term: (each.knots, each.values) for each in parts if each.knots.size},
        )

    @property
    def components(self) -> dict[str, pd.Series]:
        """Each selected term's fitted curve, on the scale of the linear predictor.

        Its index is a covariate's distinct values in order, or a factor's levels. Any
        other term, such as a spline or an interaction with a factor, has the rows used.
        """
        curves = {}
        for name, component in zip(self.selected, self._components, strict=True):
            columns, index = self._grid(component.term)
            curves[name] = pd.Series(component(columns), index, name=name)
        return curves

    @property
    def coef_path(self) -> pd.DataFrame:
        """The standard deviation of each term's penalised part, by row of `path`."""
        names = self._sample.spec.terms
        table = np.zeros((len(self._spreads), len(names)))
        for row, spreads in zip(table, self._spreads, strict=True):
            row[list(spreads)] = list(spreads.values())
        return pd.DataFrame(table, columns=names, copy=False)

    def _refit_at(self, changes: dict[str, Any]) -> Self:
        # An average's fits each have their own lam, which a refit would make equal.
        return self if changes["lam"] == self.lam else super()._refit_at(changes)

    def _grid(self, term: int) -> tuple[Floats, pd.Index]:
        """The term's columns where its curve is reported, and the labels there."""
        spec = self._sample.spec
        if coding := spec.coding(term):
            return coding[1].toarray(), pd.Index(coding[0], name=spec.terms[term])
        columns = self._sample.matrix(spec.columns_of(np.array([term])))
        if columns.shape[1] > 1:
            return columns, self._sample.index.copy()
        values = np.unique(columns)
        return values[:, None], pd.Index(values, name=spec.terms[term])

    def _table(self) -> tuple[str, pd.DataFrame]:
        parts = self._predictor.parts(self._sample.matrix(self._predictor.columns))
        squares = np.square(parts / (np.abs(parts).max(initial=0) or 1))
        variances = weights_of(self._sample) @ squares
        table = {
            "Shape": [self._shape(each) for each in self._components],
            "df": [each.df for each in self._components],
            "Share": variances / (variances.sum() or 1),
            "Slope": [
                each.slopes[0] if self._shape(each) == "linear" else np.nan
                for each in self._components
            ],
        }
        frame = pd.DataFrame(table, self.selected)
        frame = frame.sort_values("Share", ascending=False, kind="stable")
        return "Selected terms, by their share of the fit's variance", frame

    def _shape(self, component: Component) -> str:
        if self._sample.spec.categorical[component.term]:
            return "factor"
        if component.knots.size:
            return "nonlinear"
        return "linear" if component.slopes.size == 1 else "basis"

    def _pack(self) -> State:
        return {
            "intercept": self.intercept,
            "components": [vars(each) for each in self._components],
            "spreads": self._spreads,
        }
