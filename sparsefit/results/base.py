"""The behaviour that the results of all the formula functions share."""

from abc import abstractmethod
from contextlib import nullcontext, suppress
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._options import (
    check_choice,
    check_count,
    check_number,
    check_seed,
    refuse_unused,
)
from sparsefit._record import Record
from sparsefit._runtime import Workers, warn
from sparsefit._storage import State, stamp, unstamp
from sparsefit.criteria.cv import make_splits
from sparsefit.families import family_of
from sparsefit.formula import Sample
from sparsefit.formula.operations import export_spec
from sparsefit.formula.outline import Outline
from sparsefit.formula.spec import NewRows
from sparsefit.formula.unseen import level_shares
from sparsefit.inference.folds import FEW_ROWS, Split, fit_folds
from sparsefit.inference.full import NoFullFitError, full_fit
from sparsefit.inference.halves import fit_halves, frequencies
from sparsefit.inference.refit import statsmodels_fit
from sparsefit.inference.splitting import multi_split
from sparsefit.plots.fits import draw
from sparsefit.results.digest import digest
from sparsefit.results.intervals import Intervals
from sparsefit.results.measures import Measures
from sparsefit.results.model import Model
from sparsefit.results.model_file import save
from sparsefit.results.predictor import Predictor
from sparsefit.results.summary import MOST_ROWS, Summary, number

SPLITS = 50
LAZY = "predict(data) gives the fitted values, lazily."


class Result(Model, Measures):
    """A fitted model: what every regression function but `lasso_path` returns.

    It keeps the rows and columns that it was fitted on, and so does its pickle. A fit
    to a Dask DataFrame keeps none, and refuses what would need them.

    Attributes
    ----------
    df : float
        The effective degrees of freedom, intercept included.
    sigma : float
        The noise level: the square root of the dispersion.
    lam, nu, s, l1_ratio : float or None
        The tuning values of the chosen fit; None where the model has no such value.
    deviance : float
        The weighted residual sum of squares, or the family's deviance.
    nobs : int
        The number of rows used.
    converged : bool
        Whether every fit that was compared met its optimality conditions.
    """

    lam: Any

    def __init__(self, sample: Sample, record: Record) -> None:
        self._sample, self._record = sample, record
        self._family = family_of(record)
        self.df, self.sigma, self.deviance = record.df, record.sigma, record.deviance
        self.lam, self.nu, self.s = record.lam, record.nu, record.s
        self.l1_ratio = record.l1_ratio
        self.nobs, self.converged = sample.nobs, record.converged

    @abstractmethod
    def _table(self) -> tuple[str, pd.DataFrame]:
        """The summary's caption and table."""

    @abstractmethod
    def _pack(self) -> State:
        """The constructor's arguments after the first two, in plain form."""

    @property
    @abstractmethod
    def coef_path(self) -> pd.DataFrame:
        """The coefficients at each row of `path`, or each term's standard deviation."""

    @property
    def path(self) -> pd.DataFrame:
        """The candidates that were compared, a row each.

        The columns are ``lam``; ``nu`` or ``l1_ratio`` if several were tried;
        ``n_selected``, ``df``, ``deviance`` and ``criterion``; and ``chosen``, which
        marks one row. Some functions add their own, and "cv1se" adds ``se``.
        """
        return pd.DataFrame(self._record.path, copy=True)

    @property
    def fittedvalues(self) -> Any:
        """The fitted means, on the index of the rows used."""
        self._sample.with_rows("fittedvalues", LAZY)
        mean = self._family.mean(self._eta)
        return self._predictor.labelled(mean, self._sample.index.copy())

    @property
    def resid(self) -> Any:
        """The response minus `fittedvalues`; for survival, martingale residuals."""
        sample = self._sample.with_rows("resid", LAZY)
        residuals = self._family.residuals(sample, self._eta)
        return self._predictor.labelled(residuals, self._sample.index.copy())

    def save(self, path: Any) -> None:
        """Write a file of JSON for `sparsefit.load`, with no rows and no code in it.

        For the prediction intervals it fits the model again on folds, if that is not
        done yet. A term that needs code, such as a function of your own, is refused.
        """
        formula, intervals = export_spec(self._sample.spec), None
        try:
            if self._family.has_intervals and not isinstance(self._sample, Outline):
                intervals = self._intervals
        except ValueError as error:
            warn(f"The file will have no prediction intervals. {error}")
        save(path, self, formula, intervals, self.summary())

    def at(
        self,
        *,
        lam: float | None = None,
        nu: float | None = None,
        l1_ratio: float | None = None,
    ) -> Self:
        """The same model at other tuning values. One left out keeps its value."""
        self._sample.with_rows("at()", "Read coef_path, or fit again with lam=.")
        changes = {"lam": self.lam if lam is None else check_number("lam", lam, 0)}
        for name, given in ("nu", nu), ("l1_ratio", l1_ratio):
            if (own := getattr(self, name)) is not None:
                changes[name] = own if given is None else check_number(name, given, 0)
            elif given is not None:
                raise ValueError(f"{self._record.model} has no {name}. Leave it out.")
        return self._refit_at(changes)._announce()

    def to_statsmodels(self) -> Any:
        """The unpenalised statsmodels fit on the selected columns.

        Its p-values ignore that the same data chose the columns; see `inference`. Its
        ``predict`` takes those columns, not a table. Lines stand in for any curves.
        """
        sample = self._sample.with_rows("to_statsmodels()")
        return statsmodels_fit(sample, self._fitted_columns, self._family)

    def stability(
        self,
        *,
        n_splits: int = 100,
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """How often each term is selected when the fit is repeated on half the rows.

        Parameters
        ----------
        n_splits : int
            The number of random halves. Each is tuned afresh, with the fit's options.
        random_state, n_jobs : int, optional
            The seed of the halves, and how many are fitted at once.
        progress : bool, optional
            Whether to show a progress bar. By default, only long work has one.

        Returns
        -------
        Series
            A frequency from 0 to 1 for every term, the largest first.

        Examples
        --------
        >>> import sparsefit as sf
        >>> fit = sf.subbotin_glm("lpsa ~ .", sf.datasets.load_prostate())
        >>> fit.stability(n_splits=10).head(1).to_dict()
        {'lcavol': 1.0}
        """
        n_splits, seed = check_count("n_splits", n_splits, 2), check_seed(random_state)
        workers = Workers(n_jobs, progress)
        sample = self._sample.with_rows("stability()")
        halves = fit_halves(sample, self._record, n_splits, seed, workers)
        shares = frequencies(sample, halves)
        return shares.sort_values(ascending=False, kind="stable")

    def inference(
        self,
        *,
        alpha: float = 0.05,
        by: str = "term",
        method: str = "auto",
        n_splits: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """P-values and confidence intervals that the selection does not bias.

        Parameters
        ----------
        alpha : float
            All the intervals hold together with probability at least 1 - alpha.
        by : {"term", "coefficient"}
            Whether a term of several columns is tested whole, or column by column.
        method : {"auto", "full", "split"}
            "full" tests in the unpenalised fit of all the terms. "split" selects on
            half of the rows and tests on the others, many times over. "auto" is "full"
            where the rows suffice, unless `n_splits` is given.
        n_splits, random_state, n_jobs, progress
            As in `stability`. There are 50 splits by default.

        Returns
        -------
        DataFrame
            A row for every term or coefficient, the most significant first. `pvalue` is
            adjusted for the family-wise error of the whole table. `estimate` is not
            penalised, and `lower` and `upper` bound it; they are NaN for a curve or
            several columns. `frequency` is as in `stability`, and NaN without splits.
            The header and ``attrs["method"]`` name the method.

        Examples
        --------
        >>> import sparsefit as sf
        >>> table = sf.sbite("lpsa ~ .", sf.datasets.load_prostate()).inference()
        >>> table.attrs["method"], table.index[0]
        ('full', 'lcavol')
        """
        sample, record = self._sample.with_rows("inference()"), self._record
        workers = Workers(n_jobs, progress)
        alpha = check_number("alpha", alpha, 0, 1, strict=True)
        by_term = check_choice("by", by, ["term", "coefficient"]) == "term"
        if record.additive:
            check_choice("by", by, ["term"], f"with {record.model}'s curves")
        if check_choice("method", method, ["auto", "full", "split"]) == "full":
            refuse_unused("with method='full'", n_splits=n_splits)
        table, seed, auto = None, check_seed(random_state), method == "auto"
        if method != "split" and n_splits is None:
            with suppress(NoFullFitError) if auto else nullcontext():
                table = full_fit(sample, record, seed, alpha, by_term, wary=auto)
        method = "split" if table is None else "full"
        if table is None:
            count = check_count("n_splits", SPLITS if n_splits is None else n_splits, 2)
            halves = fit_halves(sample, record, count, seed, workers)
            table = multi_split(sample, record, halves, seed, alpha, by_term, workers)
        table.attrs["method"], table.columns.name = method, f"method: {method}"
        return table

    def plot(
        self, kind: str | None = None, ax: Any = None, *, terms: Any = None
    ) -> Any:
        """Draw the fit with matplotlib.

        Parameters
        ----------
        kind : str, optional
            "criterion", with the chosen point; "path", of the coefficients;
            "coefficients", the largest effects; "residuals", against the fitted values;
            "qq", their quantiles; or "components", each term's part of the fit. The
            default is the last for a model with curves, else the first.
        ax : Axes, optional
            Where to draw; for "components", one for each term. By default a new figure.
        terms : str or list of str, optional
            The selected terms that "components" shows. By default the 12 largest.

        Returns
        -------
        Axes
            For "components", an array of them, unless `ax` is a single one.

        Examples
        --------
        >>> import sparsefit as sf
        >>> from matplotlib.figure import Figure
        >>> fit = sf.sbite("lpsa ~ .", sf.datasets.load_prostate())
        >>> fit.plot("residuals", Figure().subplots()).get_ylabel()
        'residual'
        """
        return draw(self, kind, ax, terms)

    def summary(self) -> Summary:
        """A report that prints as text, and as HTML in a notebook."""
        sample, record = self._sample, self._record
        notes = dict.fromkeys((*record.warnings, *record.notes, *sample.notes))
        caption, table = self._table()
        short = digest(self._predictor, sample) if len(table) > MOST_ROWS else None
        return Summary(record.title, self._facts(), caption, table, tuple(notes), short)

    def __repr__(self) -> str:
        return (
            f"<{self._record.model} fit of {self._sample.spec.response}: "
            f"{self._share()}, df {number(self.df)}. See summary().>"
        )

    def __getstate__(self) -> State:
        record = {
            each.name: getattr(self._record, each.name) for each in fields(Record)
        }
        return stamp({"sample": self._sample.pack(), "record": record, **self._pack()})

    def __setstate__(self, state: State) -> None:
        own = unstamp(state)
        kind = Sample if "y" in own["sample"] else Outline
        sample, record = kind.unpack(own.pop("sample")), Record(**own.pop("record"))
        type(self).__init__(self, sample, record, **own)

    def _announce(self) -> Self:
        """Copy the caller's columns and issue the warnings. Resampling skips this."""
        self._sample = self._sample.detached()
        for message in self._record.warnings:
            warn(message)
        return self

    def _refit_at(self, changes: dict[str, Any]) -> Self:
        return self._record.refit(self._sample, **changes)

    @property
    def _fitted_columns(self) -> Indices:
        """The columns that an unpenalised refit uses."""
        return self._predictor.columns

    def _on_own_rows(self, model: Predictor, which: str, times: Any) -> Any:
        sample = self._sample.with_rows("predict() without data", LAZY)
        rows = NewRows(sample.stored(model.columns), sample.offset, sample.index.copy())
        return model.apply(rows, which, sample.strata, times)

    def _splits(self, seed: int) -> list[Split]:
        """The user's folds, which may keep dependent rows together, or random ones."""
        if not isinstance(folds := self._record.options.get("cv"), list):
            folds = min(self.nobs, 10) if self.nobs <= FEW_ROWS else 5
        return make_splits(folds, self._sample, self._family, seed)

    @cached_property
    def _intervals(self) -> Intervals:
        sample = self._sample.with_rows("A prediction interval")
        folds = fit_folds(sample, self._record, self._splits(0), Workers())
        return Intervals.of(sample, self._family, folds)

    @cached_property
    def _shares(self) -> dict[int, Floats]:
        sample = self._sample
        return sample.shares if isinstance(sample, Outline) else level_shares(sample)

    def _share(self) -> str:
        return (
            f"{len(self._predictor.terms):,} of {len(self._sample.spec.terms):,} terms"
        )

    def _choice(self) -> dict[str, str]:
        """The summary's lines on how the fit was chosen."""
        tuning = {
            "lam": self.lam,
            "nu": self.nu,
            "s": self.s,
            "l1_ratio": self.l1_ratio,
        }
        values = [f"{k} = {number(v)}" for k, v in tuning.items() if v is not None]
        return {"Rule": self._record.rule, "Chosen": ", ".join(values)}

    def _facts(self) -> dict[str, str]:
        sample, record, spec = self._sample, self._record, self._sample.spec
        gaussian = self._family.least_squares
        facts = {"Formula": spec.formula}
        if not gaussian:
            facts["Family"] = record.family
            if spec.positive is not None:
                facts["Family"] += f", with {spec.response} = {spec.positive} as 1"
        facts["Rows"] = f"{self.nobs:,} used, {sample.dropped:,} dropped"
        if not isinstance(sample, Outline):
            quartiles = np.percentile(self.resid, [0, 25, 50, 75, 100])
            labels = "min", "1Q", "median", "3Q", "max"
            facts["Residuals"] = ", ".join(
                f"{label} {value:.3g}"
                for label, value in zip(labels, quartiles, strict=True)
            )
        facts |= self._choice()
        facts |= self._family.describe(sample, self.sigma, record.sigma_source)
        if not gaussian:
            null = number(record.null_deviance)
            facts["Deviance"] = f"{number(self.deviance)} (null deviance {null})"
        facts["Size"] = f"{self._share()}, {number(self.df)} degrees of freedom"
        if gaussian and np.isfinite(self.rsquared):
            facts["R-squared"] = number(round(self.rsquared, 6))
        facts["Converged"] = "yes" if self.converged else "no"
        return facts
