"""The one loop of the undecimated transform: a circular filter with holes."""


cdef extern from "dilated.h" nogil:
    void weigh_taps(Py_ssize_t, int, const double*, const double**, double*, bint add)


cdef enum:
    TAPS = 32  # taken in one pass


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
    cdef const double* shifted[TAPS]
    cdef Py_ssize_t k, count, start, run, position, tap = 0
    first, step = wrap(first, length), wrap(step, length)
    while tap < taps.shape[0]:
        count, start = min(TAPS, taps.shape[0] - tap), 0
        while start < length:  # in runs within which no tap wraps round
            run = length - start
            for k in range(count):
                position = (start + first + (tap + k) * step) % length
                shifted[k] = source + position
                run = min(run, length - position)
            weigh_taps(run, count, &taps[tap], shifted, out + start, add or tap > 0)
            start += run
        tap += count


cdef inline Py_ssize_t wrap(Py_ssize_t index, Py_ssize_t length) noexcept nogil:
    return (index % length + length) % length
