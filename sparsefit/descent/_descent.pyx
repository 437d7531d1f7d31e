"""Block coordinate descent for penalised least squares, on a working set.

It minimises ``||y - Z theta||^2 / 2 + sum_j penalty(||theta_j||; t_j)``. The rule gives
the penalty, and the layout the data.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, fmax, sqrt

from sparsefit.descent._anderson cimport Anderson
from sparsefit.descent._iterate cimport Iterate
from sparsefit.columns._layout cimport Layout
from sparsefit.descent._newton cimport Newton
from sparsefit.penalties.penalty cimport Rule, is_convex, norm, shrink

cdef Py_ssize_t MOST_SWEEPS = 50_000
cdef double ROUNDING = 1e-15
cdef double WORK_BETWEEN_SIGNALS = 5e7
cdef double NEAR = 0.93  # of its cutoff, when a zero block was last looked at

cdef enum:
    NEARLY_ACTIVE
    ACTIVE
    REMOTE
    TIERS


cdef class Descent:
    """The solver of one problem. It keeps its Newton factor from call to call.

    Block j is columns ``starts[j]:starts[j + 1]``, and ``curvatures[j]`` bounds the
    eigenvalues of its Gram matrix: 1 if the block is orthonormal.
    """

    cdef Iterate point
    cdef Newton newton
    cdef Anderson anderson
    cdef const double[::1] curvatures
    cdef const Py_ssize_t[::1] working, all_columns
    cdef double[::1] target, retreat, last_sizes
    cdef Py_ssize_t[:, ::1] tiers
    cdef Py_ssize_t counts[TIERS]
    cdef double credit, unchecked
    cdef Py_ssize_t sweeps
    # The last two solutions, the level of the latest, and how far it fell from before.
    cdef double[::1] earlier, latest
    cdef double level, fall

    def __init__(self, Layout layout, starts, curvatures):
        width = layout.matrix.shape[1]
        self.point = Iterate(layout, starts)
        self.newton = Newton(self.point)
        self.anderson = Anderson(self.point)
        self.curvatures = curvatures
        self.all_columns = np.arange(width)
        self.target = np.zeros(width)
        self.retreat = np.zeros(width)
        self.earlier, self.latest = np.zeros((2, width))
        self.last_sizes = np.full(len(curvatures), 1e150)
        self.tiers = np.zeros((TIERS, len(curvatures)), dtype=np.intp)

    def run(
        self,
        rule,
        const Py_ssize_t[::1] working,
        const double[::1] weights,
        const double[::1] levels,
        const double[::1] tolerances,
        double[::1] theta,
        double[::1] state,
        double damping=1,
        bint repeated=False,
    ):
        """Solve at each level in turn, with thresholds ``level * weights``.

        `theta` and its `state` are the start, and are overwritten. Only the `working`
        blocks move. The penalty is divided by `damping`. If the call will be `repeated`
        until nothing moves, the full check is left to the last.
        Returns the coefficients and the state at each level, and whether it converged.
        """
        cdef Py_ssize_t i, k, count = levels.shape[0]
        cdef double fall
        cdef double[:, ::1] thetas = np.empty((count, theta.shape[0]))
        cdef double[:, ::1] states = np.empty((count, state.shape[0]))
        cdef unsigned char[::1] converged = np.zeros(count, dtype=np.uint8)
        self.point.rule = Rule(rule.power, rule.shape, 1 / damping)
        self.point.theta, self.point.state, self.working = theta, state, working
        with nogil:
            for k in range(count):
                for i in range(working.shape[0]):
                    self.point.thresholds[working[i]] = levels[k] * weights[working[i]]
                fall, self.level = self.level - levels[k], levels[k]
                if fall > 0 and self.fall > 0 and is_convex(self.point.rule):
                    self.follow_path(fall / self.fall)
                converged[k] = self.solve(tolerances[k], repeated)
                self.earlier, self.latest = self.latest, self.earlier
                self.latest[:], self.fall = theta, fall
                thetas[k, :] = theta
                states[k, :] = state
        return np.asarray(thetas), np.asarray(states), np.asarray(converged, dtype=bool)

    cdef void follow_path(self, double ratio) noexcept nogil:
        """Continue the path's last step, stopping coefficients at zero."""
        cdef Py_ssize_t i, column, block, first, stop
        cdef double* theta = &self.point.theta[0]
        cdef double* direction = &self.point.direction[0]
        cdef double ahead
        self.point.gather(self.working)
        for i in range(self.point.n_blocks):
            block = self.point.blocks[i]
            first, stop = self.point.starts[block], self.point.starts[block + 1]
            ahead = 0
            for column in range(first, stop):
                direction[column] = ratio * (theta[column] - self.earlier[column])
                ahead += theta[column] * (theta[column] + direction[column])
            if ahead < 0 and self.point.thresholds[block] > 0:
                for column in range(first, stop):
                    direction[column] = -theta[column]
        self.point.advance(True)

    cdef bint solve(self, double tolerance, bint repeated) except -1 nogil:
        """Iterate until no working block is further than `tolerance` from its optimum.

        The sweeps that find so have moved nothing, so they certify the point returned.
        """
        cdef double error = 0, bound
        cdef Py_ssize_t i, tier, tiers = TIERS
        cdef bint exact, hasty
        self.sweeps = 0
        self.point.gather(self.working)
        if self.newton.is_curved():
            self.credit = 0  # such a factor is not kept, so saving up for it is futile
        # If a Newton step is due, one error in a tier is all that need be found.
        hasty = self.credit >= self.newton.cost()
        while self.sweeps < MOST_SWEEPS:
            bound = tolerance
            for i in range(self.point.n_columns):
                bound += ROUNDING * fabs(self.point.theta[self.point.columns[i]])
            self.sort_into_tiers()
            for tier in range(tiers):
                error = self.sweep(
                    self.counts[tier],
                    &self.tiers[tier, 0],
                    bound,
                    hasty and tier == ACTIVE,
                )
                if error:
                    break
            if error == 0:
                return True
            self.point.gather(self.working)
            exact, hasty = self.settle(fmax(bound, error / 100)), False
            if repeated:
                tiers = ACTIVE if exact else REMOTE
        return False

    cdef void sort_into_tiers(self) noexcept nogil:
        """Group the working blocks by how likely a look at them is to change them."""
        cdef Py_ssize_t i, block, tier, first
        for tier in range(TIERS):
            self.counts[tier] = 0
        for i in range(self.working.shape[0]):
            block = self.working[i]
            first = self.point.starts[block]
            if norm(self.point.starts[block + 1] - first, &self.point.theta[first]):
                tier = ACTIVE
            elif shrink(
                self.point.rule,
                self.point.thresholds[block],
                self.last_sizes[block] / NEAR,
                self.curvatures[block],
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
        cdef bint accelerate = is_convex(self.point.rule)
        cdef double cost = self.newton.cost()
        cdef const Py_ssize_t* blocks = &self.point.blocks[0]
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
        self.point.gather(self.working)
        if self.point.n_columns:
            self.newton.take_step()
        return accelerate and self.newton.plain

    cdef double sweep(
        self, Py_ssize_t count, const Py_ssize_t* blocks, double tolerance, bint hasty
    ) except -1 nogil:
        """Update each block in turn, and return the largest error that was mended.

        A `hasty` sweep ends at the first.
        """
        cdef double largest = 0, work = 0, moved = 0, error
        cdef Py_ssize_t i, width
        for i in range(count):
            error = self.update(blocks[i], tolerance)
            largest = fmax(largest, error)
            width = self.point.starts[blocks[i] + 1] - self.point.starts[blocks[i]]
            work += width
            moved += width * (error > 0)
            if hasty and error:
                break
        work *= self.point.layout.product_cost
        work += moved * self.point.layout.length
        self.sweeps += 1
        self.credit += work
        self.unchecked += work + 1000
        if self.unchecked > WORK_BETWEEN_SIGNALS:
            self.unchecked = 0
            with gil:
                PyErr_CheckSignals()
        return largest

    cdef double update(self, Py_ssize_t block, double tolerance) noexcept nogil:
        """Move a block to its optimum given the others, unless it is within tolerance.

        Returns the move's length in the gradient's units, or zero if it stayed.
        """
        cdef Py_ssize_t column, first = self.point.starts[block]
        cdef Py_ssize_t stop = self.point.starts[block + 1]
        cdef double* theta = &self.point.theta[0]
        cdef double* state = &self.point.state[0]
        cdef double curvature = self.curvatures[block], size, factor, error = 0
        self.point.layout.gradient(
            stop - first, &self.all_columns[first], state, &self.target[first]
        )
        for column in range(first, stop):
            self.target[column] = theta[column] + self.target[column] / curvature
        size = self.last_sizes[block] = norm(stop - first, &self.target[first])
        factor = shrink(self.point.rule, self.point.thresholds[block], size, curvature)
        if factor:
            factor /= size
        for column in range(first, stop):
            self.target[column] = factor * self.target[column] if factor else 0
            self.retreat[column] = theta[column] - self.target[column]
            error += self.retreat[column] * self.retreat[column]
        error = curvature * sqrt(error)
        if error == 0 or (error <= tolerance and factor):
            return 0
        self.point.layout.add(
            stop - first, &self.all_columns[first], &self.retreat[0], state
        )
        for column in range(first, stop):
            theta[column] = self.target[column]
        return error
