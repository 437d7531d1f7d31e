cdef extern from "dilated.h":
    enum:
        BLOCK
        ROWS
        RUN


cdef struct Dilated:  # out[i] is the sum of taps[k] x[(i + first + k step) mod length]
    const double* taps
    Py_ssize_t count
    Py_ssize_t first
    Py_ssize_t step


cdef void filter_span(
    Dilated by, Py_ssize_t length, const double* x, Py_ssize_t start, Py_ssize_t stop,
    double* out, bint add
) noexcept nogil

cdef double* slide_row(
    Dilated by, Py_ssize_t length, double* x, Py_ssize_t room, double* spare
) noexcept nogil


cdef inline Py_ssize_t whole_tiles(Dilated by, Py_ssize_t least) noexcept nogil:
    """A good number of outputs to ask for: whole tiles, and a run in which to align."""
    cdef Py_ssize_t tile = max(<Py_ssize_t>BLOCK, ROWS * by.step, -ROWS * by.step)
    return max((least + tile - 1) // tile, 1) * tile + RUN


cdef inline Py_ssize_t wrap(Py_ssize_t index, Py_ssize_t length) noexcept nogil:
    return index if 0 <= index < length else (index % length + length) % length
