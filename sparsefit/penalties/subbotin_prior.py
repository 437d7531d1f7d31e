"""The priors behind the sparsity l_nu information criterion, whatever the data.

Equations are those of Sardy, "Adaptive posterior mode estimation of a sparse sequence
for model selection".
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsefit.penalties.base import Values
from sparsefit.penalties.power import subbotin_cutoff, subbotin_lam


@np.errstate(divide="ignore")
def log_prior(
    lam: Values, nu: float, total: Values, size: float, width: int = 1
) -> Values:
    """The Subbotin log density in equation 15, if ``sum(|a|**nu)`` is `total`.

    At nu = 0 its normalising constant has no limit, and is left out. Each of the `size`
    coefficients may be the norm of `width` numbers.
    """
    if nu == 0 or not size:
        return -lam * total
    return size * (width * np.log(lam) / nu - math.lgamma(1 + width / nu)) - lam * total


@dataclass(frozen=True)
class Prior:
    """The prior on lam, which makes `cutoff` the threshold when nothing is selected.

    With `gumbel` it is Proposition 1 to the letter, and otherwise its upper tail.
    `floor` is the least threshold that a search may end at.
    """

    size: float
    cutoff: float
    gumbel: bool = False
    floor: float = 0.0

    @classmethod
    def calibrated(
        cls, size: int, alpha: float | None, dof: float | None, width: int = 1
    ) -> "Prior":
        """A prior under which pure noise selects something with chance `alpha`.

        The `size` coefficients enter in blocks of `width`. The floor is AIC's
        threshold, below which a block does not even repay its variance.
        """
        from scipy.special import chdtri, ndtri, stdtrit

        if alpha is None:
            if width > 1:
                raise ValueError("alpha=None is for one output. Give alpha a number.")
            if size < 2:
                raise ValueError(
                    "alpha=None needs at least two penalised columns, as its threshold "
                    "is sqrt(2 log P). Give alpha a number."
                )
            return cls(size, math.sqrt(2 * math.log(size)), gumbel=True)
        tail = alpha / max(size / width, 1)
        if width > 1:
            cutoff = float(chdtri(width, tail) ** 0.5)
        else:
            cutoff = -float(ndtri(tail / 2) if dof is None else stdtrit(dof, tail / 2))
        return cls(size, cutoff, floor=min(math.sqrt(2 * width), cutoff))

    def balance(self, nu: float, total: float) -> float:
        """The lam at which equation 14 is stationary, given ``sum(|a|**nu)``."""
        if self.gumbel:
            return self._gumbel_balance(nu, total / self.size)
        return balance(self.cutoff, nu, total / max(self.size, 1))

    def _gumbel_balance(self, nu: float, mean: float) -> float:
        low, high = 0.0, 10 * self.cutoff
        while high - low > 1e-10 * high:
            phi = (low + high) / 2
            tail = -math.expm1(-max(self._pivot(phi, nu), -50))
            if tail * phi / self.cutoff < 1 - nu * subbotin_lam(phi, nu) * mean:
                low = phi
            else:
                high = phi
        return subbotin_lam(high, nu)

    def cost(self, lam: float, nu: float) -> float:
        """Minus the log prior of lam, up to a constant: what 14 adds to equation 15."""
        phi = subbotin_cutoff(lam, nu)
        if not self.gumbel:
            return self.size * (2 - nu) / nu * phi / self.cutoff
        pivot = self._pivot(phi, nu)
        return pivot + math.exp(-max(pivot, -700))

    def _pivot(self, phi: float, nu: float) -> float:
        top, size = self.cutoff, self.size
        centre = top - math.log(math.pi * math.log(size)) / (2 * top)
        return top * (phi * size * (2 - nu) / (nu * top**2) - centre)


def balance(cutoff: float, nu: float, mean: float) -> float:
    """The lam whose threshold phi solves ``phi / cutoff = 1 - nu * lam * mean``."""
    phi, step, weight = cutoff, cutoff, nu * subbotin_lam(1.0, nu) * mean
    while step > 1e-9 * phi:  # the equation is convex, so Newton falls to its root
        load = weight * phi ** (2 - nu)
        lower = phi * (1 + (1 - nu) * load) / (phi / cutoff + (2 - nu) * load)
        phi, step = lower, phi - lower
    return subbotin_lam(phi, nu)
