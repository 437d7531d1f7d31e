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
