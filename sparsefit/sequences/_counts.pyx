"""The l_nu-penalised Poisson likelihood of one count over a known background."""

import numpy as np

from libc.math cimport copysign, fabs, log

cdef enum:
    # Where the answer is not the background, a step about halves the error.
    MOST_STEPS = 200


def threshold_counts(
    const double[::1] counts, double background, double lam, double nu
):
    """The minimisers of ``mu - y log mu + lam |mu - background|^nu``, nu in [0, 1]."""
    means = np.empty(counts.shape[0])
    cdef double[::1] out = means
    cdef Py_ssize_t i
    with nogil:
        for i in range(counts.shape[0]):
            out[i] = threshold_count(counts[i], background, lam, nu)
    return means


cdef double threshold_count(
    double count, double background, double lam, double nu
) noexcept nogil:
    """From the count, linearising the penalty leads monotonically to the outermost
    stationary point, which is then compared with the background."""
    cdef double side = copysign(1, count - background), mean = count
    cdef double previous, pull, gain
    cdef Py_ssize_t _step
    if count == background:
        return background
    for _step in range(MOST_STEPS if count > 0 else 0):
        pull = 1 + side * lam * nu * fabs(mean - background) ** (nu - 1)
        previous, mean = mean, count / pull
        if pull <= 0 or side * (mean - background) <= 0:
            return background
        if fabs(mean - previous) <= 1e-14 * mean:
            break
    gain = background - mean + (count * log(mean / background) if count > 0 else 0)
    return mean if gain > lam * fabs(mean - background) ** nu else background
