"""What the rest of the package asks of a family of responses."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit.columns._store import Columns
from sparsefit.engine._loss import Loss
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.problem import Problem
from sparsefit.formula import Sample


class Family(ABC):
    """A likelihood and its link. It holds no data."""

    name: str
    link_name: str
    known_dispersion = True
    """Whether the dispersion is 1, and not estimated."""
    least_squares = False
    """Whether the deviance is a residual sum of squares."""
    takes_levels = False
    """Whether the response may be text or categories."""
    separated = "values"
    """What terms separate if the likelihood has no finite maximum."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse of the link."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The response's variance over the dispersion."""

    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`; this is it for a canonical link."""
        return self.variance(self.mean(eta))

    @abstractmethod
    def loss(self, y: Floats, weights: Floats) -> Loss:
        """The deviance and its derivatives in the linear predictor."""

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
        loss, guess = self.loss(sample.y, weights), self.guess(sample.y)
        return Likelihood(store, starts, n_free, loss, weights, offset, guess)

    def ridge_scale(self, sample: Sample) -> float:
        """What glmnet divides the ridge penalty by, on columns of norm 1."""
        return float(weights_of(sample).sum() ** 0.5)

    def deviances(self, sample: Sample, etas: Floats) -> Floats:
        """A sample's deviance under each row of linear predictors."""
        return self.loss(sample.y, weights_of(sample)).deviances(etas)


def weights_of(sample: Sample) -> Floats:
    return np.ones(sample.nobs) if sample.weights is None else sample.weights
