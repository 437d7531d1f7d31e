"""Stores of columns: all that the solvers and the criteria ask of a model matrix."""

import numpy as np

from sparsefit.tables.limits import check_size

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dsyrk

from sparsefit._vector cimport add_columns, axpy, clear, dot, dot5, waxpy


cdef extern from "panel.h" nogil:
    enum:
        TILE, WOVEN
    void weave(Py_ssize_t, const double**, const double* weights, double* woven)
    void multiply_tile(
        Py_ssize_t, const double**, const double** next, const double* woven, double*
    )


cdef enum:
    CHUNK = 512  # rows taken at a time for a product of matrices
    FEW = 128  # columns, beyond which BLAS is faster at a weighted Gram matrix


cdef struct Strided:
    double* start
    Py_ssize_t by_column, by_vector


cdef void* allocate(size_t size) except NULL nogil:
    cdef void* memory = malloc(size + 1)
    if not memory:
        with gil:
            raise MemoryError
    return memory


cdef class Columns:
    """A matrix of `height` by `width`, where a column's product takes `cost` steps.

    A store defines `dots`, `add_one` and `scan`. The rest follows from those, and is
    overridden only for speed. Row `weights` may be NULL. A `sparse` store must not be
    asked to `take` many columns. Its products may have `magnification` times the usual
    rounding error.
    """

    def __cinit__(self):
        self.magnification = 1

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil:
        """Write the listed columns' products with a vector, in their order."""

    cdef void add_one(
        self, Py_ssize_t column, double step, const double* weights, double* vector
    ) noexcept nogil:
        """Add `step` times a weighted column to a vector."""

    cdef int scan(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1 nogil:
        """Write column c's product with vector k to ``out[c * count + k]``."""

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* vector
    ) noexcept nogil:
        """Add ``steps[c]`` times column c to a vector, for each listed c."""
        cdef Py_ssize_t i
        for i in range(count):
            if steps[columns[i]] != 0:
                self.add_one(columns[i], steps[columns[i]], NULL, vector)

    cdef const double* view(self, Py_ssize_t column, double* scratch) noexcept nogil:
        """A column's entries, written to `scratch` unless they are stored as such."""
        clear(self.height, scratch)
        self.add_one(column, 1, NULL, scratch)
        return scratch

    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        const double* weights, double* out, Py_ssize_t ld
    ) except -1 nogil:
        """Write the columns' weighted products with other k to ``out + k * ld``."""
        cdef double* scratch = <double*> allocate(self.height * sizeof(double))
        cdef Py_ssize_t k
        for k in range(few):
            clear(self.height, scratch)
            self.add_one(others[k], 1, weights, scratch)
            self.dots(count, columns, scratch, out + k * ld)
        free(scratch)
        return 0

    cdef int fill_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        """Write the lower triangle of the columns' weighted Gram matrix."""
        cdef Py_ssize_t j
        for j in range(count):
            self.fill_products(
                count - j, columns + j, 1, columns + j, weights, out + j * (ld + 1), ld
            )
        return 0

    def combine(self, const double[::1] theta):
        """``matrix @ theta``, reading only the columns where theta is not zero."""
        cdef const Py_ssize_t[::1] columns = np.not_equal(theta, 0).nonzero()[0]
        cdef double[::1] total = np.zeros(self.height)
        if columns.shape[0]:
            with nogil:
                self.add(columns.shape[0], &columns[0], &theta[0], &total[0])
        return np.asarray(total)

    def mix(self, const Py_ssize_t[::1] columns, values):
        """The sum of distinct columns times `values`, or times each row of those."""
        cdef const double[:, :] rows = np.atleast_2d(values)
        cdef double[:, ::1] out = np.zeros((rows.shape[0], self.height))
        cdef double[::1] steps = np.empty(self.width)
        cdef Py_ssize_t i, k, count = columns.shape[0]
        with nogil:
            for k in range(rows.shape[0] if count else 0):
                for i in range(count):
                    steps[columns[i]] = rows[k, i]
                self.add(count, &columns[0], &steps[0], &out[k, 0])
        return np.asarray(out) if np.ndim(values) > 1 else np.asarray(out)[0]

    def dot(self, const Py_ssize_t[::1] columns, const double[::1] vector):
        """Some columns' products with a vector."""
        cdef double[::1] out = np.empty(columns.shape[0])
        if columns.shape[0]:
            with nogil:
                self.dots(columns.shape[0], &columns[0], &vector[0], &out[0])
        return np.asarray(out)

    def correlate(self, vectors):
        """``vectors @ matrix``, for one vector or for rows of them."""
        cdef const double[:, ::1] rows = np.require(np.atleast_2d(vectors), float, "C")
        cdef double[:, ::1] out = np.empty((self.width, rows.shape[0]))
        cdef Py_ssize_t k, count = rows.shape[0]
        cdef const double** heads = <const double**> allocate(count * sizeof(double*))
        try:
            with nogil:
                for k in range(count):
                    heads[k] = &rows[k, 0]
                if count and self.width:
                    self.scan(count, heads, &out[0, 0])
        finally:
            free(heads)
        return np.asarray(out).T if np.ndim(vectors) > 1 else np.asarray(out)[:, 0]

    def take(self, columns=None):
        """Some columns, or all, as the rows of an array that may be a view."""
        cdef const Py_ssize_t[::1] listed = self.listed(columns)
        check_size(self.height, listed.shape[0])
        cdef double[:, ::1] out = np.zeros((listed.shape[0], self.height))
        cdef Py_ssize_t i
        for i in range(listed.shape[0]):
            self.add_one(listed[i], 1, NULL, &out[i, 0])
        return np.asarray(out)

    def gram(self, columns=None):
        """The products of some columns, or all, with one another."""
        cdef const Py_ssize_t[::1] listed = self.listed(columns)
        cdef int count = listed.shape[0]
        cdef double[::1, :] out = np.zeros((count, count), order="F")
        if count:
            with nogil:
                self.fill_gram(count, &listed[0], NULL, &out[0, 0], count)
                mirror(count, &out[0, 0])
        return np.asarray(out)

    def beside(self, columns):
        """A store of these columns, and then those of a dense array."""
        return Dense(np.asfortranarray(np.hstack([self.take().T, columns])))

    def listed(self, columns):
        return np.arange(self.width) if columns is None else np.ravel(columns)


cdef class Dense(Columns):
    """An array in column order."""

    cdef const double[::1, :] matrix
    cdef const Py_ssize_t[::1] every

    def __init__(self, const double[::1, :] matrix):
        self.matrix = matrix
        self.height, self.width = matrix.shape[0], matrix.shape[1]
        self.cost, self.every = self.height, np.arange(self.width + 1)

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil:
        cdef const double* sources[5]
        cdef Py_ssize_t i, first = 0
        while first + 5 <= count:
            for i in range(5):
                sources[i] = &self.matrix[0, columns[first + i]]
            dot5(self.height, sources, vector, out + first)
            first += 5
        for i in range(first, count):
            out[i] = dot(self.height, &self.matrix[0, columns[i]], vector)

    cdef void add_one(
        self, Py_ssize_t column, double step, const double* weights, double* vector
    ) noexcept nogil:
        if weights:
            waxpy(self.height, step, weights, &self.matrix[0, column], vector)
        else:
            axpy(self.height, step, &self.matrix[0, column], vector)

    cdef int scan(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, k, chunk, group, first
        cdef const double* sources[WOVEN]
        if count == 1:
            self.dots(self.width, &self.every[0], vectors[0], out)
            return 0
        clear(count * self.width, out)
        for chunk in range((self.height + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for group in range((count + WOVEN - 1) // WOVEN):
                k = group * WOVEN
                for i in range(WOVEN):
                    sources[i] = vectors[min(k + i, count - 1)] + first
                self.multiply(
                    first, self.width, &self.every[0], min(WOVEN, count - k), sources,
                    NULL, Strided(out + k, count, 1),
                )
        return 0

    cdef void multiply(
        self,
        Py_ssize_t first,
        Py_ssize_t count,
        Positions columns,
        Py_ssize_t few,
        const double** vectors,
        const double* weights,
        Strided out,
    ) noexcept nogil:
        """Add the products of columns with a `few` vectors, on the CHUNK from `first`.

        The vectors are padded to WOVEN.
        """
        cdef double space[WOVEN * CHUNK + 8]
        cdef double* woven = <double*> ((<size_t> space + 63) // 64 * 64)
        cdef double sums[TILE * WOVEN]
        cdef const double* sources[TILE + 8]
        cdef Py_ssize_t i, j, k, c, tile, rows = min(CHUNK, self.height - first)
        weave(rows, vectors, weights, woven)
        for tile in range((count + TILE - 1) // TILE):
            j = tile * TILE
            for i in range(TILE + 8):
                c = min(j + min(i, 2 * TILE - 1), count - 1)
                sources[i] = &self.matrix[first, columns[c]]
            multiply_tile(rows, sources, sources + TILE, woven, sums)
            for i in range(min(TILE, count - j)):
                for k in range(few):
                    c = (j + i) * out.by_column + k * out.by_vector
                    out.start[c] += sums[i * WOVEN + k]

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* y
    ) noexcept nogil:
        add_columns(self.height, &self.matrix[0, 0], NULL, count, columns, steps, y)

    cdef const double* view(self, Py_ssize_t column, double* scratch) noexcept nogil:
        return &self.matrix[0, column]

    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        const double* weights, double* out, Py_ssize_t ld
    ) except -1 nogil:
        cdef const double* sources[WOVEN]
        cdef Py_ssize_t i, chunk, first
        if few <= 2 or few > WOVEN:
            return Columns.fill_products(
                self, count, columns, few, others, weights, out, ld
            )
        for i in range(few):
            clear(count, out + i * ld)
        for chunk in range((self.height + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for i in range(WOVEN):
                sources[i] = &self.matrix[first, others[min(i, few - 1)]]
            self.multiply(
                first, count, columns, few, sources,
                weights + first if weights else NULL, Strided(out, 1, ld),
            )
        return 0

    cdef int fill_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        cdef const double* sources[WOVEN]
        cdef Py_ssize_t i, j, chunk, group, first
        if count <= 2 * WOVEN and self.height <= 4 * CHUNK:  # all is in the cache
            return Columns.fill_gram(self, count, columns, weights, out, ld)
        if count > (FEW if weights else FEW // 4):
            return self.fill_large_gram(count, columns, weights, out, ld)
        for j in range(count):
            clear(count, out + j * ld)
        for chunk in range((self.height + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for group in range((count + WOVEN - 1) // WOVEN):
                j = group * WOVEN
                for i in range(WOVEN):
                    sources[i] = &self.matrix[first, columns[min(j + i, count - 1)]]
                self.multiply(
                    first, count - j, columns + j, min(WOVEN, count - j), sources,
                    weights + first if weights else NULL,
                    Strided(out + j * (ld + 1), 1, ld),
                )
        return 0

    cdef int fill_large_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        cdef int rows, stride = self.height
        cdef Py_ssize_t i, j, first = 0
        cdef double one = 1, carry = 0, work = 0
        cdef double roots[CHUNK]
        cdef double* chunk = <double*> allocate(CHUNK * count * sizeof(double))
        cdef double* source = chunk
        cdef bint in_place = not weights
        for j in range(count):
            in_place &= columns[j] == columns[0] + j
        try:
            while first < self.height:
                rows = min(CHUNK, self.height - first)
                if in_place:
                    source = <double*> &self.matrix[first, columns[0]]
                else:
                    stride = rows
                    for i in range(rows):
                        roots[i] = sqrt(weights[first + i]) if weights else 1
                    clear(rows * count, chunk)
                    for j in range(count):
                        waxpy(
                            rows, 1, roots, &self.matrix[first, columns[j]],
                            chunk + j * rows,
                        )
                dsyrk("L", "T", &count, &rows, &one, source, &stride, &carry, out, &ld)
                first, carry, work = first + rows, 1, work + <double> count * count
                if work > 1e7:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        finally:
            free(chunk)
        return 0

    def mix(self, columns, values):
        return values @ self.take(columns)

    def take(self, columns=None):
        return np.asarray(self.matrix).T[slice(None) if columns is None else columns]
