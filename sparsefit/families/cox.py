"""Survival times under proportional hazards. The mean is the relative risk."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._storage import State
from sparsefit.families._partial import PartialLoss
from sparsefit.families.base import Family, weights_of
from sparsefit.families.poisson import MOST_EXPONENT
from sparsefit.formula import Sample


class Cox(Family):
    name, link_name, kind = "cox", "log", "events"
    plain, residual_name = False, "martingale residual"
    has_intervals = False
    separated = "earlier events from the rows at risk (a monotone likelihood)"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MOST_EXPONENT))

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def check(self, name: str, y: Floats) -> None:
        if not y.any():
            raise ValueError(
                f"The event {name} is 0 in every row, so there are no events to fit. "
                "Code an event as 1, and a censored time as 0."
            )

    def on_boundary(self, y: Floats) -> Mask:
        return np.ones(len(y), dtype=bool)

    def shuffle(self, sample: Sample, rng: np.random.Generator) -> Indices:
        order = rng.permutation(sample.nobs)
        return order[np.lexsort((_strata(sample)[order], sample.y[order]))]

    def loss_of(self, sample: Sample) -> PartialLoss:
        _, times, entry, last = _steps(sample)
        return PartialLoss(sample.y, weights_of(sample), entry, last, np.isinf(times))

    def log_likelihood(self, sample: Sample, eta: Floats, dispersion: float) -> float:
        loss = self.loss_of(sample)
        return float(-loss.deviances(eta[None])[0] / 2 - loss.saturated)

    def residuals(self, sample: Sample, eta: Floats) -> Floats:
        return self.loss_of(sample).derivatives(eta)[0] / weights_of(sample)

    def held_out(
        self,
        sample: Sample,
        split: tuple[Indices, Indices],
        predict: Callable[[Sample], Floats],
    ) -> Floats:
        """What the test rows add to the others' deviance, as they share risk sets.

        See Verweij and van Houwelingen, "Cross-validation in survival analysis".
        """
        both, train = sample.take(np.concatenate(split)), sample.take(split[0])
        etas = predict(both)
        return self.deviances(both, etas) - self.deviances(train, etas[:, : train.nobs])

    def baseline(self, sample: Sample, eta: Floats) -> State:
        strata, times, _, _ = _steps(sample)
        hazards = self.loss_of(sample).hazards(eta)
        return {"strata": strata, "times": times, "hazards": hazards, "at": eta.max()}

    def survival(
        self, baseline: State, eta: Floats, strata: Indices | None, times: Floats
    ) -> Floats:
        strata = np.zeros(len(eta), np.intp) if strata is None else strata
        hazards = np.full((len(eta), len(times)), np.nan)
        for stratum in np.unique(strata[strata >= 0]):
            if not (own := baseline["strata"] == stratum).any():
                raise ValueError(
                    "The fit has no baseline hazard for a combination of strata in "
                    "these rows, since no training row had it."
                )
            steps = np.searchsorted(baseline["times"][own], times, side="right") - 1
            hazards[strata == stratum] = baseline["hazards"][own][steps]
        return np.exp(-hazards * self.mean(eta - baseline["at"])[:, None])

    def describe(self, sample: Sample, sigma: float, source: str) -> dict[str, str]:
        count = len(np.unique(_strata(sample)))
        return {
            "Events": f"{sample.y.sum():,.0f}" + f", in {count:,} strata" * (count > 1)
        }

    def tabulate(self, params: Any) -> pd.DataFrame:
        ratios = self.mean(params.to_numpy())
        return params.to_frame("Estimate").assign(**{"Hazard ratio": ratios})

    def refit(self, sample: Sample, endog: Any, exog: Any) -> Any:
        from statsmodels.duration.hazard_regression import PHReg

        if sample.weights is not None:
            raise ValueError("statsmodels' PHReg takes no weights. Use at(lam=0).")
        assert sample.times is not None
        start, stop = sample.times.T
        # PHReg has a row at risk at its entry, and Surv() only after it.
        entry = None if np.isinf(start[0]) else np.nextafter(start, np.inf)
        times = pd.Series(stop, endog.index, name="time")
        return PHReg(
            times, exog, sample.y, entry, sample.strata, sample.offset, "efron"
        ).fit()


def _strata(sample: Sample) -> Indices:
    return np.zeros(sample.nobs, np.intp) if sample.strata is None else sample.strata


def _steps(sample: Sample) -> tuple[Indices, Floats, Indices, Indices]:
    """The steps' strata and times, and the last step before each entry and exit."""
    assert sample.times is not None
    times, ranks = np.unique(np.append(sample.times, -np.inf), return_inverse=True)
    firsts = _strata(sample) * len(times)
    keys = firsts + ranks[:-1].reshape(-1, 2).T
    steps = np.union1d(firsts, keys[1, sample.y > 0])
    entry, last = np.searchsorted(steps, keys, side="right") - 1
    return steps // len(times), times[steps % len(times)], entry, last
