"""The order of each covariate, in less time than `numpy.argsort` takes.

An order lists the row numbers by increasing value, with ``~row`` for a row that ties
with the one before.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

cdef int64_t MAGNITUDE = 0x7FFFFFFFFFFFFFFF


def sort_rows(const double[:, ::1] covariates):
    """Each row's order, its count of distinct values, and a hash of its ranks.

    NumPy sorts integers much faster than it argsorts. So a value's leading bits and its
    row number share one key, and a covariate whose values differ only in the bits that
    this loses is sorted again.
    """
    cdef Py_ssize_t j, count = covariates.shape[0], n = covariates.shape[1]
    if not 0 < n < 2**31:
        raise ValueError(f"A covariate must have 1 to 2^31 - 1 rows, not {n}.")
    cdef int64_t low = (1 << int(n - 1).bit_length()) - 1
    cdef int64_t[:, ::1] keys = np.empty((count, n), np.int64)
    cdef int32_t[:, ::1] orders = np.empty((count, n), np.int32)
    cdef Py_ssize_t[::1] distinct = np.empty(count, np.intp)
    cdef uint64_t[::1] hashes = np.empty(count, np.uint64)
    with nogil:
        for j in range(count):
            pack(n, &covariates[j, 0], low, &keys[j, 0])
    np.asarray(keys).sort()
    with nogil:
        for j in range(count):
            while True:
                distinct[j] = unpack(
                    n, &covariates[j, 0], low, &keys[j, 0], &orders[j, 0], &hashes[j]
                )
                if distinct[j]:
                    break
                with gil:
                    np.asarray(keys)[j] = np.argsort(covariates[j])
    return np.asarray(orders), np.asarray(distinct), np.asarray(hashes)


cdef void pack(
    Py_ssize_t n, const double* values, int64_t low, int64_t* keys
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int64_t bits
    cdef double value
    for i in range(n):
        value = values[i] + 0.0  # no negative zero
        memcpy(&bits, &value, sizeof(double))
        # As integers, negative floats are in reverse.
        keys[i] = ((bits ^ ((bits >> 63) & MAGNITUDE)) & ~low) | i


cdef inline uint64_t scramble(uint64_t row) noexcept nogil:
    """A row's weight in the hash. Small weights would let short covariates collide."""
    row = (row + 1) * 0x9E3779B97F4A7C15ULL
    return row ^ (row >> 29)


cdef Py_ssize_t unpack(
    Py_ssize_t n, const double* values, int64_t low, const int64_t* keys,
    int32_t* order, uint64_t* digest,
) noexcept nogil:
    """Write the order and return its count of values, or 0 if it is not sorted."""
    cdef Py_ssize_t i, distinct = 1
    cdef int64_t row, before = keys[0] & low
    cdef uint64_t total = 0
    cdef bint tied
    order[0] = before
    for i in range(1, n):
        row, tied = keys[i] & low, False
        if not (keys[i] ^ keys[i - 1]) & ~low:
            if values[row] < values[before]:
                return 0
            tied = values[row] == values[before]
        order[i], before = row ^ -<int64_t>tied, row
        total += scramble(row) * (distinct - tied)
        distinct += not tied
    digest[0] = total
    return distinct
