"""The behaviour that the results of all four formula functions share."""

from abc import ABC, abstractmethod
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_choice, check_count, check_number, check_seed
from sparsefit._record import Record
from sparsefit._runtime import Workers, warn
from sparsefit._storage import State, stamp, unstamp
from sparsefit.families import family_of
from sparsefit.formula import Sample
from sparsefit.formula.spec import NewRows
from sparsefit.inference.halves import fit_halves, frequencies
from sparsefit.inference.refit import statsmodels_fit
from sparsefit.inference.splitting import multi_split
from sparsefit.plots.fits import draw
from sparsefit.results.predictor import Predictor
from sparsefit.results.summary import Summary, number


class Result(ABC):
    """A fitted model.

    It keeps the rows and columns that it was fitted on, and so does its pickle.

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

    _predictor: Predictor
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
        """The fit at each row of `path`."""

    @property
    def selected(self) -> list[str]:
        """The terms in the model, in formula order."""
        return self._predictor.selected

    @property
    def path(self) -> pd.DataFrame:
        """The candidates that were compared, a row each, with one marked `chosen`."""
        return pd.DataFrame(self._record.path, copy=True)

    @property
    def fittedvalues(self) -> Any:
        """The fitted means of the rows used, as `predict` gives them."""
        mean = self._family.mean(self._eta)
        return self._predictor.labelled(mean, self._sample.index.copy())

    @property
    def resid(self) -> Any:
        """The response minus `fittedvalues`; for survival, martingale residuals."""
        residuals = self._family.residuals(self._sample, self._eta)
        return self._predictor.labelled(residuals, self._sample.index.copy())

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        times: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict each row of `data`, with NaN where a value that it needs is missing.

        Parameters
        ----------
        data : DataFrame, optional
            Needs only the variables of the selected terms, and of the offset. By
            default, the rows of the fit.
        which : {"mean", "linear", "terms", "class", "survival"}
            The response's mean, the linear predictor, or a DataFrame of the selected
            terms' parts, which add up to the latter with the intercept and the offset.
            Several classes have a column each, and "class" is the likeliest. In a Cox
            model the mean is the relative risk, and "survival" has a column per time.
        offset : array, optional
            The new rows' offset, if the fit was given its own as an array.
        times : array, optional
            For survival curves. By default, the times of the fit's events.
        """
        if data is not None:
            return self._predictor.predict(data, which, offset, times)
        if offset is not None:
            raise ValueError("offset belongs to new rows. Pass data with it.")
        sample = self._sample
        matrix = sample.matrix(self._predictor.columns)
        rows = NewRows(matrix, sample.offset, sample.index.copy())
        return self._predictor.apply(rows, which, sample.strata, times)

    def at(
        self,
        *,
        lam: float | None = None,
        nu: float | None = None,
        l1_ratio: float | None = None,
    ) -> Self:
        """The same model at other tuning values. One left out keeps its value."""
        changes = {"lam": self.lam if lam is None else check_number("lam", lam, 0)}
        for name, given in ("nu", nu), ("l1_ratio", l1_ratio):
            if (own := getattr(self, name)) is not None:
                changes[name] = own if given is None else check_number(name, given, 0)
            elif given is not None:
                raise ValueError(f"{self._record.model} has no {name}. Leave it out.")
        return self._refit_at(changes)._announce()

    def to_statsmodels(self) -> Any:
        """The unpenalised statsmodels fit on the selected columns.

        Its p-values ignore that the same data chose the columns; see `inference`.
        """
        return statsmodels_fit(self._sample, self._fitted_columns, self._family)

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
        halves = fit_halves(self._sample, self._record, n_splits, seed, workers)
        shares = frequencies(self._sample, halves)
        return shares.sort_values(ascending=False, kind="stable")

    def inference(
        self,
        *,
        alpha: float = 0.05,
        by: str = "term",
        n_splits: int = 50,
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """P-values and confidence intervals that allow for the selection.

        The model selects on half of the rows and is tested on the other half, many
        times over. See Meinshausen, Meier and Bühlmann, "P-values for high-dimensional
        regression".

        Parameters
        ----------
        alpha : float
            All the intervals hold together with probability at least 1 - alpha.
        by : {"term", "coefficient"}
            Whether a term of several columns is tested whole, or column by column.
        n_splits, random_state, n_jobs, progress
            As in `stability`.

        Returns
        -------
        DataFrame
            A row for every term or coefficient, the most significant first. `pvalue` is
            adjusted for the family-wise error of the whole table. `estimate` is the
            median of the held-out estimates, and `lower` and `upper` bound it; they
            are NaN for a curve or several columns. `frequency` is as in `stability`.

        Examples
        --------
        >>> import sparsefit as sf
        >>> fit = sf.subbotin_glm("lpsa ~ .", sf.datasets.load_prostate())
        >>> table = fit.inference(n_splits=10)
        >>> table.index[0], bool(table.loc["lcavol", "lower"] > 0)
        ('lcavol', True)
        """
        alpha = check_number("alpha", alpha, 0, 1, strict=True)
        by_term = check_choice("by", by, ["term", "coefficient"]) == "term"
        n_splits, seed = check_count("n_splits", n_splits, 2), check_seed(random_state)
        if self._record.additive:
            check_choice("by", by, ["term"], "with sramlet, whose terms are curves")
        sample, record, workers = self._sample, self._record, Workers(n_jobs, progress)
        halves = fit_halves(sample, record, n_splits, seed, workers)
        return multi_split(sample, record, halves, seed, alpha, by_term, workers)

    def plot(
        self, kind: str | None = None, ax: Any = None, *, terms: Any = None
    ) -> Any:
        """Draw the fit with matplotlib.

        Parameters
        ----------
        kind : {"criterion", "path", "residuals", "components"}, optional
            The criterion with the chosen point, the coefficients along the path, the
            residuals against the fitted values, or each term's part of the fit with its
            partial residuals. The default is the last for `sramlet`, else the first.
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
        return Summary(record.title, self._facts(), *self._table(), tuple(notes))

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
        sample, record = Sample.unpack(own.pop("sample")), Record(**own.pop("record"))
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

    @cached_property
    def _eta(self) -> Floats:
        return self._predictor.on(self._sample)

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
        if gaussian and record.null_deviance > 0:
            facts["R-squared"] = number(
                round(1 - self.deviance / record.null_deviance, 6)
            )
            if sample.kept.any():
                facts["R-squared"] += " (beyond the kept terms)"
        facts["Converged"] = "yes" if self.converged else "no"
        return facts
