"""The standardised columns of a slab, as a worker computes them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from sparsefit._arrays import Floats
from sparsefit.families.base import weights_of
from sparsefit.families.regression import Regression
from sparsefit.formula import Sample

DENSE = 0.02  # from this share of entries, a dense product is the faster


@dataclass(frozen=True)
class Recipe:
    """Z's columns as combinations `forward` of the centred raw ones, plus constants.

    Its rows do not carry the weights, so the linear predictor is the offset plus Z b.
    """

    means: Floats
    forward: Any
    constants: Floats
    total: float
    """The sum of the weights."""

    @classmethod
    def of(cls, regression: Regression) -> Self:
        design, width = regression.design, regression.problem.width
        parts = design.forward, design.sources, design.pointers
        forward = csr_array(parts, shape=(width, len(design.means)))
        constants = np.zeros(width)
        constants[: int(design.intercept)] = 1 / design.root_total
        return cls(design.means, forward, constants, design.root_total**2)

    def columns(self, sample: Sample) -> Floats:
        """Z, with a row for each of its columns."""
        raw, forward = sample.raw.to_array().T, self.forward
        raw -= self.means[:, None]
        if forward.nnz > max(DENSE * np.prod(forward.shape), 4 * len(raw)):
            forward = forward.toarray()
        Z = forward @ raw
        Z[:1] += self.constants[:1, None]
        return Z


def offset_of(sample: Sample) -> Floats:
    return np.zeros(sample.nobs) if sample.offset is None else sample.offset


def scale_of(sample: Sample) -> Floats:
    """What turns a row of the weighted Z into one of the linear predictor."""
    return weights_of(sample) ** -0.5
