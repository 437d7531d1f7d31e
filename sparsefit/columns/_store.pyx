"""Stores of columns: all that the solvers and the criteria ask of a model matrix."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from sparsefit._vector cimport add_columns, axpy, clear, dot, dot5, waxpy

cdef enum:
    CHUNK = 512  # rows taken at a time for a Gram matrix
    SMALL_PRODUCT = 1_000_000  # multiplications, below which BLAS copies nothing


cdef void* allocate(size_t size) except NULL nogil:
    cdef void* memory = malloc(size + 1)
    if not memory:
        with gil:
            raise MemoryError
    return memory


cdef class Columns:
    """A matrix of `height` by `width`, where a column's product takes `cost` steps.

    A store defines `dots`, `add_one` and `scan`. The rest follows from those, and is
    overridden only for speed. Row `weights` may be NULL.
    """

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

    cdef int fill_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        """Write the lower triangle of the columns' weighted Gram matrix."""
        cdef double* scratch = <double*> allocate(self.height * sizeof(double))
        cdef Py_ssize_t j
        for j in range(count):
            clear(self.height, scratch)
            self.add_one(columns[j], 1, weights, scratch)
            self.dots(count - j, columns + j, scratch, out + j * (ld + 1))
        free(scratch)
        return 0

    def combine(self, const double[::1] theta):
        """``matrix @ theta``, reading only the columns where theta is not zero."""
        cdef const Py_ssize_t[::1] columns = np.not_equal(theta, 0).nonzero()[0]
        cdef double[::1] total = np.zeros(self.height)
        if columns.shape[0]:
            with nogil:
                self.add(columns.shape[0], &columns[0], &theta[0], &total[0])
        return np.asarray(total)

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

    def listed(self, columns):
        return np.arange(self.width) if columns is None else np.ravel(columns)


cdef class Dense(Columns):
    """An array in column order."""

    cdef const double[::1, :] matrix

    def __init__(self, const double[::1, :] matrix):
        self.matrix = matrix
        self.height, self.width = matrix.shape[0], matrix.shape[1]
        self.cost = self.height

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
        cdef int few = count, rows = self.height, some
        cdef Py_ssize_t i, k, first = 0
        cdef Py_ssize_t step = SMALL_PRODUCT // (count * self.height) // 8 * 8
        cdef double one = 1, zero = 0
        if count == 1:
            for i in range(self.width):
                out[i] = dot(rows, &self.matrix[0, i], vectors[0])
            return 0
        cdef double* woven = <double*> allocate(count * self.height * sizeof(double))
        for i in range(rows):
            for k in range(count):
                woven[i * count + k] = vectors[k][i]
        while first < self.width:
            some = min(step if step >= 16 else self.width, self.width - first)
            dgemm(
                "N", "N", &few, &some, &rows, &one, woven, &few,
                <double*> &self.matrix[0, first], &rows, &zero, out + first * few, &few,
            )
            first += some
        free(woven)
        return 0

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* y
    ) noexcept nogil:
        add_columns(self.height, &self.matrix[0, 0], NULL, count, columns, steps, y)

    cdef const double* view(self, Py_ssize_t column, double* scratch) noexcept nogil:
        return &self.matrix[0, column]

    cdef int fill_gram(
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
            while count and first < self.height:  # BLAS refuses an empty matrix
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

    def take(self, columns=None):
        return np.asarray(self.matrix).T[slice(None) if columns is None else columns]
