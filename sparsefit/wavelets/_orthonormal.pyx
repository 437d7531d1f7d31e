"""Mallat's periodic pyramid, made orthonormal at every length."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy


cdef extern from "polyphase.h" nogil:
    void filter_pair(
        Py_ssize_t n, Py_ssize_t taps, const double* matrices,
        const double* in0, const double* in1, double* out0, double* out1,
    )
    void split_pairs(Py_ssize_t n, const double* x, double* even, double* odd)
    void join_pairs(Py_ssize_t n, const double* even, const double* odd, double* x)
    double total(Py_ssize_t n, const double* x)


cdef void fold_last(double* x, Py_ssize_t n, double direction) noexcept nogil:
    """Rotate the last sample against the mean of the others; -1 undoes it.

    The last becomes a detail, which is zero for a constant, and the others move by a
    common amount, which no wavelet sees.
    """
    cdef Py_ssize_t i, others = n - 1
    cdef double cosine = sqrt(others / <double>n), sine = direction / sqrt(n)
    cdef double level = total(others, x) / sqrt(others)
    cdef double shift = (cosine * level + sine * x[others] - level) / sqrt(others)
    x[others] = cosine * x[others] - sine * level
    for i in range(others):
        x[i] += shift


cdef inline void wrap(
    double* x, Py_ssize_t n, Py_ssize_t before, Py_ssize_t after
) noexcept nogil:
    """Continue x[:n] periodically on both sides, round and round if it is short."""
    cdef Py_ssize_t i
    for i in range(1, before + 1):
        x[-i] = x[n - i]
    for i in range(after):
        x[n + i] = x[i]


cdef class Pyramid:
    """The transform of one filter pair, aligned with PyWavelets' periodization.

    It holds no state but the filters, so threads may share it. `analyse` and
    `synthesise` work in place, and stop early when one coefficient is left.
    """

    def __init__(self, low, high):
        matrices = np.stack([np.reshape(low, (-1, 2)), np.reshape(high, (-1, 2))], 1)
        self.taps = len(matrices)
        self.analysis = np.ascontiguousarray(matrices, float)
        self.synthesis = np.ascontiguousarray(matrices[::-1].swapaxes(1, 2), float)

    cdef Py_ssize_t work_size(self, Py_ssize_t n) noexcept nogil:
        return n + 4 * self.taps

    cdef void analyse(
        self, double* x, Py_ssize_t n, int level, double* work
    ) noexcept nogil:
        cdef Py_ssize_t half, taps = self.taps, lag = taps // 2
        cdef double* even = work + taps
        cdef double* odd = even + n // 2 + 2 * taps
        # The filter starts taps - 1 samples early, so the two phases may swap.
        cdef const double* first = (even if taps % 2 else odd) - lag
        cdef const double* second = odd - lag if taps % 2 else even - lag + 1
        while level > 0 and n > 1:
            half = n // 2
            if n % 2:
                fold_last(x, n, 1)
            split_pairs(half, x, even, odd)
            wrap(even, half, lag, lag)
            wrap(odd, half, lag, lag)
            filter_pair(half, taps, &self.analysis[0, 0, 0], first, second, x, x + half)
            n, level = half, level - 1

    cdef void synthesise(
        self, double* x, Py_ssize_t n, int level, double* work
    ) noexcept nogil:
        cdef Py_ssize_t size, half, taps = self.taps, lag = taps // 2
        cdef double* smooth = work + taps
        cdef double* detail = smooth + n // 2 + 2 * taps
        while level > 0:
            level -= 1
            size = n >> level
            half = size // 2
            if not half:
                continue
            memcpy(smooth, x, half * sizeof(double))
            memcpy(detail, x + half, half * sizeof(double))
            wrap(smooth, half, lag, lag)
            wrap(detail, half, lag, lag)
            filter_pair(
                half, taps, &self.synthesis[0, 0, 0],
                smooth - (taps - 1) // 2, detail - (taps - 1) // 2, x, x + half,
            )
            memcpy(work, x, 2 * half * sizeof(double))
            if taps % 2:
                join_pairs(half, work, work + half, x)
            else:
                x[0] = work[2 * half - 1]
                join_pairs(half - 1, work, work + half, x + 1)
                x[2 * half - 1] = work[half - 1]
            if size % 2:
                fold_last(x, size, -1)

    def transform(self, double[:, ::1] rows, int level, bint inverse):
        """Replace each row by its coefficients, or the reverse."""
        cdef Py_ssize_t i, n = rows.shape[1]
        cdef double[::1] work = np.empty(self.work_size(n))
        if not 0 <= level < 64:
            raise ValueError(f"level must be between 0 and 63, not {level}.")
        with nogil:
            for i in range(rows.shape[0] if n else 0):
                if inverse:
                    self.synthesise(&rows[i, 0], n, level, &work[0])
                else:
                    self.analyse(&rows[i, 0], n, level, &work[0])
