"""The thresholding rules that regression and denoising share.

The solver applies their compiled forms, which are in penalty.pxd.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sparsefit._arrays import Floats
from sparsefit.penalties._rules import fill_slopes, shrink_powers

Values = TypeVar("Values", float, Floats)


@dataclass(frozen=True)
class Rule:
    """A penalty on each block's norm a, given the block's threshold t.

    With `power` it is ``t * a**shape``. Otherwise it is the convex penalty whose
    thresholding rule is smooth James-Stein, ``(1 - t/z)**shape * z``.
    """

    power: bool
    shape: float

    @property
    def convex(self) -> bool:
        return not self.power or self.shape >= 1

    def cutoff(self, thresholds: Values) -> Values:
        """The largest gradient norm at which a block of unit curvature stays zero."""
        return subbotin_cutoff(thresholds, self.shape) if self.power else thresholds

    def slopes(self, thresholds: Floats, norms: Floats) -> tuple[Floats, Floats]:
        """The penalty's first and second derivatives; zeros where a norm is zero."""
        first, second = np.zeros((2, *norms.shape))
        flat = thresholds.ravel(), norms.ravel(), first.ravel(), second.ravel()
        fill_slopes(self, *flat)
        return first, second

    def force(self, thresholds: Floats, reach: float) -> Floats:
        """The size of the gradient at a solution, if it is `reach` at zero."""
        if self.power and self.shape > 1:
            return np.minimum(thresholds * reach ** (self.shape - 1), reach)
        return np.minimum(self.cutoff(thresholds), reach)


LASSO = Rule(power=False, shape=1.0)


def smooth_james_stein(norms: ArrayLike, thresholds: ArrayLike, s: float) -> Floats:
    """The factor ``(1 - threshold/norm)_+ ** s`` that shrinks each block."""
    excess = np.maximum(np.subtract(norms, thresholds, dtype=float), 0.0)
    return (excess / np.where(excess > 0, norms, 1.0)) ** s


def subbotin_threshold(z: ArrayLike, lam: float, nu: float) -> Floats:
    """The global minimisers of ``(a - z)**2 / 2 + lam * |a|**nu``, for nu in [0, 2]."""
    estimate = np.array(z, dtype=float, order="C")
    shrink_powers(estimate.reshape(-1), lam, nu)
    return estimate


def subbotin_cutoff(lam: Values, nu: float) -> Values:
    """phi, the largest ``|z|`` that `subbotin_threshold` sends to zero."""
    if nu >= 1:
        return lam * float(nu == 1)
    return (2 - nu) * (lam * (2 * (1 - nu)) ** (nu - 1)) ** (1 / (2 - nu))


def subbotin_lam(phi: Values, nu: float) -> Values:
    """The lam whose `subbotin_cutoff` is `phi`, for nu in [0, 1]."""
    return (phi / (2 - nu)) ** (2 - nu) * (2 * (1 - nu)) ** (1 - nu)
