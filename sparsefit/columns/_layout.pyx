"""The two ways to hold a least squares problem.

Both keep a *state* that loses ``matrix @ step`` when the coefficients take a step.
For `Columns` it is the residual, and for `Gram` the residual's products with the
columns. Those products are called the gradient, although they point downhill.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsyrk

from sparsefit._vector cimport axpy, axpy4, dot, dot5

cdef enum:
    CHUNK = 512  # rows gathered at a time for a Gram matrix


def weighted_columns(
    const double[::1, :] matrix, const Py_ssize_t[::1] columns, const double[::1] rows
):
    """``matrix[:, columns] * rows[:, None]``, in one pass."""
    cdef double[::1, :] out = np.empty((rows.shape[0], columns.shape[0]), order="F")
    cdef Py_ssize_t i, j, column
    with nogil:
        for j in range(columns.shape[0]):
            column = columns[j]
            for i in range(rows.shape[0]):
                out[i, j] = matrix[i, column] * rows[i]
    return np.asarray(out)


cdef class Layout:
    """What the solver asks of its data."""

    def __init__(self, const double[::1, :] matrix):
        self.matrix = matrix
        self.length = matrix.shape[0]

    cdef void gradient(
        self,
        Py_ssize_t count,
        const Py_ssize_t* columns,
        const double* state,
        double* out,
    ) noexcept nogil:
        """Write the listed columns' products with the residual, in their order."""

    cdef void products(
        self, Py_ssize_t count, const Py_ssize_t* columns, Py_ssize_t other, double* out
    ) noexcept nogil:
        """Write the listed columns' products with another column."""
        self.gradient(count, columns, &self.matrix[0, other], out)

    cdef double product(self, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
        """One entry of the Gram matrix."""

    cdef int fill_gram(
        self, Py_ssize_t count, const Py_ssize_t* columns, double* out, int stride
    ) except -1 nogil:
        """Write the lower triangle of the columns' Gram matrix."""
        cdef Py_ssize_t i, j
        for j in range(count):
            for i in range(j, count):
                out[i + j * stride] = self.product(columns[i], columns[j])
        return 0

    cdef double along(
        self, const double* direction, const double* change, const double* state
    ) noexcept nogil:
        """The gradient's product with a direction whose `change` of state is known."""

    cdef void add(
        self,
        Py_ssize_t count,
        const Py_ssize_t* columns,
        const double* steps,
        double* state,
    ) noexcept nogil:
        """Add ``steps[c] * matrix[:, c]`` to the state, for each listed column c."""
        cdef const double* sources[4]
        cdef double factors[4]
        cdef Py_ssize_t i, held = 0
        for i in range(count):
            if steps[columns[i]] != 0:
                sources[held] = &self.matrix[0, columns[i]]
                factors[held] = steps[columns[i]]
                held += 1
            if held == 4:
                axpy4(self.length, factors, sources, state)
                held = 0
        for i in range(held):
            axpy(self.length, factors[i], sources[i], state)

    def combine(self, const double[::1] theta):
        """``matrix @ theta``, reading only the columns where theta is not zero."""
        cdef const Py_ssize_t[::1] columns = np.not_equal(theta, 0).nonzero()[0]
        cdef double[::1] total = np.zeros(self.length)
        if columns.shape[0]:
            with nogil:
                self.add(columns.shape[0], &columns[0], &theta[0], &total[0])
        return np.asarray(total)

    def gradients(self, const Py_ssize_t[::1] columns, const double[::1] state):
        """The gradient of the listed columns."""
        cdef double[::1] out = np.empty(columns.shape[0])
        if columns.shape[0]:
            with nogil:
                self.gradient(columns.shape[0], &columns[0], &state[0], &out[0])
        return np.asarray(out)

    def curvatures(self, const Py_ssize_t[::1] starts):
        """Gershgorin's bound on the eigenvalues of each block's Gram matrix."""
        cdef double[::1] out = np.zeros(starts.shape[0] - 1)
        cdef Py_ssize_t block, row, column
        cdef double total
        with nogil:
            for block in range(out.shape[0]):
                for row in range(starts[block], starts[block + 1]):
                    total = 1e-300
                    for column in range(starts[block], starts[block + 1]):
                        total += fabs(self.product(row, column))
                    out[block] = max(out[block], total)
        return np.asarray(out)


cdef class Columns(Layout):
    """The design itself. A coordinate's update costs a pass over its column."""

    def __init__(self, matrix):
        super().__init__(matrix)
        self.product_cost = self.length

    cdef void gradient(
        self,
        Py_ssize_t count,
        const Py_ssize_t* columns,
        const double* state,
        double* out,
    ) noexcept nogil:
        cdef const double* sources[5]
        cdef Py_ssize_t i, first = 0
        while first + 5 <= count:
            for i in range(5):
                sources[i] = &self.matrix[0, columns[first + i]]
            dot5(self.length, sources, state, out + first)
            first += 5
        for i in range(first, count):
            out[i] = dot(self.length, &self.matrix[0, columns[i]], state)

    cdef double product(self, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
        return dot(self.length, &self.matrix[0, left], &self.matrix[0, right])

    cdef int fill_gram(
        self, Py_ssize_t count, const Py_ssize_t* columns, double* out, int stride
    ) except -1 nogil:
        cdef int rows, size = count
        cdef Py_ssize_t j, first = 0
        cdef double one = 1, carry = 0
        cdef double* chunk = <double*> malloc(CHUNK * count * sizeof(double))
        if not chunk:
            raise MemoryError
        while first < self.length:
            rows = min(CHUNK, self.length - first)
            for j in range(count):
                memcpy(
                    chunk + j * rows,
                    &self.matrix[first, columns[j]],
                    rows * sizeof(double),
                )
            dsyrk("L", "T", &size, &rows, &one, chunk, &rows, &carry, out, &stride)
            first += rows
            carry = 1
        free(chunk)
        return 0

    cdef double along(
        self, const double* direction, const double* change, const double* state
    ) noexcept nogil:
        return dot(self.length, change, state)


cdef class Gram(Layout):
    """The columns' products. An update's cost does not depend on the rows."""

    def __init__(self, matrix):
        super().__init__(matrix)
        self.product_cost = 1

    cdef void gradient(
        self,
        Py_ssize_t count,
        const Py_ssize_t* columns,
        const double* state,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = state[columns[i]]

    cdef double product(self, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
        return self.matrix[left, right]

    cdef double along(
        self, const double* direction, const double* change, const double* state
    ) noexcept nogil:
        return dot(self.length, direction, state)
