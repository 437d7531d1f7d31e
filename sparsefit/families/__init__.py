"""Poisson and binomial likelihoods, as functions of the canonical linear predictor."""

from abc import ABC, abstractmethod

import numpy as np

from sparsefit._arrays import Floats

# exp() of more than this would overflow once it is squared or summed.
MOST_EXPONENT = 300.0


class Family(ABC):
    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def unit_deviance(self, y: Floats, eta: Floats) -> Floats: ...

    @abstractmethod
    def excess(self, eta: Floats, mean: Floats, change: Floats) -> Floats:
        """What each row's loss gains over its tangent when eta changes."""

    @abstractmethod
    def inside(self, y: Floats) -> Floats:
        """The response moved off the boundary, as a first guess at the mean."""


class Poisson(Family):
    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MOST_EXPONENT))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        # In terms of log(mean/y), so that huge counts lose no digits.
        zero = y == 0
        positive = y + zero
        gap = np.minimum(eta - np.log(positive), MOST_EXPONENT)
        return 2 * (positive * np.expm1(gap) - y * gap + zero)

    def excess(self, eta: Floats, mean: Floats, change: Floats) -> Floats:
        return mean * (np.expm1(np.minimum(change, MOST_EXPONENT)) - change)

    def inside(self, y: Floats) -> Floats:
        return (y + y.mean()) / 2 if y.any() else y + 0.1


class Binomial(Family):
    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-eta, MOST_EXPONENT)))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        loss = np.log1p(np.exp(-np.abs(eta))) + ((eta > 0) - y) * eta
        if (share := (y > 0) & (y < 1)).any():
            part = np.where(share, y, 0.5)
            entropy = part * np.log(part) + (1 - part) * np.log1p(-part)
            loss = loss + share * entropy
        return 2 * loss

    def excess(self, eta: Floats, mean: Floats, change: Floats) -> Floats:
        # By symmetry, from the side where the mean is small and has all its digits.
        rare, change = self.mean(-np.abs(eta)), np.where(eta > 0, -change, change)
        growth = np.log1p(rare * np.expm1(np.minimum(change, MOST_EXPONENT)))
        return growth + np.maximum(change - MOST_EXPONENT, 0) - rare * change

    def inside(self, y: Floats) -> Floats:
        return (y + 0.5) / 2


FAMILIES: dict[str, Family] = {
    "poisson": Poisson(),
    "quasipoisson": Poisson(),
    "binomial": Binomial(),
}
