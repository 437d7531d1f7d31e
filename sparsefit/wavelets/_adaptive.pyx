"""The sparsity-adaptive threshold."""

import numpy as np

from libc.math cimport INFINITY, log, sqrt


cdef extern from "dilated.h" nogil:
    enum: RUN
    Py_ssize_t list_above(
        Py_ssize_t, Py_ssize_t, const double*, double, double*, Py_ssize_t*
    )
    Py_ssize_t count_above(Py_ssize_t, const double*, bint square, double)
    double sum_ratios(Py_ssize_t, const double*, bint square, double)
    void james_stein(Py_ssize_t, Py_ssize_t, const double*, double, double*)


cdef enum:
    ROUNDS = 6


def tune(const double[:, ::1] values, double sigma, double redundancy):
    """The threshold over sigma, the divergence, and how many blocks exceed it.

    Each column is a block.
    """
    cdef Level level
    if values.shape[0] == 0 or values.shape[1] == 0:
        raise ValueError("A band cannot be empty.")
    cdef Py_ssize_t size = values.shape[1]
    cdef double[::1] large = np.empty(size)
    with nogil:
        level = tune_level(
            size, values.shape[0], &values[0, 0], sigma, redundancy, size, &large[0]
        )
    return level.lam, level.df, level.kept


def survivors(const double[:, ::1] values, double cutoff):
    """The positions of the columns whose sum of squares is above `cutoff`."""
    cdef Py_ssize_t i, listed, count = 0, size = values.shape[1]
    if size == 0 or values.shape[0] == 0:
        raise ValueError("A band cannot be empty.")
    cdef Py_ssize_t[::1] starts = np.empty(size // RUN + 1, dtype=np.intp)
    cdef double[::1] large = np.empty(size)
    with nogil:
        listed = list_above(
            size, values.shape[0], &values[0, 0], cutoff, &large[0], &starts[0]
        )
    cdef Py_ssize_t[::1] positions = np.empty(listed, dtype=np.intp)
    with nogil:
        for i in range(listed):
            positions[count] = starts[i // RUN] + i % RUN
            count += large[i] > cutoff
    return np.asarray(positions)[:count].copy()


def shrink_blocks(const double[:, ::1] values, double cutoff):
    """Each column times ``1 - cutoff / its sum of squares``, if that is positive."""
    cdef double[:, ::1] out = np.empty_like(values)
    if out.shape[0] and out.shape[1]:
        with nogil:
            james_stein(out.shape[1], out.shape[0], &values[0, 0], cutoff, &out[0, 0])
    return np.asarray(out)


cdef Level tune_level(
    Py_ssize_t size, Py_ssize_t width, const double* values, double sigma,
    double redundancy, Py_ssize_t total, double* large
) noexcept nogil:
    """Lower the universal threshold to suit the share of blocks that exceed it.

    Of the `total`, all but these `size` are small. The rounds read only the runs with
    an energy above a floor, which are gathered in `large`. When they are many, all are.
    Without `large`, the values are single and are read where they are.
    """
    cdef double lam = threshold(redundancy / total, width)
    cdef double cutoff, floor = INFINITY
    cdef bint single = large == NULL
    cdef const double* listed = values if single else large
    cdef Py_ssize_t turn, above, previous = 0, count = size if single else 0
    for turn in range(ROUNDS + 1):
        cutoff = (lam * sigma) ** 2
        if cutoff < floor and count < size:
            floor = cutoff / 2 if 4 * count <= size else -1
            count = list_above(size, width, values, floor, large, NULL)
        above = count_above(count, listed, single, cutoff)
        if above == previous or turn == ROUNDS:
            break
        previous = above
        lam = threshold((above + redundancy) / total, width)
    cdef double ratios = sum_ratios(count, listed, single, cutoff)
    return Level(lam, (width * above + (2 - width) * ratios) / redundancy, above)


cdef double threshold(double share, double width) noexcept nogil:
    # The norm of a block of noise grows like sqrt(width), and its spread hardly at all.
    return sqrt(2 * log(1 + 1 / share)) + sqrt(width) - 1
