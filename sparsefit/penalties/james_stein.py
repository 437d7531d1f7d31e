"""The convex penalty behind SBITE's smooth James-Stein rule."""

import numpy as np
from numpy.typing import ArrayLike

from sparsefit._arrays import Floats
from sparsefit.penalties._rules import JamesSteinRule
from sparsefit.penalties.base import Penalty


class JamesStein(Penalty):
    """The penalty whose thresholding rule is ``(1 - t/z)_+ ** s * z``."""

    def __init__(self, s: float) -> None:
        self.rule = JamesSteinRule(s)

    def counts_columns(self, widest: int) -> bool:
        return self.rule.flat and widest == 1


def smooth_james_stein(norms: ArrayLike, thresholds: ArrayLike, s: float) -> Floats:
    """The factor ``(1 - threshold/norm)_+ ** s`` that shrinks each block."""
    excess = np.maximum(np.subtract(norms, thresholds, dtype=float), 0.0)
    return (excess / np.where(excess > 0, norms, 1.0)) ** s
