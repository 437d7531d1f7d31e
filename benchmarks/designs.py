"""Simulated regression data."""

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats


def autoregressive(rng: np.random.Generator, n: int, p: int, rho: float) -> Floats:
    """Standard normal columns whose correlation is ``rho ** distance``."""
    columns = rng.standard_normal((p, n))
    for j in range(1, p):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    return columns.T


def names(p: int) -> list[str]:
    return [f"x{j}" for j in range(p)]


def table(X: Floats, y: Floats) -> pd.DataFrame:
    """The columns x0, x1, ... and then y."""
    return pd.DataFrame(np.column_stack([X, y]), columns=[*names(X.shape[1]), "y"])


def groups_of(sizes: list[int]) -> dict[str, list[str]]:
    """The `groups` option for consecutive columns of a `table`."""
    columns, ends = names(sum(sizes)), np.cumsum(sizes)
    return {
        f"g{j}": columns[end - size : end]
        for j, (size, end) in enumerate(zip(sizes, ends, strict=True))
    }


def respond(rng: np.random.Generator, eta: Floats, family: str) -> Floats:
    """A response with this linear predictor, and unit noise if it is Gaussian."""
    if family == "gaussian":
        return eta + rng.standard_normal(len(eta))
    if family == "binomial":
        return rng.binomial(1, 1 / (1 + np.exp(-eta))).astype(float)
    mean = np.exp(eta)
    if family == "quasipoisson":  # negative binomial, with variance 3 times the mean
        mean = rng.gamma(mean / 2, 2)
    return rng.poisson(mean).astype(float)


OTHER_FAMILIES = ["multinomial", "cox", "negativebinomial", "gamma"]


def any_response(rng, X, family, size, signals):
    """A formula and a table in which the columns `signals` have effects of ±`size`.

    There are three classes, a third of the times are censored, alpha is 0.5, and the
    gamma's shape is 2.
    """
    n, signals = len(X), list(signals)
    if family == "multinomial":
        patterns = np.resize([[1, 0, -1], [-1, 1, 0], [0, -1, 1]], (len(signals), 3))
        logits = size * X[:, signals] @ patterns + rng.gumbel(size=(n, 3))
        return "y ~ .", table(X, np.zeros(n)).assign(
            y=np.array(list("abc"))[logits.argmax(1)]
        )
    mean = np.exp(size * X[:, signals] @ np.resize([1.0, 1.0, -1.0], len(signals)))
    if family == "cox":
        event, censoring = rng.exponential(1 / mean), rng.exponential(2.5, n)
        data = table(X, event < censoring).rename(columns={"y": "event"})
        return "Surv(time, event) ~ .", data.assign(time=np.minimum(event, censoring))
    amounts = 3 * mean * rng.gamma(2, 0.5, n)
    return "y ~ .", table(X, amounts if family == "gamma" else rng.poisson(amounts))
