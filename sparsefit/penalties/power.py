"""Subbotin's l_nu penalty, from best subset through the lasso to ridge."""

import numpy as np
from numpy.typing import ArrayLike

from sparsefit._arrays import Floats
from sparsefit.penalties._rules import PowerRule
from sparsefit.penalties.base import Penalty, Values


class Power(Penalty):
    """``t * a**nu``, for nu in [0, 2]."""

    def __init__(self, nu: float) -> None:
        self.nu, self.rule, self.share_power = nu, PowerRule(nu), 1 - nu / 2

    def grid(
        self, scores: Floats, step: float, depth: float
    ) -> tuple[Floats, float, float]:
        nu = self.nu
        if self.rule.selects:
            return subbotin_lam(scores, nu), step ** (2 - nu), depth ** (2 - nu)
        # No fit is null, so start where it is a hundredth of the gradient.
        tops = np.full_like(scores, 100 * np.linalg.norm(scores) ** (2 - nu))
        return tops * len(scores) ** (nu / 2 - 0.5), step**2, depth

    def counts_columns(self, widest: int) -> bool:
        return self.nu == 0 or (self.nu == 1 and widest == 1)


def subbotin_threshold(z: ArrayLike, lam: float, nu: float) -> Floats:
    """The global minimisers of ``(a - z)**2 / 2 + lam * |a|**nu``, for nu in [0, 2]."""
    return PowerRule(nu).threshold(z, lam)


def subbotin_cutoff(lam: Values, nu: float) -> Values:
    """phi, the largest ``|z|`` that `subbotin_threshold` sends to zero."""
    if nu >= 1:
        return lam * float(nu == 1)
    return (2 - nu) * (lam * (2 * (1 - nu)) ** (nu - 1)) ** (1 / (2 - nu))


def subbotin_lam(phi: Values, nu: float) -> Values:
    """The lam whose `subbotin_cutoff` is `phi`, for nu in [0, 1]."""
    return (phi / (2 - nu)) ** (2 - nu) * (2 * (1 - nu)) ** (1 - nu)
