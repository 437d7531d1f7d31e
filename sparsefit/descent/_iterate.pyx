"""The solver's current point, its active set, and safe steps away from it."""

import numpy as np

cimport cython
from libc.math cimport sqrt

from sparsefit._vector cimport axpy, clear
from sparsefit.descent._layout cimport Parabola, Step


@cython.final
cdef class Iterate:
    """Coefficients `theta`, the layout's `state` at them, and the active set.

    Only the `working` blocks move. Of those, `blocks` lists the ones that are
    unpenalised or not zero, and `columns` their columns. Whoever proposes a step writes
    it to `direction`, on those columns, and calls `advance`, which leaves `direction`
    zero again. The penalty is the `rule` at each block's threshold, over `damping`.

    If it is `bounded`, a block of one column stays between `lower` and `upper`, and is
    not active while it rests on either.
    """

    def __init__(self, Layout layout, const Py_ssize_t[::1] starts):
        width, count = layout.width, starts.shape[0] - 1
        self.layout, self.starts, self.damping = layout, starts, 1
        self.thresholds, self.moments = np.zeros(count), np.empty((count, 3))
        self.theta, self.direction = np.zeros(width), np.zeros(width)
        self.state, self.change = np.zeros(layout.length), np.zeros(layout.length)
        # A list is left unset, so that only the pages in use are ever touched.
        self.working, self.blocks = np.empty(count, np.intp), np.empty(count, np.intp)
        self.columns = np.empty(width, np.intp)

    cdef double slope(self, Py_ssize_t block, double size, double* bend) noexcept nogil:
        cdef double first = self.rule.slope(self.thresholds[block], size, bend)
        bend[0] /= self.damping
        return first / self.damping

    cdef void confine(self) noexcept nogil:
        """Cut `direction` off at the bounds."""
        cdef Py_ssize_t i, column
        cdef double end
        for i in range(self.n_columns if self.bounded else 0):
            column = self.columns[i]
            end = confined(self, column, self.theta[column] + self.direction[column])
            self.direction[column] = end - self.theta[column]

    cdef void gather(self) noexcept nogil:
        """Find the active set."""
        cdef Py_ssize_t i, block, column, n_blocks = 0, n_columns = 0
        for i in range(self.n_working):
            block = self.working[i]
            if not size_of(self, block) and self.thresholds[block] != 0:
                continue
            column = self.starts[block]
            if self.bounded and not (
                self.lower[column] < self.theta[column] < self.upper[column]
            ):
                continue
            self.blocks[n_blocks] = block
            n_blocks += 1
            for column in range(self.starts[block], self.starts[block + 1]):
                self.columns[n_columns] = column
                n_columns += 1
        self.n_blocks, self.n_columns = n_blocks, n_columns

    cdef void advance(self, bint search) noexcept nogil:
        """Step along `direction`: all the way, or with `search` as far as descends."""
        self.confine()
        clear(self.layout.length, &self.change[0])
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
                self.theta[column] = confined(
                    self, column, self.theta[column] + length * self.direction[column]
                )
            self.direction[column] = 0

    cdef double step_length(self) noexcept nogil:
        """The first of 1, 1/2, 1/4, ... that is sure to lower a convex objective.

        The smooth James-Stein penalty has no closed form, so only slopes are used:
        those at half the step and at its end bound the objective's change from above.
        """
        cdef const double* direction = &self.direction[0]
        cdef Step step = Step(
            self.n_columns, &self.columns[0], direction, &self.change[0]
        )
        cdef Parabola loss = self.layout.along(step, &self.state[0])
        cdef double length = 1, gain = loss.gain, curvature = loss.curvature, near, far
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
            if length == 1 and self.rule.convex and self.penalty_slope(1e-6) >= gain:
                break  # it is uphill from the start
            length, far = length / 2, near
        return 0

    cdef double penalty_slope(self, double length) noexcept nogil:
        """The penalty's derivative along `direction`, on arriving at `length`."""
        cdef double total = 0, outward, squares, size, bend
        cdef Py_ssize_t i
        for i in range(self.n_blocks):
            outward = self.moments[i, 1] + length * self.moments[i, 2]
            squares = self.moments[i, 0] + length * (self.moments[i, 1] + outward)
            if squares > 0:
                size = sqrt(squares)
                total += self.slope(self.blocks[i], size, &bend) * outward / size
            elif self.rule.selects:
                total -= self.slope(self.blocks[i], 0, &bend) * sqrt(self.moments[i, 2])
        return total
