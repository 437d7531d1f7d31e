"""A likelihood's quadratic expansion, which coordinate descent takes for a layout."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from sparsefit._vector cimport clear, copy, dot, waxpy, wdot
from sparsefit.columns._store cimport Columns, mirror
from sparsefit.descent._deferred cimport Deferred
from sparsefit.descent._layout cimport Layout, Parabola, Step

ctypedef const double* Given


cdef extern from "expansion.h" nogil:
    double shift(Py_ssize_t, Given eta, double, Given scale, Given change, double*)
    void rescale(Py_ssize_t, Given scale, double*)
    double rescale_twice(Py_ssize_t, Given scale, double*)
    void raise_by(Py_ssize_t, double, double*)


@cython.final
cdef class Expansion(Residuals):
    """The loss around ``eta = offset + scale * f``, as a function of f = Z theta.

    Minus its gradient in f is the `residual`, and its Hessian H is applied by
    `multiply`. As a layout, its state is the residual less H times f's change.
    """

    def __init__(self, Columns store, Loss loss, offset, scale):
        super().__init__(store)
        self.loss, self.offset, self.scale = loss, offset, scale
        self.eta, self.residual, self.spare, self.pushed = np.zeros((4, store.height))
        self.bends = np.zeros(loss.outputs * store.height)
        self.memo = np.zeros(loss.memo_size)

    cdef void fit(
        self, Py_ssize_t count, Positions columns, const double* theta, double* out
    ) noexcept nogil:
        """Write f, for coefficients on the listed columns."""
        clear(self.length, out)
        self.store.add(count, columns, theta, out)

    cdef double place(
        self, const double* eta, double step, const double* change
    ) noexcept nogil:
        """Move to `step` times a change in f from eta; return the largest move."""
        return shift(self.length, eta, step, &self.scale[0], change, &self.eta[0])

    cdef int expand(self) except -1 nogil:
        """Take the derivatives at `eta`, and keep the Hessian positive."""
        cdef Py_ssize_t k, n = self.loss.rows, m = self.loss.outputs
        cdef double* bends = &self.bends[0]
        cdef const double* scale = &self.scale[0]
        cdef double largest = 0
        self.loss.derive(&self.eta[0], &self.residual[0], bends, &self.memo[0])
        rescale(self.length, scale, &self.residual[0])
        for k in range(m * m):
            largest = max(largest, rescale_twice(n, scale, bends + k * n))
        for k in range(m):
            raise_by(n, 1e-15 * largest + 1e-100, bends + k * (m + 1) * n)
        return 0

    cdef double deviance(self) except? -1 nogil:
        return self.loss.deviance(&self.eta[0], &self.memo[0])

    cdef void hold(self, Expansion other) noexcept nogil:
        """Take another expansion's Hessian."""
        copy(self.bends.shape[0], &other.bends[0], &self.bends[0])
        if self.loss.coupled:
            copy(self.memo.shape[0], &other.memo[0], &self.memo[0])

    cdef void multiply(self, const double* change, double* out) noexcept nogil:
        """Add H times a change in f."""
        cdef Py_ssize_t i, k, n = self.loss.rows, m = self.loss.outputs
        for k in range(m * m):
            waxpy(n, 1, &self.bends[k * n], change + k // m * n, out + k % m * n)
        if self.loss.coupled:
            for i in range(self.length):
                self.spare[i] = self.scale[i] * change[i]
            self.loss.couple(&self.memo[0], &self.spare[0])
            waxpy(self.length, 1, &self.scale[0], &self.spare[0], out)

    cdef double energy(self, const double* change) noexcept nogil:
        """The second derivative along a change in f."""
        if self.loss.outputs == 1 and not self.loss.coupled:
            return wdot(self.length, &self.bends[0], change, change)
        clear(self.length, &self.pushed[0])
        self.multiply(change, &self.pushed[0])
        return dot(self.length, change, &self.pushed[0])

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* state
    ) noexcept nogil:
        cdef Py_ssize_t i
        if self.loss.coupled or count > self.loss.outputs:
            self.fit(count, columns, steps, &self.scratch[0])
            self.multiply(&self.scratch[0], state)
            return
        for i in range(count):
            self.store.add_one(columns[i], steps[columns[i]], &self.bends[0], state)

    cdef void products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t other, double* out
    ) noexcept nogil:
        clear(self.length, &self.pushed[0])
        if self.loss.coupled:
            self.multiply(self.store.view(other, &self.scratch[0]), &self.pushed[0])
        else:
            self.store.add_one(other, 1, &self.bends[0], &self.pushed[0])
        self.store.dots(count, columns, &self.pushed[0], out)

    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        double* out, Py_ssize_t stride
    ) except -1 nogil:
        if self.loss.coupled:
            return Layout.fill_products(self, count, columns, few, others, out, stride)
        return self.store.fill_products(
            count, columns, few, others, &self.bends[0], out, stride
        )

    cdef int fill_gram(
        self, Py_ssize_t count, Positions columns, double* out, int stride
    ) except -1 nogil:
        if self.loss.coupled:
            return Layout.fill_gram(self, count, columns, out, stride)
        return self.store.fill_gram(count, columns, &self.bends[0], out, stride)

    cdef Parabola along(self, Step step, const double* state) noexcept nogil:
        cdef double* move = &self.scratch[0]
        self.fit(step.count, step.columns, step.direction, move)
        return Parabola(
            dot(self.length, move, state), dot(self.length, move, step.change)
        )

    def move_to(self, const double[::1] fit):
        """Expand around an f, and return the residual there."""
        with nogil:
            self.place(&self.offset[0], 1, &fit[0])
            self.expand()
        return np.array(self.residual)

    def defers(self):
        """Whether the `Deferred` layout can stand in for this one."""
        return self.store.sparse and not self.loss.coupled

    def total(self):
        """The deviance."""
        return self.deviance()

    def push(self, changes):
        """H times each row of `changes`."""
        cdef const double[:, ::1] rows = np.ascontiguousarray(changes)
        cdef double[:, ::1] out = np.zeros((rows.shape[0], self.length))
        cdef Py_ssize_t i
        for i in range(rows.shape[0]):
            self.multiply(&rows[i, 0], &out[i, 0])
        return np.asarray(out)

    def blocks(self):
        """Each row's block of H, without any coupling, along the last axis."""
        return np.array(self.bends).reshape(self.loss.outputs, self.loss.outputs, -1)

    def hessian(self, const Py_ssize_t[::1] columns):
        """Z' H Z on some columns."""
        cdef int count = columns.shape[0]
        cdef double[::1, :] out = np.empty((count, count), order="F")
        if count:
            with nogil:
                self.fill_gram(count, &columns[0], &out[0, 0], count)
                mirror(count, &out[0, 0])
        return np.asarray(out)

    def hessians(self, const Py_ssize_t[::1] columns, const double[:, ::1] thetas):
        """The same around each row of coefficients, which are those columns'."""
        cdef int i, k, count = columns.shape[0]
        cdef double[:, :, ::1] out = np.empty((thetas.shape[0], count, count))
        cdef double[::1] theta = np.empty(self.width), fit = np.empty(self.length)
        with nogil:
            for k in range(thetas.shape[0] if count else 0):
                for i in range(count):
                    theta[columns[i]] = thetas[k, i]
                self.fit(count, &columns[0], &theta[0], &fit[0])
                self.place(&self.offset[0], 1, &fit[0])
                self.expand()
                self.fill_gram(count, &columns[0], &out[k, 0, 0], count)
                mirror(count, &out[k, 0, 0])
        return np.asarray(out)

    def diagonal(self, bint rough=False):
        """The diagonal of Z' H Z. A `rough` one may leave out H's coupling."""
        if self.defers() or (rough and self.store.sparse):
            return Deferred(self.store).diagonal(self.bends)
        cdef double[::1] out = np.empty(self.width)
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.width):
                self.products(1, &j, j, &out[j])
        return np.asarray(out)

    def line_minima(
        self,
        const double[::1] fit,
        const double[::1] units,
        const Py_ssize_t[::1] starts,
        const Py_ssize_t[::1] blocks,
        Rule rule,
        const double[::1] thresholds,
    ):
        """For each block, the best multiple of its `units`, and the objective."""
        cdef double[::1] base = np.empty(self.length), line = np.empty(self.length)
        cdef double[:, ::1] found = np.empty((2, blocks.shape[0]))
        cdef const Py_ssize_t[::1] every = np.arange(self.width)
        cdef Py_ssize_t k, first, count
        with nogil:
            self.place(&self.offset[0], 1, &fit[0])
            copy(self.length, &self.eta[0], &base[0])
            for k in range(blocks.shape[0]):
                first = starts[blocks[k]]
                count = starts[blocks[k] + 1] - first
                self.fit(count, &every[first], &units[0], &line[0])
                found[1, k] = self.line_minimum(
                    &base[0], &line[0], rule, thresholds[blocks[k]], &found[0, k]
                )
        return np.asarray(found)

    cdef double line_minimum(
        self, const double* eta, const double* line, Rule rule, double t, double* end
    ) except? -1 nogil:
        """The outer local minimum of the loss at a times a line, plus a's penalty.

        It is reached from the unpenalised one. a is written to `end`.
        """
        cdef double a = 0, step, pull, bend, longest = 2 / self.place(eta, 1, line)
        cdef int stage
        for stage in range(2):
            for _ in range(30):
                self.place(eta, a, line)
                self.expand()
                pull = dot(self.length, line, &self.residual[0])
                if stage and a:
                    pull -= copysign(rule.slope(t, fabs(a), &bend), a)
                step = min(max(pull / self.energy(line), -longest), longest)
                if fabs(step) < 1e-6 + (0 if stage else 1e-2 * fabs(a)):
                    break
                if stage and a * (a + step) <= 0:
                    return INFINITY
                a += step
        end[0] = a
        return self.deviance() / 2 + rule.value(t, fabs(a))
