"""The products of a stretch of rows, added to the lower triangle of a Gram matrix."""

from scipy.linalg.cython_blas cimport dsyrk


cdef extern from "gram.h" nogil:
    enum: SIDE
    bint has_room_for_squares()
    void multiply_square(Py_ssize_t, const double**, const double**, double*)


cdef enum:
    MOST_OWN = 256  # columns, beyond which BLAS repays its copies and may use threads


def add_gram(const double[::1, :] matrix, double[::1, :] sums):
    """It is fastest on about 512 rows whose columns start on a cache line."""
    cdef int rows = matrix.shape[0], count = matrix.shape[1]
    if sums.shape[0] != count or sums.shape[1] != count:
        raise ValueError("sums must have a row and a column for each column.")
    if rows and count:
        with nogil:
            add_lower(rows, count, &matrix[0, 0], rows, &sums[0, 0], count)


cdef void add_lower(
    int rows, int count, const double* matrix, int stride, double* out, int ld
) noexcept nogil:
    cdef const double* x[SIDE]
    cdef const double* y[SIDE]
    cdef double sums[SIDE * SIDE]
    cdef double one = 1
    cdef Py_ssize_t a, b, i, j, across, down, tiles = (count + SIDE - 1) // SIDE
    if count > MOST_OWN or not has_room_for_squares():
        dsyrk("L", "T", &count, &rows, &one, <double*> matrix, &stride, &one, out, &ld)
        return
    for across in range(tiles):
        for down in range(across, tiles):
            i, j = down * SIDE, across * SIDE
            for a in range(SIDE):
                x[a] = matrix + min(j + a, count - 1) * stride
                y[a] = matrix + min(i + a, count - 1) * stride
            multiply_square(rows, x, y, sums)
            for a in range(min(SIDE, count - j)):
                for b in range(a if i == j else 0, min(SIDE, count - i)):
                    out[(j + a) * ld + i + b] += sums[a * SIDE + b]
