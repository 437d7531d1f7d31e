"""The elastic net, from the lasso to ridge."""

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.penalties._rules import ElasticRule
from sparsefit.penalties.base import Penalty


class Elastic(Penalty):
    """``t * (l1 * a + l2 * a**2 / 2)``."""

    def __init__(self, l1: float, l2: float) -> None:
        self.l1, self.l2, self.rule = l1, l2, ElasticRule(l1, l2)

    def grid(
        self, scores: Floats, step: float, depth: float
    ) -> tuple[Floats, float, float]:
        if self.l1:
            return scores / self.l1, step, depth
        # No ridge fit is null. This one has at most a tenth of a degree of freedom.
        return np.sign(scores) * 10 * len(scores) / self.l2, step**2, depth**1.5

    def counts_columns(self, widest: int) -> bool:
        return not self.l2 and widest == 1
