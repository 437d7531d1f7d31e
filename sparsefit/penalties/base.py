"""What the engine asks of a penalty. The defaults are those of the (group) lasso."""

from typing import TypeVar

from sparsefit._arrays import Floats
from sparsefit.penalties._rules import Rule

Values = TypeVar("Values", float, Floats)


class Penalty:
    """A function of each block's norm a and its threshold t; here ``t * a``.

    Attributes
    ----------
    rule
        The compiled thresholding rule, with its cutoff and derivatives.
    share_power
        On a share of the rows, lam times that share to this power has the same effect.
    """

    rule = Rule()
    share_power = 0.5

    def grid(
        self, scores: Floats, step: float, depth: float
    ) -> tuple[Floats, float, float]:
        """The thresholds at which blocks with these gradient norms leave zero.

        Also a grid's `step` and `depth`, turned from ratios of cutoffs into ratios of
        thresholds.
        """
        return scores, step, depth

    def counts_columns(self, widest: int) -> bool:
        """Whether df is the number of columns in use, given the widest block's."""
        return widest == 1


LASSO = Penalty()
