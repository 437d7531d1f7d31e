"""Cholesky QR of many blocks of columns, in place."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk, dtrmm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

import numpy as np


cdef extern from "vector.h" nogil:
    double dot(Py_ssize_t n, const double* x, const double* y)


cdef extern from "columns.h" nogil:
    void combine(Py_ssize_t n, Py_ssize_t stride, int last, const double*, double*)


cdef enum:
    # Up to this width, a call of BLAS or LAPACK costs more than the arithmetic.
    NARROW = 12
    # Rows of a narrow block that stay in the first-level cache.
    STRIP = 512
    WORK_PER_SIGNAL_CHECK = 2_000_000_000


cdef inline int strip_height(int width) noexcept nogil:
    """How many rows of a block to work on at a time."""
    if width <= NARROW:
        return STRIP
    return max(256, WORK_PER_SIGNAL_CHECK // width // width)


cdef int check_signals() except -1 nogil:
    with gil:
        return PyErr_CheckSignals()


cdef int multiply_out(int n, int width, double* block, double* gram) except -1 nogil:
    """The upper triangle of block'block."""
    cdef Py_ssize_t first = 0, stride = n, i, j
    cdef double one = 1
    cdef double* top
    cdef int rows
    memset(gram, 0, <size_t>width * width * sizeof(double))
    while first < n:
        rows, top = min(strip_height(width), n - first), block + first
        if width > NARROW:
            if first:
                check_signals()
            dsyrk("U", "T", &width, &rows, &one, top, &n, &one, gram, &width)
        else:
            for j in range(width):
                for i in range(j + 1):
                    gram[i + j * width] += dot(rows, top + i * stride, top + j * stride)
        first += rows
    return 0


cdef bint factorise(int width, double* factor, double* inverse) noexcept nogil:
    """Replace a Gram matrix by its upper Cholesky factor and invert that, or fail."""
    cdef size_t size = <size_t>width * width * sizeof(double)
    cdef double value = 0
    cdef int info, i, j, k
    if width > NARROW:
        dpotrf("U", &width, factor, &width, &info)
        if info == 0:
            memcpy(inverse, factor, size)
            dtrtri("U", "N", &width, inverse, &width, &info)
        return info == 0

    memset(inverse, 0, size)
    for j in range(width):
        for i in range(j + 1):
            value = factor[i + j * width]
            for k in range(i):
                value -= factor[k + i * width] * factor[k + j * width]
            if i == j and not value > 0:
                return False
            value = sqrt(value) if i == j else value / factor[i + i * width]
            factor[i + j * width] = value
        inverse[j + j * width] = 1 / value
        for i in range(j):
            for k in range(i, j):
                inverse[i + j * width] -= (
                    inverse[i + k * width] * factor[k + j * width] / value
                )
    return True


cdef int multiply(int n, int width, double* block, double* upper) except -1 nogil:
    """block = block upper."""
    cdef Py_ssize_t first = 0
    cdef double one = 1
    cdef double* top
    cdef int rows, j
    while first < n:
        rows, top = min(strip_height(width), n - first), block + first
        if width > NARROW:
            if first:
                check_signals()
            dtrmm("R", "U", "N", "N", &rows, &width, &one, upper, &width, top, &n)
        else:
            for j in reversed(range(width)):
                combine(rows, n, j, upper + j * width, top)
        first += rows
    return 0


cdef int orthonormalise_block(
    int n,
    int width,
    double* block,
    double limit,
    double* inverse,
    double* factor,
    double* spare,
) except -1 nogil:
    """Replace the block by Q, or leave it alone and return False."""
    cdef Py_ssize_t cells = <Py_ssize_t>width * width, i, j
    cdef double one = 1, size
    multiply_out(n, width, block, factor)
    if not factorise(width, factor, inverse):
        return False
    size = dot(cells, inverse, inverse)
    if not size <= limit:
        return False
    multiply(n, width, block, inverse)
    # Q is orthonormal to about epsilon times that size. A second round mends it.
    if size > 1000 + 10 * width:
        multiply_out(n, width, block, spare)
        if factorise(width, spare, spare + cells):
            multiply(n, width, block, spare + cells)
            multiply(width, width, inverse, spare + cells)
            dtrmm(
                "L", "U", "N", "N", &width, &width, &one, spare, &width, factor, &width
            )
    for j in range(width):
        for i in range(j):
            factor[j + i * width] = factor[i + j * width]
            factor[i + j * width] = 0
    return True


def orthonormalise(
    double[::1, :] matrix,
    const Py_ssize_t[::1] starts,
    const double[::1] limits,
    const Py_ssize_t[::1] offsets,
    double[::1] inverses,
    double[::1] factors,
    double[::1] hashes,
):
    """Factor each block of columns of norm 1 as QR, and overwrite it with Q.

    The inverse and the transpose of block j's R go to `inverses` and `factors` at
    ``offsets[j]``, in column order, and `hashes`, a row vector, changes as the rows of
    the matrix do. Returns a mask of the blocks done. The others, untouched, are wider
    than tall or have an inverse of R whose squared norm exceeds their limit.
    """
    cdef Py_ssize_t n = matrix.shape[0], count = starts.shape[0] - 1
    cdef Py_ssize_t j, width, work = 0
    widths = np.diff(starts)
    cdef double[::1] spare = np.empty(2 * widths[widths <= n].max(initial=1) ** 2)
    result = np.zeros(count, dtype=bool)
    cdef unsigned char[::1] done = result.view(np.uint8)
    with nogil:
        for j in range(count):
            width = starts[j + 1] - starts[j]
            if width == 1:
                inverses[offsets[j]] = factors[offsets[j]] = done[j] = 1
            elif width <= n and orthonormalise_block(
                n,
                width,
                &matrix[0, starts[j]],
                limits[j],
                &inverses[offsets[j]],
                &factors[offsets[j]],
                &spare[0],
            ):
                multiply(1, width, &hashes[starts[j]], &inverses[offsets[j]])
                done[j] = True
                work += n * width * width
            if work > WORK_PER_SIGNAL_CHECK // 4:
                work = 0
                check_signals()
    return result
