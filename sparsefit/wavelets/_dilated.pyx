"""The one loop of the undecimated transform: a circular filter with holes."""

from libc.string cimport memset

from sparsefit._vector cimport axpy, axpy4

cdef enum:
    # Outputs per pass over the taps, few enough to stay in the first-level cache.
    BLOCK = 1024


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
    if length == 0:
        return
    with nogil:
        for row in range(source.shape[0]):
            filter_row(length, &source[row, 0], taps, first, step, &out[row, 0], add)


cdef void filter_row(
    Py_ssize_t length,
    const double* source,
    const double[::1] taps,
    Py_ssize_t first,
    Py_ssize_t step,
    double* out,
    bint add,
) noexcept nogil:
    cdef Py_ssize_t start = 0, stop, tap
    first, step = wrap(first, length), wrap(step, length)
    while start < length:
        stop = min(start + BLOCK, length)
        if not add:
            memset(out + start, 0, (stop - start) * sizeof(double))
        tap = 0
        while tap + 4 <= taps.shape[0]:
            add_four(
                length, source, &taps[tap], (first + tap * step) % length, step,
                start, stop, out,
            )
            tap += 4
        while tap < taps.shape[0]:
            add_one(
                length, source, taps[tap], (first + tap * step) % length,
                start, stop, out,
            )
            tap += 1
        start = stop


cdef void add_four(
    Py_ssize_t length,
    const double* source,
    const double* taps,
    Py_ssize_t first,
    Py_ssize_t step,
    Py_ssize_t start,
    Py_ssize_t stop,
    double* out,
) noexcept nogil:
    """Four taps on out[start:stop], in runs within which none of them wraps round."""
    cdef const double* shifted[4]
    cdef Py_ssize_t k, run, position
    while start < stop:
        run = stop - start
        for k in range(4):
            position = (start + first + k * step) % length
            shifted[k] = source + position
            run = min(run, length - position)
        axpy4(run, taps, shifted, out + start)
        start += run


cdef void add_one(
    Py_ssize_t length,
    const double* source,
    double tap,
    Py_ssize_t first,
    Py_ssize_t start,
    Py_ssize_t stop,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t run, position
    while start < stop:
        position = (start + first) % length
        run = min(stop - start, length - position)
        axpy(run, tap, source + position, out + start)
        start += run


cdef inline Py_ssize_t wrap(Py_ssize_t index, Py_ssize_t length) noexcept nogil:
    return (index % length + length) % length
