"""Stores of columns: all that the solvers and the criteria ask of a model matrix."""

import numpy as np

from sparsefit.tables.limits import check_size

from libc.stdlib cimport free, malloc

from sparsefit._vector cimport clear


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

    def products(self, const Py_ssize_t[::1] left, const Py_ssize_t[::1] right):
        """The products of some columns, a row for each, with others."""
        cdef Py_ssize_t few = left.shape[0], count = right.shape[0]
        if few > count:
            return self.products(right, left).T
        cdef double[:, ::1] out = np.empty((few, count))
        if few:
            with nogil:
                self.fill_products(
                    count, &right[0], few, &left[0], NULL, &out[0, 0], count
                )
        return np.asarray(out)

    def beside(self, columns):
        """A store of these columns, and then those of a dense array."""
        raise NotImplementedError

    def coarsen(self):
        """Round the entries to single precision for good, if that makes it faster."""

    def listed(self, columns):
        return np.arange(self.width) if columns is None else np.ravel(columns)
