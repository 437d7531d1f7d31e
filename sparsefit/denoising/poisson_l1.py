"""The Poisson likelihood with a weighted l1 penalty in an orthonormal basis W.

    minimise  sum(mu - y log mu) + sum(weights |W mu|)  over mu >= 0

The alternating direction method of multipliers takes the two terms in turn, each in
closed form. It stops on the duality gap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats

MOST_STEPS = 5000
CHECK_EVERY = 10
RELAXATION = 1.6
# The gap allowed per count, in a deviance that is about 1 per count.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Solution:
    """The coefficients W mu, their multipliers, and the method's step size."""

    coefficients: Floats
    multipliers: Floats
    rho: float
    converged: bool = False


@dataclass(frozen=True)
class CountProblem:
    """Counts, and the basis as a pair of functions."""

    counts: Floats
    analyse: Callable[[Floats], Floats]
    synthesise: Callable[[Floats], Floats]

    def start(self) -> Solution:
        """The unpenalised solution."""
        coefficients = self.analyse(self.counts)
        return Solution(coefficients, 0 * coefficients, 1 / (self.counts.mean() or 1))

    def solve(self, weights: Floats, start: Solution) -> Solution:
        coefficients, multipliers, rho = (
            start.coefficients,
            start.multipliers,
            start.rho,
        )
        allowed = TOLERANCE * self.counts.size
        for step in range(MOST_STEPS):
            means = self._likeliest(
                self.synthesise(coefficients - multipliers / rho), rho
            )
            current = self.analyse(means)
            target = (
                coefficients + RELAXATION * (current - coefficients) + multipliers / rho
            )
            multipliers = np.clip(rho * target, -weights, weights)
            coefficients = np.where(
                np.abs(multipliers) < weights, 0, target - multipliers / rho
            )
            due = step % CHECK_EVERY == 0
            if due and self._gap(weights, coefficients, multipliers) <= allowed:
                return Solution(coefficients, multipliers, rho, converged=True)
        return Solution(coefficients, multipliers, rho)

    def _likeliest(self, centre: Floats, rho: float) -> Floats:
        """The minimiser of ``mu - y log mu + rho (mu - centre)**2 / 2``."""
        half = (centre - 1 / rho) / 2
        root = np.sqrt(half**2 + self.counts / rho)
        # The two forms of the quadratic's root, each where it does not cancel.
        return np.where(
            half >= 0, half + root, self.counts / rho / (root + np.abs(half) + 1e-300)
        )

    def _gap(self, weights: Floats, coefficients: Floats, multipliers: Floats) -> float:
        """The dual is ``sum(y log(1 + W' multipliers))``, with no term below log 0."""
        from scipy.special import kl_div, xlogy

        means = np.maximum(self.synthesise(coefficients), 0)
        penalty = np.sum(weights * np.abs(self.analyse(means)))
        pull = self.synthesise(multipliers)
        pull /= max(1, -pull.min() * (1 + 1e-12))
        return (
            kl_div(self.counts, means).sum()
            + penalty
            - xlogy(self.counts, 1 + pull).sum()
        )
