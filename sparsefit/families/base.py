"""What the rest of the package asks of a family of responses."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._storage import State
from sparsefit.columns._store import Columns
from sparsefit.engine._loss import Loss
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.problem import Problem
from sparsefit.formula import Sample


class Family(ABC):
    """A likelihood and its link. It holds no rows.

    With several classes, linear predictors and means have a last axis for those.
    """

    name: str
    link_name: str
    known_dispersion = True
    """Whether the dispersion is 1, and not estimated."""
    least_squares = False
    """Whether the deviance is a residual sum of squares."""
    kind = "numbers"
    """How the response is read: "numbers", "binary", "classes" or "events"."""
    plain = True
    """Whether each row has one mean of its own, and nothing else is estimated."""
    has_intervals = True
    """Whether the response is an amount or a count, which an interval can hold."""
    residual_name = "Pearson residual"
    separated = "values"
    """What terms separate if the likelihood has no finite maximum."""

    @property
    def takes_levels(self) -> bool:
        """Whether the response is a class."""
        return self.kind in ("binary", "classes")

    @property
    def state(self) -> dict[str, float]:
        """The family's own parameters, which are its constructor's arguments."""
        return {}

    def tuned(self, sample: Sample, eta: Floats) -> "Family":
        """The family whose `state` is likeliest, given a linear predictor."""
        return self

    def calibrated(self) -> "Family":
        """The variant in which a block's scores are independent under the null fit."""
        return self

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse of the link."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The response's variance over the dispersion."""

    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`; this is it for a canonical link."""
        return self.variance(self.mean(eta))

    def loss(self, y: Floats, weights: Floats) -> Loss:
        """The deviance and its derivatives in the linear predictor."""
        raise NotImplementedError(f"The {self.name} family needs a whole sample.")

    def outcomes(self, sample: Sample) -> list[tuple[Floats, Floats]] | None:
        """If the weights count trials: each outcome of a row, and how many had it."""
        if not self.known_dispersion or sample.weights is None or (sample.y % 1).any():
            return None
        return [(sample.y, sample.weights)] if sample.weights.max() > 1 else None

    def events(self, sample: Sample) -> float:
        """The total count, if each counted event is an observation in its own right."""
        return 0.0

    def loss_of(self, sample: Sample) -> Loss:
        """The same, for a family that needs more than the response and the weights."""
        return self.loss(sample.y, weights_of(sample))

    def residuals(self, sample: Sample, eta: Floats) -> Floats:
        return sample.y - self.mean(eta)

    def per_class(self, problem: Problem, theta: Floats) -> Floats:
        """Rows of the problem's coefficients by column, and then by class if any."""
        return theta

    def baseline(self, sample: Sample, eta: Floats) -> State | None:
        """What `survival` needs of the training rows, in a family that has it."""
        return None

    def survival(
        self, baseline: State, eta: Floats, strata: Indices | None, times: Floats
    ) -> Floats:
        """Each row's chance to last beyond each time."""
        raise NotImplementedError

    def describe(self, sample: Sample, sigma: float, source: str) -> dict[str, str]:
        """The summary's lines on the family's own quantities."""
        return {"Dispersion": f"{sigma**2:.4g} ({source})"}

    def tabulate(self, params: Any) -> pd.DataFrame:
        """Parameters as the summary's table."""
        return params.to_frame("Estimate")

    def steady(self, y: Floats) -> Floats:
        """The response on a scale where its spread is even."""
        return y

    def unsteady(self, values: Floats) -> Floats:
        """The inverse of `steady`, within the range of the response."""
        return values

    def log_likelihood(self, sample: Sample, eta: Floats, dispersion: float) -> float:
        """As statsmodels has it, constants included."""
        mean, weights = self.mean(eta), weights_of(sample)
        return float(
            self.statsmodels_family().loglike(sample.y, mean, weights, scale=dispersion)
        )

    def law(self, mean: Floats, precision: Floats) -> Any:
        """SciPy's distribution of the response times its weight over the dispersion."""
        raise ValueError(
            f"With family={self.name!r} a row has no distribution of its own to take "
            "quantiles of. Use plot('residuals')."
        )

    def information(self, sample: Sample) -> int:
        """How many rows tell of the coefficients: the events, or the rarest class."""
        if not self.takes_levels:
            return int(np.count_nonzero(sample.y))
        classes = np.arange(len(sample.spec.classes or (0, 1)))
        # A proportion has some of both its classes.
        return int((np.abs(sample.y[:, None] - classes) < 1).sum(axis=0).min())

    def guess(self, y: Floats) -> Floats:
        """A finite linear predictor from which to seek the null fit."""
        return np.zeros(len(y))

    def check(self, name: str, y: Floats) -> None:  # noqa: B027
        """Refuse a response that the family cannot have."""

    def on_boundary(self, y: Floats) -> Mask:
        """The rows that only an infinite linear predictor fits."""
        return np.zeros(len(y), dtype=bool)

    def overdispersion(self, y: Floats) -> tuple[str, str] | None:
        """A word for the response and some advice, if it can be overdispersed."""
        return None

    def shuffle(self, sample: Sample, rng: np.random.Generator) -> Indices:
        """A random order of the rows, such that dealing them out makes alike parts."""
        return rng.permutation(sample.nobs)

    def statsmodels_family(self) -> Any:
        raise ValueError(f"statsmodels has no refit for family={self.name!r}.")

    def statsmodels(self, sample: Sample, endog: Any, exog: Any) -> Any:
        """The unpenalised statsmodels model, with the sample's weights and offset."""
        from statsmodels.genmod.generalized_linear_model import GLM

        kind = self.statsmodels_family()
        return GLM(endog, exog, kind, offset=sample.offset, var_weights=sample.weights)

    def refit(self, sample: Sample, endog: Any, exog: Any) -> Any:
        """That model's fit."""
        model = self.statsmodels(sample, endog, exog)
        return model.fit() if self.known_dispersion else model.fit(scale="X2")

    def pose(
        self, sample: Sample, store: Columns, starts: Indices, n_free: int
    ) -> Problem:
        """The engine's problem, on blocks that are orthonormal under the weights."""
        weights = weights_of(sample)
        offset = np.zeros(sample.nobs) if sample.offset is None else sample.offset
        mean = np.full(sample.nobs, weights @ sample.y / weights.sum())
        loss, guess = self.loss_of(sample), self.guess(mean)
        return Likelihood(store, starts, n_free, loss, weights, offset, guess)

    def ridge_scale(self, sample: Sample) -> float:
        """What glmnet divides the ridge penalty by, on columns of norm 1."""
        return float(weights_of(sample).sum() ** 0.5)

    def deviances(self, sample: Sample, etas: Floats) -> Floats:
        """A sample's deviance under each row of linear predictors."""
        return self.loss_of(sample).deviances(etas)

    def held_out(
        self,
        sample: Sample,
        split: tuple[Indices, Indices],
        predict: Callable[[Sample], Floats],
    ) -> Floats:
        """The deviance of a split's test rows, under some fits to the others."""
        test = sample.take(split[1])
        return self.deviances(test, predict(test))


def weights_of(sample: Sample) -> Floats:
    return np.ones(sample.nobs) if sample.weights is None else sample.weights
