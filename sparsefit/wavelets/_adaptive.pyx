"""The sparsity-adaptive threshold, and a whole pass with it over one signal."""

import numpy as np

from libc.math cimport INFINITY, log, nearbyint, sqrt

from sparsefit.wavelets._dilated cimport filter_row


cdef extern from "dilated.h" nogil:
    enum: RUN
    Py_ssize_t list_above(
        Py_ssize_t, Py_ssize_t, const double*, double, double*, Py_ssize_t*
    )
    Py_ssize_t count_above(Py_ssize_t, const double*, double)
    double sum_ratios(Py_ssize_t, const double*, double)
    void james_stein(Py_ssize_t, Py_ssize_t, const double*, double, double*)


cdef enum:
    ROUNDS = 6


cdef struct Level:
    double lam
    double df
    Py_ssize_t kept


def tune(const double[:, ::1] values, double sigma, double redundancy):
    """The threshold over sigma, the divergence, and how many blocks exceed it.

    Each column is a block.
    """
    cdef Level level
    if values.shape[0] == 0 or values.shape[1] == 0:
        raise ValueError("A band cannot be empty.")
    cdef double[::1] large = np.empty(values.shape[1])
    with nogil:
        level = tune_level(
            values.shape[1], values.shape[0], &values[0, 0], sigma, redundancy, large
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


def shrink_reflected(
    const double[::1] extended,
    Py_ssize_t start,
    Py_ssize_t stop,
    double sigma,
    low,
    high,
    Py_ssize_t depth,
):
    """The estimate of extended[start:stop] and the divergence of its details.

    This is `shrink_undecimated` with `shrink_band` for one channel, without the
    interpreter between levels, which would take most of a short signal's time.
    """
    cdef Py_ssize_t length = extended.shape[0], j, i, step = 1
    if not 0 <= start < stop <= length or not 0 <= depth < 48:
        raise ValueError("The window or the depth does not fit the signal.")
    cdef const double[::1] low_taps = low.taps, high_taps = high.taps
    cdef double low_mid = low.centre, high_mid = high.centre, df = 0
    cdef double[:, ::1] details = np.empty((depth, length))
    cdef double[::1] large = np.empty(stop - start)
    cdef double[:, ::1] buffers = np.array([extended, extended])
    cdef double* smooth = &buffers[0, 0]
    cdef double* spare = &buffers[1, 0]
    cdef double* detail
    cdef Level level

    with nogil:
        for j in range(depth):
            detail = &details[j, 0]
            filter_row(length, smooth, low_taps, lag(low_mid, step), step, spare, 0)
            filter_row(length, smooth, high_taps, lag(high_mid, step), step, detail, 0)
            smooth, spare, step = spare, smooth, 2 * step
            level = tune_level(stop - start, 1, detail + start, sigma, step, large)
            james_stein(length, 1, detail, (level.lam * sigma) ** 2, detail)
            df += level.df
        step = -step
        for j in range(depth - 1, -1, -1):
            detail, step = &details[j, 0], step // 2
            filter_row(length, smooth, low_taps, lag(low_mid, step), step, spare, 0)
            filter_row(length, detail, high_taps, lag(high_mid, step), step, spare, 1)
            for i in range(length):
                smooth[i] = spare[i] / 2
    # Each level of the analysis swapped the two buffers.
    return np.array(buffers[depth % 2, start:stop]), df


cdef Level tune_level(
    Py_ssize_t size,
    Py_ssize_t width,
    const double* values,
    double sigma,
    double redundancy,
    double[::1] large,
) noexcept nogil:
    """Lower the universal threshold to suit the share of blocks that exceed it.

    The rounds read only the runs with an energy above a floor, which are gathered in
    `large`. When they are many, all are gathered.
    """
    cdef double lam = threshold(redundancy / size, width)
    cdef double cutoff, floor = INFINITY
    cdef Py_ssize_t turn, above, previous = 0, count = 0
    for turn in range(ROUNDS + 1):
        cutoff = (lam * sigma) ** 2
        if cutoff < floor and count < size:
            floor = cutoff / 2 if 4 * count <= size else -1
            count = list_above(size, width, values, floor, &large[0], NULL)
        above = count_above(count, &large[0], cutoff)
        if above == previous or turn == ROUNDS:
            break
        previous = above
        lam = threshold((above + redundancy) / size, width)
    cdef double ratios = sum_ratios(count, &large[0], cutoff)
    return Level(lam, (width * above + (2 - width) * ratios) / redundancy, above)


cdef inline double threshold(double share, double width) noexcept nogil:
    # The norm of a block of noise grows like sqrt(width), and its spread hardly at all.
    return sqrt(2 * log(1 + 1 / share)) + sqrt(width) - 1


cdef inline Py_ssize_t lag(double centre, Py_ssize_t step) noexcept nogil:
    return -<Py_ssize_t>nearbyint(centre * step)
