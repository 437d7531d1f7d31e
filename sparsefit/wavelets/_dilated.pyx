"""The one loop of the undecimated transform: a circular filter with holes."""

import numpy as np

from sparsefit._vector cimport copy


cdef extern from "dilated.h" nogil:
    void weigh_taps(
        Py_ssize_t, int, const double*, const double**, Py_ssize_t, double*, bint add
    )


cdef enum:
    TAPS = 128  # taken in one pass, which is more than any wavelet has


def filter_rows(
    const double[:, ::1] source,
    const double[::1] taps,
    Py_ssize_t first,
    Py_ssize_t step,
    double[:, ::1] out,
    bint add,
):
    """Set out[r, i] to, or `add` to it, the sum over k of
    taps[k] source[r, (i + first + k step) mod length]."""
    cdef Py_ssize_t row, length = source.shape[1]
    if out.shape[0] != source.shape[0] or out.shape[1] != length:
        raise ValueError("source and out must have the same shape.")
    if length == 0 or taps.shape[0] == 0:
        return
    cdef Dilated by = Dilated(&taps[0], taps.shape[0], first, step)
    with nogil:
        for row in range(source.shape[0]):
            filter_span(by, length, &source[row, 0], 0, length, &out[row, 0], add)


def filter_in_place(
    double[:, ::1] rows, const double[::1] taps, Py_ssize_t first, Py_ssize_t step
):
    """`filter_rows` with the source as the output, which touches half the memory."""
    cdef Py_ssize_t row, length = rows.shape[1]
    if taps.shape[0] == 0:
        raise ValueError("A filter cannot be empty.")
    if length == 0:
        return
    cdef Dilated by = Dilated(&taps[0], taps.shape[0], first, step)
    cdef double[::1] spare = np.empty(length)
    with nogil:
        for row in range(rows.shape[0]):
            overwrite_row(by, length, &rows[row, 0], &spare[0])


cdef void overwrite_row(
    Dilated by, Py_ssize_t length, double* x, double* spare
) noexcept nogil:
    """Filter x where it is. `spare` is as long, but only three chunks of it are used.

    A chunk is as long as the filter reaches, so it can be written back once the next is
    done. The first waits until the end, where the filter wraps round.
    """
    cdef Py_ssize_t start, stop, last = by.first + (by.count - 1) * by.step
    cdef Py_ssize_t chunk = whole_tiles(by, max(by.first, -by.first, last, -last))
    if 3 * chunk > length:
        filter_span(by, length, x, 0, length, spare, False)
        copy(length, spare, x)
        return
    cdef double* done = spare + chunk
    cdef double* fresh = spare + 2 * chunk
    filter_span(by, length, x, 0, chunk, spare, False)
    filter_span(by, length, x, chunk, 2 * chunk, done, False)
    start, stop = chunk, 2 * chunk
    while stop < length:
        start, stop = stop, min(stop + chunk, length)
        filter_span(by, length, x, start, stop, fresh, False)
        copy(chunk, done, x + start - chunk)
        done, fresh = fresh, done
    copy(stop - start, done, x + start)
    copy(chunk, spare, x)


cdef double* slide_row(
    Dilated by, Py_ssize_t length, double* x, Py_ssize_t room, double* spare
) noexcept nogil:
    """Filter x, which has `room` before it, and return where it then starts.

    Each output takes the place of its first input, which is still in the cache. Only
    those for which the filter wraps round are made elsewhere and copied.
    """
    cdef Py_ssize_t head = -lowest(by), ends = (by.count - 1) * max(by.step, -by.step)
    cdef Py_ssize_t stop = head + length - ends
    if not 0 <= head <= min(room, ends) or ends > length or by.count > TAPS:
        overwrite_row(by, length, x, spare)
        return x
    filter_span(by, length, x, 0, head, spare, False)
    filter_span(by, length, x, stop, length, spare + head, False)
    filter_span(by, length, x, head, stop, x, False)
    copy(head, spare, x - head)
    copy(length - stop, spare + head, x - head + stop)
    return x - head


cdef inline Py_ssize_t lowest(Dilated by) noexcept nogil:
    return by.first + (by.count - 1) * min(by.step, 0)


cdef void filter_span(
    Dilated by, Py_ssize_t length, const double* x, Py_ssize_t start, Py_ssize_t stop,
    double* out, bint add
) noexcept nogil:
    """Set `out` to, or `add` to it, the outputs from `start` to `stop`."""
    cdef const double* shifted[TAPS]
    cdef double taps[TAPS]
    cdef Py_ssize_t k, count, i, run, position, even, tap = 0
    cdef Py_ssize_t first = lowest(by), step = max(by.step, -by.step)
    while tap < by.count:
        count, i = min(TAPS, by.count - tap), start
        for k in range(count):
            taps[k] = by.taps[tap + k if by.step > 0 else by.count - 1 - tap - k]
        while i < stop:  # in runs within which no tap wraps round
            run = stop - i
            for k in range(count):
                position = wrap(i + first + (tap + k) * step, length)
                shifted[k] = x + position
                run = min(run, length - position)
            even = shifted[count - 1] - shifted[0] == (count - 1) * step
            weigh_taps(
                run, count, taps, shifted, even * step, out + i - start, add or tap > 0
            )
            i += run
        tap += count
