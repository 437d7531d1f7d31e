"""Newton steps on the active set, which make collinear problems converge."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, isfinite

from sparsefit.descent._iterate cimport confined, size_of

cdef Py_ssize_t FEW = 16, MOST_COLUMNS = 4000
# How many multiplications a matrix product does in the time a sweep does one, and an
# update of the factor by many columns.
cdef double MATRIX_SPEED = 6, UPDATE_SPEED = 4
# An update ends the search on its active set, and later steps inherit its work.
cdef double EXACT_WORTH = 30


cdef class Newton:
    """Minimises the objective's quadratic model without letting a block cross zero.

    For the lasso the Hessian is the active columns' Gram matrix, whose factor is then
    `plain` and is updated from step to step. A concave penalty is replaced by its
    tangent, which lies above it, and so shares that factor.
    """

    def __init__(self, Iterate point):
        self.point = point
        self.factor = Cholesky(point.layout)
        self.products = Products(point.layout.width)
        self.plain = True
        self.pull = np.zeros(point.direction.shape[0])
        self.step = np.zeros(point.direction.shape[0])

    cdef bint is_curved(self) noexcept nogil:
        """Whether the penalty adds to the Hessian."""
        cdef Py_ssize_t i, block
        for i in range(self.point.n_blocks):
            block = self.point.blocks[i]
            if self.point.thresholds[block] > 0 and (
                not self.point.rule.flat
                or self.point.starts[block + 1] - self.point.starts[block] > 1
            ):
                return True
        return False

    cdef bint remembers(self) noexcept nogil:
        """Whether the active columns' products are worth their memory."""
        cdef double rows = self.point.layout.product_cost
        return FEW < self.point.n_columns < 4 * rows and self.is_curved()

    cdef double update_cost(self) noexcept nogil:
        cdef double size = self.point.n_columns, new = 0, gone
        cdef Py_ssize_t i
        if not self.plain or self.is_curved():
            return INFINITY
        for i in range(self.point.n_columns):
            new += not self.factor.holds[self.point.columns[i]]
        gone = self.factor.size + new - size
        return size * (new * self.point.layout.product_cost + (new + gone) * size / 2)

    cdef double rebuild_cost(self) noexcept nogil:
        cdef double size = self.point.n_columns, rows = self.point.layout.product_cost
        cdef double known = 0
        if self.remembers():
            known = self.products.count_known(
                self.point.n_columns, &self.point.columns[0]
            )
        cdef double products = rows * (size - known if known else size / 2)
        return size * (rows + size + (products + size * size / 3) / MATRIX_SPEED)

    cdef double cost(self) noexcept nogil:
        """Roughly the multiplications of one step, to weigh against a sweep's."""
        if not 0 < self.point.n_columns <= MOST_COLUMNS:
            return INFINITY
        return min(self.update_cost() / EXACT_WORTH, self.rebuild_cost())

    cdef int take_step(self) except -1 nogil:
        cdef Py_ssize_t i, column, block, frozen = 0
        cdef double length
        if self.update_cost() <= UPDATE_SPEED * self.rebuild_cost():
            self.update()
        elif not self.rebuild():
            return 0
        self.find_pull()
        self.factor.pose(&self.pull[0])
        while self.factor.size:
            self.factor.solve(&self.step[0])
            block = self.first_crossing(&length)
            if not isfinite(length):
                self.plain = False
                break
            for i in range(self.factor.size):
                column = self.factor.members[i]
                self.point.direction[column] += length * self.step[column]
                self.factor.half[i] *= 1 - length
            if block < 0:
                break
            self.freeze(block)
            frozen += 1
            if frozen % 64 == 0:
                with gil:
                    PyErr_CheckSignals()
        self.point.advance(self.is_curved())
        return 0

    cdef int update(self) except -1 nogil:
        """Bring the plain factor to the active set."""
        cdef Py_ssize_t i
        for i in range(self.factor.size):
            self.step[self.factor.members[i]] = 0
        for i in range(self.point.n_columns):
            self.step[self.point.columns[i]] = 1  # marks the members that stay
        for i in range(self.factor.size - 1, -1, -1):
            if not self.step[self.factor.members[i]]:
                self.factor.remove(i)
        return self.factor.extend(self.point.n_columns, &self.point.columns[0])

    cdef bint rebuild(self) except -1 nogil:
        """Factorise the Hessian afresh, with as little damping as succeeds."""
        cdef Py_ssize_t count = self.point.n_columns
        cdef double ridge = 1e-15
        self.plain = False
        while ridge < 1:
            if self.remembers():
                self.factor.load(count, &self.point.columns[0], self.products)
            else:
                self.factor.load(count, &self.point.columns[0], None)
            self.add_curvature()
            if self.factor.factorise(ridge):
                self.plain = not self.is_curved()
                return True
            ridge *= 300
        return False

    cdef void add_curvature(self) noexcept nogil:
        """Add the penalty's Hessian: its bend along a block, slope/norm across it."""
        cdef Py_ssize_t i, row, column, block, width, stride = self.factor.capacity
        cdef double* corner = self.factor.lower
        cdef const double* theta
        cdef double size, bend, across, along
        for i in range(self.point.n_blocks):
            block = self.point.blocks[i]
            width = self.point.starts[block + 1] - self.point.starts[block]
            theta = &self.point.theta[self.point.starts[block]]
            if self.point.thresholds[block] > 0:
                size = size_of(self.point, block)
                across = self.point.slope(block, size, &bend)
                bend = max(bend, 0)
                across = across / size if width > 1 else 0
                for column in range(width):
                    corner[column * (stride + 1)] += across
                    along = (bend - across) * (theta[column] / size)
                    for row in range(column, width):
                        corner[row + column * stride] += along * (theta[row] / size)
            corner += width * (stride + 1)

    cdef void find_pull(self) noexcept nogil:
        """Minus the objective's gradient, on the active columns."""
        cdef Py_ssize_t i, column, block, first, stop
        cdef double size, slope, bend
        cdef double* gradient = &self.step[0]
        self.point.layout.gradient(
            self.point.n_columns, &self.point.columns[0], &self.point.state[0], gradient
        )
        for i in range(self.point.n_blocks):
            block = self.point.blocks[i]
            first, stop = self.point.starts[block], self.point.starts[block + 1]
            size = size_of(self.point, block)
            slope = self.point.slope(block, size, &bend)
            for column in range(first, stop):
                self.pull[column] = gradient[0]
                gradient += 1
                if slope:
                    self.pull[column] -= slope * (self.point.theta[column] / size)

    cdef Py_ssize_t first_crossing(self, double* length) noexcept nogil:
        """The block that `step` first takes to zero or a bound, or -1; and how far."""
        cdef const Py_ssize_t* starts = &self.point.starts[0]
        cdef const double* theta = &self.point.theta[0]
        cdef const double* direction = &self.point.direction[0]
        cdef const double* step = &self.step[0]
        cdef Py_ssize_t i, column, block, first, crossing = -1
        cdef double room, speed, start, end, reach = 1
        for i in range(self.point.n_blocks):
            block = self.point.blocks[i]
            first = starts[block]
            if not self.factor.holds[first]:
                continue
            room = speed = 0
            for column in range(first, starts[block + 1]):
                room += theta[column] * (theta[column] + direction[column])
                speed -= theta[column] * step[column]
            if not isfinite(speed):
                length[0] = INFINITY
                return -1
            if room < reach * speed and speed > 0:
                if self.point.thresholds[block] > 0 and self.point.rule.selects:
                    crossing, reach = block, max(room, 0) / speed
            if self.point.bounded and step[first]:
                start = theta[first] + direction[first]
                end = start + reach * step[first]
                if confined(self.point, first, end) != end:
                    room = confined(self.point, first, end) - start
                    crossing, reach = block, max(room / step[first], 0)
        length[0] = reach
        return crossing

    cdef void freeze(self, Py_ssize_t block) noexcept nogil:
        """Stop moving a block that has reached a bound, or zero along itself."""
        cdef Py_ssize_t first = self.point.starts[block]
        cdef Py_ssize_t i, stop = self.point.starts[block + 1]
        cdef double end = self.point.theta[first] + self.point.direction[first]
        # At a bound, a little further would be outside it.
        end *= 1 + 1e-9
        if stop - first == 1 and confined(self.point, first, end) == end:
            self.point.direction[first] = -self.point.theta[first]
        for i in range(self.factor.size - 1, -1, -1):
            if first <= self.factor.members[i] < stop:
                self.factor.remove(i)
