"""What a result and a loaded model share: predictions, with their intervals."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats
from sparsefit._options import check_choice, check_number, refuse_unused
from sparsefit.formula.unseen import opened
from sparsefit.partitions import lazy
from sparsefit.results.intervals import Intervals
from sparsefit.results.predictor import Predictor
from sparsefit.tables.table import is_dask

LEVEL = 0.95


class Model(ABC):
    """A predictor, with what it needs for intervals and for unseen levels."""

    _predictor: Predictor

    @property
    @abstractmethod
    def _intervals(self) -> Intervals: ...

    @property
    @abstractmethod
    def _shares(self) -> dict[int, Floats]:
        """How the training rows divide among each factor's levels."""

    @abstractmethod
    def _on_own_rows(self, model: Predictor, which: str, times: Any) -> Any: ...

    @property
    def selected(self) -> list[str]:
        """The terms in the model, in formula order."""
        return self._predictor.selected

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        times: Any = None,
        interval: str | None = None,
        level: float = LEVEL,
        unseen: str = "raise",
    ) -> Any:
        """Predict each row of `data`, with NaN where a value that it needs is missing.

        Parameters
        ----------
        data : DataFrame, optional
            Needs only the variables of the selected terms, and of the offset. By
            default, the rows of the fit. For a Dask DataFrame the result is lazy.
        which : {"mean", "linear", "terms", "class", "survival"}
            The response's mean, the linear predictor, or a DataFrame of the selected
            terms' parts, which add up to the latter with the intercept and the offset.
            Several classes have a column each, and "class" is the likeliest. In a Cox
            model the mean is the relative risk, and "survival" has a column per time.
        offset : array, optional
            The new rows' offset, if the fit was given its own as an array.
        times : array, optional
            For survival curves. By default, the times of the fit's events.
        interval : {None, "prediction"}
            With "prediction", a DataFrame of `mean`, `lower` and `upper`. The first
            such call fits the model again on folds, to learn its errors.
        level : float
            The share of new responses that should fall within their intervals.
        unseen : {"raise", "nan", "average"}
            What a new level of a factor gives: an error, NaN, or the levels' average
            effect over the rows of the fit.

        Examples
        --------
        >>> import sparsefit as sf
        >>> prostate = sf.datasets.load_prostate()
        >>> fit = sf.sbite("lpsa ~ .", prostate[:90])
        >>> list(fit.predict(prostate[90:], interval="prediction", level=0.9))
        ['mean', 'lower', 'upper']
        """
        if is_dask(data):
            options = {"times": times, "interval": interval, "level": level}
            return self._lazily(data, offset, which=which, unseen=unseen, **options)
        spec, family = self._predictor.spec, self._predictor.family
        if check_choice("unseen", unseen, ["raise", "nan", "average"]) != "raise":
            spec = opened(spec, self._shares, average=unseen == "average")
        if data is None and offset is not None:
            raise ValueError("offset belongs to new rows. Pass data with it.")

        def under(model: Predictor) -> Any:
            if data is None:
                return self._on_own_rows(model, which, times)
            model = model if model.spec is spec else replace(model, spec=spec)
            return model.predict(data, which, offset, times)

        level = check_number("level", level, 0, 1, strict=True)
        if interval is None:
            given = None if level == LEVEL else level
            refuse_unused("unless interval='prediction'", level=given)
            return under(self._predictor)
        check_choice("interval", interval, ["prediction"])
        check_choice("which", which, ["mean"], "with an interval")
        if not family.has_intervals:
            raise ValueError(
                "A prediction interval needs a continuous or count response, which "
                f"family={family.name!r} does not have. Predict its probabilities."
            )
        mean = under(self._predictor)
        lower, upper = self._intervals.bounds(
            family, mean.to_numpy(), lambda model: np.asarray(under(model)), level
        )
        table = {"mean": mean.to_numpy(), "lower": lower, "upper": upper}
        return pd.DataFrame(table, mean.index)

    def _lazily(self, data: Any, offset: Any, **options: Any) -> Any:
        """The same for a Dask DataFrame, whose workers get the model but no rows."""
        data, given = lazy.with_columns(data, offset=offset)
        own = self._predictor
        wanted = options["interval"] == "prediction" and own.family.has_intervals
        intervals = self._intervals if wanted else Intervals([], [])
        shares = {} if options["unseen"] == "raise" else self._shares
        terms = {t for each in (own, *intervals.models) if each for t in each.terms}
        names = lazy.variables(own.spec, terms) | {str(given["offset"])}
        function = partial(
            _Portable(own, intervals, shares).predict, **given, **options
        )
        return lazy.map_rows(function, data, names, len(own.columns))


class _Portable(Model):
    def __init__(
        self, predictor: Predictor, intervals: Intervals, shares: dict[int, Floats]
    ) -> None:
        self._predictor, self._parts = predictor, (intervals, shares)

    @property
    def _intervals(self) -> Intervals:
        return self._parts[0]

    @property
    def _shares(self) -> dict[int, Floats]:
        return self._parts[1]

    def _on_own_rows(self, model: Predictor, which: str, times: Any) -> Any:
        raise NotImplementedError("It is always given rows.")
