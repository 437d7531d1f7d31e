"""Block coordinate descent for penalised least squares, on a working set.

It minimises ``||y - Z theta||^2 / 2 + sum_j penalty(||theta_j||; t_j)``. The rule gives
the penalty, and the layout the data.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, fabs, sqrt

from sparsefit._vector cimport clear, norm
from sparsefit.descent._iterate cimport confined, shrink, size_of
from sparsefit.penalties._rules cimport Rule

cdef Py_ssize_t MOST_SWEEPS = 50_000
cdef Py_ssize_t WIDE_BLOCK = 64, POWER_STEPS = 12
cdef Py_ssize_t AHEAD = 4, SHORT = 1000  # short columns are asked for in advance
cdef double ROUNDING = 1e-15
cdef double WORK_BETWEEN_SIGNALS = 5e7
cdef double FORCING = 1e-3  # what is left of the error in a model that will be renewed
cdef Py_ssize_t BATCH = 10  # columns whose gradients are asked for at once
# Passes over the columns that a new Hessian is credited, if the last was factorised.
cdef double ADVANCE = 50
cdef double NEAR = 0.93  # of its cutoff, when a zero block was last looked at


@cython.final
cdef class Descent:
    """The solver of one problem. It keeps its Newton factor from call to call.

    Block j is columns ``starts[j]:starts[j + 1]``, and ``curvatures[j]`` bounds the
    eigenvalues of its Hessian. The first layout's blocks must be orthonormal.
    """

    def __init__(self, Layout layout, starts):
        count = len(starts) - 1
        self.point = Iterate(layout, starts)
        self.newton = Newton(self.point)
        self.anderson = Anderson(self.point)
        self.curvatures, self.last_sizes = np.ones(count), np.full(count, 1e150)
        self.all_columns = np.arange(layout.width)
        self.target, self.retreat = np.empty(layout.width), np.empty(layout.width)
        self.pulls = np.empty(layout.width)
        self.batch = np.empty(layout.width, np.intp)
        self.tiers = np.empty((TIERS, count), np.intp)

    def minimise(self, Rule rule, thresholds, double tolerance, theta, state):
        """Overwrite `theta` and its `state` with the solution on all the blocks."""
        cdef Iterate point = self.point
        point.rule, point.thresholds = rule, thresholds
        point.theta, point.state = theta, state
        point.working, point.n_working = np.arange(len(thresholds)), len(thresholds)
        with nogil:
            self.solve(tolerance, False)

    cdef int use(self, Layout layout) except -1 nogil:
        """Turn to another Hessian, whose state is no longer than the first layout's."""
        cdef bint paid = self.newton.plain and self.newton.factor.size > 0
        if layout is not self.point.layout:
            with gil:
                self.point.layout = self.newton.factor.layout = layout
        self.newton.factor.reset()
        self.newton.products.forget()
        self.newton.plain, self.credit = True, 0
        if paid and self.point.rule.convex:
            self.credit = ADVANCE * self.point.n_columns * layout.product_cost
        return self.measure()

    cdef int measure(self) except -1 nogil:
        """Find the working blocks' curvatures: Gershgorin's bounds, if narrow."""
        cdef Py_ssize_t i, j, block, first, width, column
        cdef double* entries = &self.target[0]
        cdef double total, pull
        for i in range(self.point.n_working):
            block = self.point.working[i]
            first = self.point.starts[block]
            width = self.point.starts[block + 1] - first
            pull = self.curvatures[block] * self.last_sizes[block]
            self.curvatures[block] = 1e-300
            if width > WIDE_BLOCK:
                self.curvatures[block] = self.largest_curvature(first, width)
            for column in range(first, first + width * (width <= WIDE_BLOCK)):
                self.point.layout.products(
                    width, &self.all_columns[first], column, entries
                )
                total = 0
                for j in range(width):
                    total += fabs(entries[j])
                self.curvatures[block] = max(self.curvatures[block], total)
            pull = pull / self.curvatures[block] if self.point.rule.convex else 1e150
            self.last_sizes[block] = min(pull, 1e150)
        return 0

    cdef double largest_curvature(
        self, Py_ssize_t first, Py_ssize_t width
    ) noexcept nogil:
        """A block's largest eigenvalue by the power method, with a margin.

        Descent needs only half of it, so the estimate may fall short.
        """
        cdef Positions columns = &self.all_columns[first]
        cdef double* vector = &self.target[first]
        cdef double size
        cdef Py_ssize_t j
        for j in range(width):
            vector[j] = 1 + j % 7
        for _ in range(POWER_STEPS):
            size = norm(width, vector) + 1e-300
            for j in range(width):
                self.retreat[first + j] = vector[j] / size
            clear(self.point.layout.length, &self.point.change[0])
            self.point.layout.add(
                width, columns, &self.retreat[0], &self.point.change[0]
            )
            self.point.layout.gradient(width, columns, &self.point.change[0], vector)
        return 1.2 * norm(width, vector) + 1e-300

    cdef int spend(self, double work) except -1 nogil:
        """Count multiplications, and now and then give Ctrl-C its chance."""
        self.spent += work
        self.unchecked += work + 1000
        if self.unchecked > WORK_BETWEEN_SIGNALS:
            self.unchecked = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef bint solve(self, double tolerance, bint repeated) except -1 nogil:
        """Iterate until no working block is further than `tolerance` from its optimum.

        The sweeps that find so have moved nothing, so they certify the point returned.
        If the call is `repeated` until nothing moves, that check is left to the last.
        """
        cdef double error = 0, found, bound, aim
        cdef Py_ssize_t i, tier, tiers = TIERS
        cdef bint exact, hasty
        # Sparse columns hardly meet, and some are always at the edge of the tolerance.
        # So a round mends them all, aims lower, and may end with moves within it.
        cdef bint scattered = self.point.rule.convex and (
            self.point.layout.length > 10 * self.point.layout.update_cost
        )
        self.sweeps = 0
        self.point.gather()
        if self.newton.is_curved():
            self.credit = 0  # such a factor is not kept, so saving up for it is futile
        # If a Newton step is due, one error in a tier is all that need be found.
        hasty = self.credit >= self.newton.cost()
        while self.sweeps < MOST_SWEEPS:
            bound = tolerance
            for i in range(self.point.n_columns):
                bound += ROUNDING * fabs(self.point.theta[self.point.columns[i]])
            aim = bound / 3 if scattered else bound
            self.sort_into_tiers()
            error = 0
            for tier in range(tiers):
                found = self.sweep(
                    self.counts[tier],
                    &self.tiers[tier, 0],
                    aim,
                    hasty and tier == ACTIVE,
                )
                error = max(error, found)
                if error and not scattered:
                    break
            if error <= bound * scattered:
                return True
            if repeated and tiers == TIERS:
                tolerance = max(tolerance, FORCING * error)
            self.point.gather()
            exact, hasty = self.settle(max(bound, error / 100)), False
            if repeated:
                tiers = ACTIVE if exact else REMOTE
        return False

    cdef void sort_into_tiers(self) noexcept nogil:
        """Group the working blocks by how likely a look at them is to change them."""
        cdef Py_ssize_t i, block, tier
        for tier in range(TIERS):
            self.counts[tier] = 0
        for i in range(self.point.n_working):
            block = self.point.working[i]
            if size_of(self.point, block):
                tier = ACTIVE
            elif shrink(
                self.point, block, self.last_sizes[block] / NEAR, self.curvatures[block]
            ):
                tier = NEARLY_ACTIVE
            else:
                tier = REMOTE
            self.tiers[tier, self.counts[tier]] = block
            self.counts[tier] += 1

    cdef bint settle(self, double tolerance) except -1 nogil:
        """Improve the active blocks: by sweeps, until they have cost a Newton step.

        Returns whether that step was taken on a quadratic, and so ended at its minimum.
        """
        cdef bint accelerate = self.point.rule.convex
        cdef double cost = self.newton.cost()
        cdef Positions blocks = &self.point.blocks[0]
        self.anderson.sweeps = 0
        while self.credit < cost and self.sweeps < MOST_SWEEPS:
            self.anderson.before_sweep()
            if self.sweep(self.point.n_blocks, blocks, 0, False) <= tolerance:
                return False
            if accelerate:
                self.anderson.after_sweep()
        if self.credit < cost:
            return False
        self.credit = 0
        self.point.gather()
        if self.point.n_columns:
            self.newton.take_step()
        return accelerate and self.newton.plain

    cdef double sweep(
        self, Py_ssize_t count, Positions blocks, double tolerance, bint hasty
    ) except -1 nogil:
        """Update each block in turn, and return the largest error that was mended.

        A `hasty` sweep ends at the first.
        """
        cdef double largest = 0, work = 0, moved = 0, error
        cdef Py_ssize_t i, width, used = 0, known = 0, still = 0
        for i in range(count):
            width = self.point.starts[blocks[i] + 1] - self.point.starts[blocks[i]]
            if i + 2 * AHEAD < count and self.point.layout.update_cost < SHORT:
                self.point.layout.expect(
                    self.point.starts[blocks[i + AHEAD]],
                    self.point.starts[blocks[i + 2 * AHEAD]],
                )
            if used == known:  # where blocks stay put, their gradients come in batches
                used = 0
                known = self.look(count - i if still > 1 else 1, blocks + i)
            error = self.update(blocks[i], &self.pulls[used], tolerance)
            used, still = used + width, still + 1
            if error:
                used, still = known, 0
            largest = max(largest, error)
            work += width
            moved += width * (error > 0)
            if hasty and error:
                break
        work *= self.point.layout.product_cost
        work += moved * (self.point.layout.update_cost + self.point.rule.cost)
        self.sweeps += 1
        self.credit += work
        self.spend(work)
        return largest

    cdef Py_ssize_t look(self, Py_ssize_t count, Positions blocks) noexcept nogil:
        """Write the first blocks' gradients to `pulls`, and count their columns."""
        cdef const Py_ssize_t* starts = &self.point.starts[0]
        cdef Py_ssize_t i, column, total = 0
        for i in range(count):
            for column in range(starts[blocks[i]], starts[blocks[i] + 1]):
                self.batch[total] = column
                total += 1
            if total >= BATCH:
                break
        self.point.layout.gradient(
            total, &self.batch[0], &self.point.state[0], &self.pulls[0]
        )
        return total

    cdef double update(
        self, Py_ssize_t block, const double* pull, double tolerance
    ) noexcept nogil:
        """Move a block to its optimum given the others, unless it is within tolerance.

        Returns the move's length in the gradient's units, or zero if it stayed.
        """
        cdef Py_ssize_t column, first = self.point.starts[block]
        cdef Py_ssize_t stop = self.point.starts[block + 1]
        cdef bint single = stop - first == 1
        cdef double* theta = &self.point.theta[0]
        cdef double* state = &self.point.state[0]
        cdef const double* end = &self.target[first]
        cdef double curvature = self.curvatures[block], size, factor, error = 0
        for column in range(first, stop):
            self.target[column] = theta[column] + pull[column - first] / curvature
        size = self.last_sizes[block] = norm(stop - first, &self.target[first])
        factor = shrink(self.point, block, size, curvature)
        if factor and single:  # each division would hold up the next column
            self.target[first] = copysign(1, self.target[first])
        elif factor:
            factor /= size
        elif not size_of(self.point, block):
            return 0
        for column in range(first, stop):
            self.target[column] = confined(
                self.point, column, factor * self.target[column] if factor else 0
            )
            self.retreat[column] = theta[column] - self.target[column]
            error += self.retreat[column] * self.retreat[column]
        error = curvature * (fabs(self.retreat[first]) if single else sqrt(error))
        if error == 0 or (error <= tolerance and norm(stop - first, end)):
            return 0
        self.point.layout.add(
            stop - first, &self.all_columns[first], &self.retreat[0], state
        )
        for column in range(first, stop):
            theta[column] = self.target[column]
        return error
