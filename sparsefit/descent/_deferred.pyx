"""The layout of sparse columns, in which an update touches only a column's entries."""

import numpy as np

from libc.stdlib cimport free

from sparsefit._vector cimport Positions, axpy, clear, copy, dot
from sparsefit.columns._sparse cimport Debt
from sparsefit.columns._store cimport BATCH, allocate, in_output
from sparsefit.descent._layout cimport Parabola, Step


cdef class Deferred(Layout):
    """A sparse store, or its m outputs, under weights that carry output l to output k.

    The state is the residual without what the columns' means have added to it, and then
    the `Debt` of each output. Metric ``l * m + k`` is that of those weights.
    """

    def __init__(self, Columns columns):
        self.columns, self.store = columns, getattr(columns, "base", columns)
        self.n, self.m = self.store.height, columns.height // self.store.height
        self.width, self.length = columns.width, columns.height + 2 * self.m
        self.product_cost = self.update_cost = self.m * columns.cost
        self.metrics = <Metric*> allocate(self.m * self.m * sizeof(Metric))
        self.pulls = np.empty((self.m * self.m, self.n))
        self.overlaps = np.empty((self.m * self.m, self.store.places.shape[0]))
        self.zeros, self.fit = np.zeros(self.n), np.empty(columns.height)
        self.moves = np.empty(self.store.width)
        self.weigh(NULL)

    def __dealloc__(self):
        free(self.metrics)

    cdef void weigh(self, const double* weights) noexcept nogil:
        """Take the weights, which must outlive their use. One output may have NULL."""
        cdef Py_ssize_t i
        for i in range(self.m * self.m):
            self.metrics[i] = self.store.measure(
                weights + i * self.n if weights else NULL,
                &self.pulls[i, 0],
                &self.overlaps[i, 0],
            )

    cdef void gradient(
        self, Py_ssize_t count, Positions columns, const double* state, double* out
    ) noexcept nogil:
        cdef const Debt* debts = <const Debt*> (state + self.m * self.n)
        cdef Py_ssize_t own[BATCH]
        cdef Py_ssize_t places[BATCH]
        cdef double found[BATCH]
        cdef Py_ssize_t i, k, source, held, first
        cdef const double* vector
        cdef Debt debt
        if self.m == 1:
            self.store.owing_dots(count, columns, state, debts, self.metrics, out)
            return
        clear(count, out)
        for k in range(self.m):
            first = 0
            while first < count:
                held = in_output(count, columns, self.m, k, &first, own, places)
                for source in range(self.m):
                    debt = Debt(debts[source].owed, 0 if source else debts[k].level)
                    vector = <const double*> NULL if source else state + k * self.n
                    self.store.owing_dots(
                        held, own, vector, &debt, &self.metrics[source * self.m + k],
                        found,
                    )
                    for i in range(held):
                        out[places[i]] += found[i]

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* state
    ) noexcept nogil:
        cdef Debt* debts = <Debt*> (state + self.m * self.n)
        cdef Py_ssize_t own[BATCH]
        cdef Py_ssize_t places[BATCH]
        cdef Py_ssize_t i, k, source, held, first
        cdef Debt debt
        if self.m == 1:
            self.store.owing_add(count, columns, steps, 0, state, debts, self.metrics)
            return
        for source in range(self.m):
            first = 0
            while first < count:
                held = in_output(count, columns, self.m, source, &first, own, places)
                for i in range(held):
                    self.moves[own[i]] = steps[columns[places[i]]]
                for k in range(self.m):
                    debt = Debt(0, 0)
                    self.store.owing_add(
                        held, own, &self.moves[0], 0, state + k * self.n, &debt,
                        &self.metrics[source * self.m + k],
                    )
                    debts[k].level += debt.level
                debts[source].owed += debt.owed

    cdef void products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t other, double* out
    ) noexcept nogil:
        cdef const Metric* metrics = self.metrics + other % self.m * self.m
        cdef Py_ssize_t own[BATCH]
        cdef Py_ssize_t places[BATCH]
        cdef double found[BATCH]
        cdef Py_ssize_t i, k, held, first
        for k in range(self.m):
            first = 0
            while first < count:
                held = in_output(count, columns, self.m, k, &first, own, places)
                self.store.cross(
                    held, own, other // self.m, metrics + k, &self.zeros[0], found
                )
                for i in range(held):
                    out[places[i]] = found[i]

    cdef double product(self, const double* fit, const double* state) noexcept nogil:
        """That of a vector with the residual which a state holds."""
        cdef const Debt* debts = <const Debt*> (state + self.m * self.n)
        cdef double total = dot(self.m * self.n, fit, state)
        cdef Py_ssize_t i
        for i in range(self.m * self.m):
            total += debts[i // self.m].owed * dot(
                self.n, fit + i % self.m * self.n, &self.pulls[i, 0]
            )
        return total

    cdef Parabola along(self, Step step, const double* state) noexcept nogil:
        cdef double* fit = &self.fit[0]
        if self.metrics.weights:
            clear(self.m * self.n, fit)
            self.columns.add(step.count, step.columns, step.direction, fit)
        else:
            copy(self.n, step.change, fit)
            axpy(self.n, step.change[self.n], &self.pulls[0, 0], fit)
        return Parabola(self.product(fit, state), self.product(fit, step.change))

    cdef void expect(self, Py_ssize_t soon, Py_ssize_t later) noexcept nogil:
        if self.m == 1:
            self.store.fetch(soon, later, self.metrics)

    cdef void enter(self, const double* residual, double* state) noexcept nogil:
        copy(self.m * self.n, residual, state)
        clear(2 * self.m, state + self.m * self.n)
        self.settle(state)

    cdef void settle(self, double* state) noexcept nogil:
        cdef Debt* debts = <Debt*> (state + self.m * self.n)
        cdef Py_ssize_t i, n = self.n
        for i in range(self.m * self.m):
            axpy(n, debts[i // self.m].owed, &self.pulls[i, 0], state + i % self.m * n)
        for i in range(self.m):
            debts[i] = Debt(0, dot(n, &self.store.root[0], state + i * n))

    def diagonal(self, const double[::1] weights):
        """That of the Hessian under some weights."""
        cdef double[::1] out = np.empty(self.width)
        cdef Py_ssize_t j
        with nogil:
            self.weigh(&weights[0])
            for j in range(self.width):
                self.products(1, &j, j, &out[j])
            self.weigh(NULL)
        return np.asarray(out)
