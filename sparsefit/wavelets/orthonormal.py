"""The periodic wavelet transform, orthonormal at every length.

Coefficients take the place of the samples, coarsest first. Where ``2**level`` divides
the length they are those of ``pywt.wavedec(mode="periodization")``, concatenated. A
level of odd length has one more detail, stored last: the contrast between its last
sample and the mean of the others. The details of level j, where 1 is the finest, are
``[n >> j : n >> (j - 1)]``.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from sparsefit._arrays import Floats
from sparsefit.wavelets._orthonormal import Pyramid
from sparsefit.wavelets.filters import Filters, get_filters


def max_level(n: int) -> int:
    """The number of levels that leaves one father wavelet, the constant."""
    return max(int(n).bit_length() - 1, 0)


def analyse(
    x: ArrayLike, wavelet: str, level: int | None = None, axis: int = -1
) -> Floats:
    """The coefficients along `axis`, to `level` or as deep as possible, in a new array.

    Examples
    --------
    >>> analyse([1, 1, 3, 3], "haar").round(12)
    array([ 4., -2.,  0.,  0.])
    """
    return _transform(x, wavelet, level, axis, inverse=False)


def synthesise(
    coefficients: ArrayLike, wavelet: str, level: int | None = None, axis: int = -1
) -> Floats:
    """The inverse of `analyse`, and its transpose."""
    return _transform(coefficients, wavelet, level, axis, inverse=True)


@cache
def pyramid(filters: Filters) -> Pyramid:
    """The compiled transform, for kernels that call it without the GIL."""
    return Pyramid(filters.low, filters.high)


def _check_level(n: int, level: int | None) -> int:
    deepest = max_level(n)
    if level is not None and not 0 <= level <= deepest:
        raise ValueError(
            f"level must be between 0 and {deepest} for {n} samples, not {level}."
        )
    return deepest if level is None else level


def _transform(
    x: ArrayLike, wavelet: str, level: int | None, axis: int, inverse: bool
) -> Floats:
    values = np.array(np.moveaxis(np.asarray(x), axis, -1), float, order="C")
    *others, n = values.shape
    rows = values.reshape(math.prod(others), n)
    pyramid(get_filters(wavelet)).transform(rows, _check_level(n, level), inverse)
    return np.moveaxis(values, -1, axis)
