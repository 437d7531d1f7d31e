"""The ways to hold a least squares problem while coordinates move.

Each keeps a *state* that is linear in the coefficients. For `Residuals` it is the
residual, and for `Gram` the residual's products with the columns. Those products are
called the gradient, although they point downhill.
"""

import numpy as np

from libc.stdlib cimport free

from sparsefit._vector cimport add_columns, copy, dot
from sparsefit.columns._store cimport allocate, mirror


cdef class Layout:
    """What coordinate descent asks of its data. A state has `length` entries."""

    cdef void gradient(
        self, Py_ssize_t count, Positions columns, const double* state, double* out
    ) noexcept nogil:
        """Write the listed columns' products with the residual, in their order."""

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* state
    ) noexcept nogil:
        """Add to the state what it loses if each listed column c gains ``steps[c]``."""

    cdef void products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t other, double* out
    ) noexcept nogil:
        """Write the Hessian's entries for the listed columns and another."""

    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        double* out, Py_ssize_t stride
    ) except -1 nogil:
        """The same for a `few` others, each `stride` after the one before."""
        cdef Py_ssize_t k
        for k in range(few):
            self.products(count, columns, others[k], out + k * stride)
        return 0

    cdef int fill_gram(
        self, Py_ssize_t count, Positions columns, double* out, int stride
    ) except -1 nogil:
        """Write the lower triangle of the Hessian on the listed columns."""
        cdef Py_ssize_t j
        for j in range(count):
            self.products(count - j, columns + j, columns[j], out + j * (stride + 1))
        return 0

    cdef Parabola along(self, Step step, const double* state) noexcept nogil:
        """The gradient's product with a step, and the curvature along it."""

    cdef void expect(self, Py_ssize_t soon, Py_ssize_t later) noexcept nogil:
        """Hear of two columns that are coming, in time to fetch them from memory."""

    cdef void enter(self, const double* residual, double* state) noexcept nogil:
        """Write the state in which a layout of columns holds a residual."""
        copy(self.length, residual, state)

    cdef void settle(self, double* state) noexcept nogil:
        """Make such a state start with its residual."""


cdef class Residuals(Layout):
    """The columns themselves. A coordinate's update costs a pass over its column."""

    def __init__(self, Columns store):
        self.store, self.scratch = store, np.empty(store.height)
        self.width, self.length = store.width, store.height
        self.product_cost, self.update_cost = store.cost, store.height

    cdef void gradient(
        self, Py_ssize_t count, Positions columns, const double* state, double* out
    ) noexcept nogil:
        self.store.dots(count, columns, state, out)

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* state
    ) noexcept nogil:
        self.store.add(count, columns, steps, state)

    cdef void products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t other, double* out
    ) noexcept nogil:
        self.store.dots(count, columns, self.store.view(other, &self.scratch[0]), out)

    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        double* out, Py_ssize_t stride
    ) except -1 nogil:
        return self.store.fill_products(count, columns, few, others, NULL, out, stride)

    cdef int fill_gram(
        self, Py_ssize_t count, Positions columns, double* out, int stride
    ) except -1 nogil:
        return self.store.fill_gram(count, columns, NULL, out, stride)

    cdef Parabola along(self, Step step, const double* state) noexcept nogil:
        cdef const double* change = step.change
        return Parabola(
            dot(self.length, change, state), dot(self.length, change, change)
        )


cdef class Gram(Layout):
    """The columns' products. An update's cost does not depend on the rows.

    It holds a whole symmetric `matrix`, or the part that was last loaded.
    """

    def __init__(self, Py_ssize_t width, matrix=None):
        self.width, self.product_cost, self.places = width, 1, np.arange(width)
        if matrix is not None and width:
            self.entries = matrix.ravel("K")
            self.matrix, self.length = &self.entries[0], width
            self.update_cost = width

    def __dealloc__(self):
        free(self.own)

    cdef int load(
        self, Layout source, Py_ssize_t count, Positions columns
    ) except -1 nogil:
        cdef double* own = <double*> allocate(count * count * sizeof(double))
        cdef Py_ssize_t i
        free(self.own)
        self.matrix, self.own, self.length = own, own, count
        self.update_cost = count
        for i in range(count):
            self.places[columns[i]] = i
        source.fill_gram(count, columns, own, count)
        mirror(count, own)
        return 0

    cdef void gradient(
        self, Py_ssize_t count, Positions columns, const double* state, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = state[self.places[columns[i]]]

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* state
    ) noexcept nogil:
        cdef Positions places = &self.places[0]
        add_columns(self.length, self.matrix, places, count, columns, steps, state)

    cdef void products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t other, double* out
    ) noexcept nogil:
        cdef const double* column = self.matrix + self.length * self.places[other]
        self.gradient(count, columns, column, out)

    cdef Parabola along(self, Step step, const double* state) noexcept nogil:
        cdef double gain = 0, curvature = 0
        cdef Py_ssize_t i, column
        for i in range(step.count):
            column = step.columns[i]
            gain += step.direction[column] * state[self.places[column]]
            curvature += step.direction[column] * step.change[self.places[column]]
        return Parabola(gain, curvature)
