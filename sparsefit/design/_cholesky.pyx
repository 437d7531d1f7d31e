"""Cholesky QR of many blocks of columns, in place."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.string cimport memset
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
    WORK_PER_SIGNAL_CHECK = 200_000_000

# One round leaves an error of epsilon times the squared norm of the inverse factor.
cdef double ONE_ROUND_SUFFICES = 1e3


cdef bint factorise(
    int n, int width, double* block, double* factor, double* inverse
) noexcept nogil:
    """The upper Cholesky factor of block'block and its inverse, if they exist."""
    cdef double one = 1, zero = 0, value
    cdef int info
    cdef Py_ssize_t i, j, k, strip, first, stride = n
    cdef Py_ssize_t cells = <Py_ssize_t>width * width
    memset(factor, 0, cells * sizeof(double))
    if width > NARROW:
        dsyrk("U", "T", &width, &n, &one, block, &n, &zero, factor, &width)
        dpotrf("U", &width, factor, &width, &info)
        if info == 0:
            for i in range(cells):
                inverse[i] = factor[i]
            dtrtri("U", "N", &width, inverse, &width, &info)
        return info == 0

    for strip in range((stride + STRIP - 1) // STRIP):
        first = strip * STRIP
        for j in range(width):
            for i in range(j + 1):
                factor[i + j * width] += dot(
                    min(STRIP, n - first),
                    block + i * stride + first,
                    block + j * stride + first,
                )
    memset(inverse, 0, cells * sizeof(double))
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


cdef void multiply(int n, int width, double* block, double* upper) noexcept nogil:
    """block = block upper."""
    cdef double one = 1
    cdef Py_ssize_t strip, first, stride = n
    cdef int j
    if width > NARROW:
        dtrmm("R", "U", "N", "N", &n, &width, &one, upper, &width, block, &n)
        return
    for strip in range((stride + STRIP - 1) // STRIP):
        first = strip * STRIP
        for j in reversed(range(width)):
            combine(min(STRIP, n - first), n, j, upper + j * width, block + first)


cdef bint orthonormalise_block(
    int n,
    int width,
    double* block,
    double limit,
    double* inverse,
    double* factor,
    double* spare,
) noexcept nogil:
    """Replace the block by Q, or leave it alone and return False."""
    cdef Py_ssize_t cells = <Py_ssize_t>width * width, i, j
    cdef double one = 1, size
    if not factorise(n, width, block, factor, inverse):
        return False
    size = dot(cells, inverse, inverse)
    if not size <= limit:
        return False
    multiply(n, width, block, inverse)
    if size > ONE_ROUND_SUFFICES and factorise(n, width, block, spare, spare + cells):
        multiply(n, width, block, spare + cells)
        multiply(width, width, inverse, spare + cells)
        dtrmm("L", "U", "N", "N", &width, &width, &one, spare, &width, factor, &width)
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
            if work > WORK_PER_SIGNAL_CHECK:
                work = 0
                with gil:
                    PyErr_CheckSignals()
    return result
