"""The solver's current point, its active set, and safe steps away from it."""

import numpy as np

from libc.math cimport sqrt

from sparsefit.penalties.penalty cimport has_kink, norm, slope
from sparsefit._vector cimport axpy


cdef class Iterate:
    """Coefficients `theta`, the layout's `state` at them, and the active set.

    `blocks` lists the blocks that are unpenalised or not zero, and `columns` their
    columns. Whoever proposes a step writes it to `direction`, on those columns, and
    calls `advance`, which leaves `direction` zero again.
    """

    def __init__(self, Layout layout, const Py_ssize_t[::1] starts):
        width, count = layout.matrix.shape[1], starts.shape[0] - 1
        self.layout = layout
        self.starts = starts
        self.thresholds = np.zeros(count)
        self.direction = np.zeros(width)
        self.change = np.zeros(layout.length)
        self.moments = np.zeros((count, 3))
        self.blocks = np.zeros(count, dtype=np.intp)
        self.columns = np.zeros(width, dtype=np.intp)

    cdef void gather(self, const Py_ssize_t[::1] working) noexcept nogil:
        """Find the active set among the working blocks."""
        cdef Py_ssize_t i, block, first, stop, column
        self.n_blocks = self.n_columns = 0
        for i in range(working.shape[0]):
            block = working[i]
            first, stop = self.starts[block], self.starts[block + 1]
            if self.thresholds[block] == 0 or norm(stop - first, &self.theta[first]):
                self.blocks[self.n_blocks] = block
                self.n_blocks += 1
                for column in range(first, stop):
                    self.columns[self.n_columns] = column
                    self.n_columns += 1

    cdef void advance(self, bint search) noexcept nogil:
        """Step along `direction`: all the way, or with `search` as far as descends."""
        self.change[:] = 0
        self.layout.add(
            self.n_columns, &self.columns[0], &self.direction[0], &self.change[0]
        )
        self.move(search)

    cdef void move(self, bint search) noexcept nogil:
        """The same, for a caller that has set `change` to ``matrix @ direction``."""
        cdef Py_ssize_t i, column
        cdef double length = self.step_length() if search else 1
        if length:
            axpy(self.layout.length, -length, &self.change[0], &self.state[0])
        for i in range(self.n_columns):
            column = self.columns[i]
            if length:
                self.theta[column] += length * self.direction[column]
            self.direction[column] = 0

    cdef double step_length(self) noexcept nogil:
        """The first of 1, 1/2, 1/4, ... that is sure to lower a convex objective.

        The smooth James-Stein penalty has no closed form, so only slopes are used:
        those at half the step and at its end bound the objective's change from above.
        """
        cdef const double* direction = &self.direction[0]
        cdef const double* change = &self.change[0]
        cdef double gain = self.layout.along(direction, change, &self.state[0])
        cdef double curvature = self.layout.along(direction, change, change)
        cdef double length = 1, near, far
        cdef Py_ssize_t i, column
        for i in range(self.n_blocks):
            self.moments[i, 0] = self.moments[i, 1] = self.moments[i, 2] = 0
            for column in range(
                self.starts[self.blocks[i]], self.starts[self.blocks[i] + 1]
            ):
                self.moments[i, 0] += self.theta[column] * self.theta[column]
                self.moments[i, 1] += self.theta[column] * direction[column]
                self.moments[i, 2] += direction[column] * direction[column]
        far = curvature - gain + self.penalty_slope(1)
        if far <= 0:
            return 1
        for _ in range(20):
            near = length / 2 * curvature - gain + self.penalty_slope(length / 2)
            if near + far <= 0:
                return length
            length, far = length / 2, near
        return 0

    cdef double penalty_slope(self, double length) noexcept nogil:
        """The penalty's derivative along `direction`, on arriving at `length`."""
        cdef double total = 0, t, outward, squares, size, bend
        cdef Py_ssize_t i
        for i in range(self.n_blocks):
            t = self.thresholds[self.blocks[i]]
            outward = self.moments[i, 1] + length * self.moments[i, 2]
            squares = self.moments[i, 0] + length * (self.moments[i, 1] + outward)
            if squares > 0:
                size = sqrt(squares)
                total += slope(self.rule, t, size, &bend) * outward / size
            elif has_kink(self.rule):
                total -= self.rule.weight * t * sqrt(self.moments[i, 2])
        return total
