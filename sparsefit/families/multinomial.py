"""Several classes. Each coefficient sums to zero over them, so none is a baseline."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._wording import listed
from sparsefit.columns._outputs import Outputs
from sparsefit.columns._store import Columns
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.problem import Problem
from sparsefit.families._losses import MultinomialLoss
from sparsefit.families.base import Family, weights_of
from sparsefit.families.binomial import Binomial
from sparsefit.formula import Sample


class Multinomial(Family):
    """The engine has an output for each of K - 1 contrasts between the K classes.

    They are orthonormal, as in glmnet's grouped penalty, unless they are `whitened`
    under the classes' shares.
    """

    name, link_name, kind = "multinomial", "logit", "classes"
    plain, separated = False, "classes"
    has_intervals = False
    variance, shuffle = Binomial.variance, Binomial.shuffle

    def __init__(self, whitened: bool = False) -> None:
        self.whitened = whitened

    def calibrated(self) -> "Multinomial":
        return Multinomial(whitened=True)

    def mean(self, eta: Floats) -> Floats:
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def on_boundary(self, y: Floats) -> Mask:
        return np.ones(len(y), dtype=bool)

    def loss_of(self, sample: Sample) -> MultinomialLoss:
        shares = _shares(sample)
        basis = helmert(len(shares)).T
        if self.whitened:
            spread = basis.T @ (np.diag(shares) - np.outer(shares, shares)) @ basis
            basis = basis @ np.linalg.inv(np.linalg.cholesky(spread)).T
        return MultinomialLoss(sample.y, weights_of(sample), basis)

    def pose(
        self, sample: Sample, store: Columns, starts: Indices, n_free: int
    ) -> Problem:
        if sample.offset is not None:
            raise ValueError(
                "An offset has no effect with family='multinomial', since it adds the "
                "same to every class. Leave it out."
            )
        loss = self.loss_of(sample)
        m, guess = (
            loss.outputs,
            np.linalg.pinv(loss.to_logits) @ np.log(_shares(sample)),
        )
        guess = np.repeat(guess, sample.nobs)
        parts = loss, weights_of(sample), 0 * guess, guess
        return Likelihood(Outputs(store, m), starts * m, n_free, *parts)

    def per_class(self, problem: Any, theta: Floats) -> Floats:
        basis = problem.loss.to_logits
        return (
            theta.reshape(len(theta), theta.shape[1] // basis.shape[1], basis.shape[1])
            @ basis.T
            + 0.0
        )

    def deviances(self, sample: Sample, etas: Floats) -> Floats:
        contrasts = helmert(etas.shape[-1]) @ etas.swapaxes(1, 2)
        return Multinomial().loss_of(sample).deviances(contrasts)

    def log_likelihood(self, sample: Sample, eta: Floats, dispersion: float) -> float:
        return float(-self.deviances(sample, eta[None])[0] / 2)

    def residuals(self, sample: Sample, eta: Floats) -> Floats:
        return (sample.y[:, None] == np.arange(eta.shape[1])) - self.mean(eta)

    def describe(self, sample: Sample, sigma: float, source: str) -> dict[str, str]:
        classes = sample.spec.classes or []
        counts = np.bincount(sample.y.astype(np.intp), minlength=len(classes))
        pairs = [
            f"{name} ({count:,})" for name, count in zip(classes, counts, strict=True)
        ]
        return {"Classes": listed(pairs, 10, str)}

    def tabulate(self, params: Any) -> pd.DataFrame:
        return params

    def refit(self, sample: Sample, endog: Any, exog: Any) -> Any:
        """MNLogit, in which the first class is the baseline."""
        from statsmodels.discrete.discrete_model import MNLogit

        if sample.weights is not None:
            raise ValueError("statsmodels' MNLogit takes no weights. Use at(lam=0).")
        names = map(str, sample.spec.classes or [])
        marks = pd.DataFrame({name: endog == k for k, name in enumerate(names)})
        return MNLogit(marks.astype(float), exog).fit(disp=False, maxiter=100)


def _shares(sample: Sample) -> Floats:
    """Each class's share of the weight, with half a row for one that is absent."""
    count, weights = len(sample.spec.classes or []), weights_of(sample)
    totals = np.bincount(sample.y.astype(np.intp), weights, count)
    totals = np.maximum(totals, weights.min() / 2)
    return totals / totals.sum()
