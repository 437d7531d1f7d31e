"""The solution on a working set at one level: for least squares, and a likelihood."""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, sqrt

from sparsefit._vector cimport clear, copy, dot, norm
from sparsefit.descent._deferred cimport Deferred
from sparsefit.descent._iterate cimport size_of
from sparsefit.descent._layout cimport Gram, Layout
from sparsefit.engine._expansion cimport Expansion

cdef Py_ssize_t MOST_STEPS = 500
# The Hessian is renewed when a step is longer than this share of the one before.
# It is cheaper on fewer than COSTLY active columns, and the share falls in proportion.
cdef double SLOW = 0.2, COSTLY = 200
# Up to this change in the linear predictor, a quadratic is right to two percent.
cdef double SHORT = 0.05
cdef Py_ssize_t TALL = 4  # rows to a working column, from which a Gram matrix pays
# On more sparse columns than this, a Hessian that couples the rows gives way to its
# diagonal part, which bounds it. There are more steps then, but each is far cheaper.
cdef Py_ssize_t COUPLED = 100
cdef Py_ssize_t MOST_GRAM = 2000  # columns, beyond which it outgrows a sparse store


cdef class Solver:
    """Moves its `point` from one level's solution to the next.

    `columns` lists the working blocks' columns, and the `residual`'s products with any
    column give its gradient. `trail` has the last solutions on those, latest first.
    """

    def __init__(self, Layout layout, starts):
        self.descent = Descent(layout, starts)
        self.point = self.descent.point
        self.columns = np.empty(layout.width, np.intp)
        self.trail = np.zeros((3, layout.width))

    cdef int start(self, bint changed) except -1 nogil:
        """Take up the point's theta and its working set, which may have `changed`."""
        cdef Py_ssize_t i, block, column
        self.n_columns = 0
        for i in range(self.point.n_working):
            block = self.point.working[i]
            for column in range(self.point.starts[block], self.point.starts[block + 1]):
                self.columns[self.n_columns] = column
                self.n_columns += 1
        return 0

    cdef bint solve(self, double level, double tolerance) except -1 nogil:
        """Solve at the point's thresholds, and return whether that converged."""
        cdef Py_ssize_t i, k, column
        if self.n_known and level >= self.levels[0]:  # the path has been corrected
            self.n_known = 0
        if self.n_known > 1 and self.point.rule.convex:
            self.follow(level)
        cdef bint converged = self.minimise(tolerance)
        for i in range(self.n_columns):
            column = self.columns[i]
            for k in range(2, 0, -1):
                self.trail[k, column] = self.trail[k - 1, column]
            self.trail[0, column] = self.point.theta[column]
        self.levels[2], self.levels[1] = self.levels[1], self.levels[0]
        self.levels[0], self.n_known = level, min(self.n_known + 1, 3)
        return converged

    cdef void extrapolate(self, double level, Py_ssize_t count) noexcept nogil:
        """Aim the point at the polynomial through the last `count` solutions.

        A penalised block stops at zero.
        """
        cdef const Py_ssize_t* starts = &self.point.starts[0]
        cdef const double* theta = &self.point.theta[0]
        cdef double* direction = &self.point.direction[0]
        cdef double shares[3]
        cdef double ahead
        cdef Py_ssize_t i, k, block, column
        for k in range(count):
            shares[k] = 1
            for i in range(count):
                if i != k:
                    shares[k] *= level - self.levels[i]
                    shares[k] /= self.levels[k] - self.levels[i]
        self.point.gather()
        for i in range(self.point.n_blocks):
            block, ahead = self.point.blocks[i], 0
            for column in range(starts[block], starts[block + 1]):
                direction[column] = -theta[column]
                for k in range(count):
                    direction[column] += shares[k] * self.trail[k, column]
                ahead += theta[column] * (theta[column] + direction[column])
            if ahead < 0 and self.point.thresholds[block] > 0:
                for column in range(starts[block], starts[block + 1]):
                    direction[column] = -theta[column]
        self.point.confine()

    cdef int follow(self, double level) except -1 nogil:
        """Step to a guess at the solution, from the trail."""

    cdef bint minimise(self, double tolerance) except -1 nogil:
        """Go on from there to the solution."""

    cdef double deviance(self) except? -1 nogil:
        """The deviance at the solution."""


cdef class Squares(Solver):
    """Least squares, on a layout whose residual is `at_zero` when theta is zero.

    Given the `null_deviance`, the layout is a Gram matrix. Its blocks must be
    orthonormal unless it is `curved`.
    """

    cdef double[::1] at_zero
    cdef double null_deviance
    cdef bint curved

    def __init__(
        self,
        Layout layout,
        starts,
        const double[::1] at_zero,
        double null_deviance=NAN,
        bint curved=False,
    ):
        super().__init__(layout, starts)
        self.at_zero, self.null_deviance = np.empty(layout.length), null_deviance
        self.curved = curved
        if at_zero.shape[0]:
            layout.enter(&at_zero[0], &self.at_zero[0])
        self.residual = self.point.state[:at_zero.shape[0]]

    cdef int start(self, bint changed) except -1 nogil:
        cdef Py_ssize_t i, length = self.at_zero.shape[0]
        cdef double* state = &self.point.state[0]
        Solver.start(self, changed)
        if self.curved:
            self.descent.use(self.point.layout)
        clear(length, state)
        self.point.layout.add(
            self.n_columns, &self.columns[0], &self.point.theta[0], state
        )
        for i in range(length):
            state[i] = self.at_zero[i] - state[i]
        return 0

    cdef int follow(self, double level) except -1 nogil:
        self.extrapolate(level, 2)
        self.point.advance(True)
        return 0

    cdef bint minimise(self, double tolerance) except -1 nogil:
        cdef bint converged = self.descent.solve(tolerance, False)
        self.point.layout.settle(&self.point.state[0])
        return converged

    cdef double deviance(self) except? -1 nogil:
        cdef Py_ssize_t n = self.residual.shape[0]
        cdef const double* theta = &self.point.theta[0]
        cdef const double* state = &self.residual[0]
        if isnan(self.null_deviance):
            return dot(n, state, state)
        cdef double explained = dot(n, theta, &self.at_zero[0]) + dot(n, theta, state)
        return self.null_deviance - explained


cdef class Reweighting(Solver):
    """A penalised likelihood as a sequence of quadratic problems.

    The gradient, from the `local` expansion, is always exact. The Hessian is `held` for
    as long as it gives fast progress, and a step is taken only if it lowers the
    objective, so nothing diverges.
    """

    cdef Expansion local, held
    cdef Layout by_columns
    cdef Deferred deferred
    cdef Gram gram
    cdef double[::1] eta, change, before, step
    cdef bint stale

    def __init__(self, Expansion local, Expansion held, starts):
        self.deferred = Deferred(held.store) if held.store.sparse else None
        self.by_columns = self.deferred or held
        super().__init__(self.by_columns, starts)
        self.local, self.held, self.gram = local, held, Gram(held.width)
        self.residual, self.stale = local.residual, True
        self.eta, self.change = np.zeros((2, held.length))
        self.before, self.step = np.zeros((2, held.width))

    cdef int start(self, bint changed) except -1 nogil:
        Solver.start(self, changed)
        if changed and not self.stale:
            # Only a Gram matrix is tied to the working set.
            self.stale = self.is_tall() or self.point.layout is self.gram
            self.stale |= not self.point.rule.convex
            if not self.stale:
                self.descent.measure()
        self.local.fit(
            self.n_columns, &self.columns[0], &self.point.theta[0], &self.change[0]
        )
        self.local.place(&self.local.offset[0], 1, &self.change[0])
        return self.local.expand()

    cdef double try_step(self, const double* step) noexcept nogil:
        """Place the local expansion a step away, and return the largest move of eta."""
        copy(self.held.length, &self.local.eta[0], &self.eta[0])
        self.local.fit(self.n_columns, &self.columns[0], step, &self.change[0])
        return self.local.place(&self.eta[0], 1, &self.change[0])

    cdef int follow(self, double level) except -1 nogil:
        cdef Py_ssize_t i, column, count = self.n_known
        cdef double* direction = &self.point.direction[0]
        for i in range(self.n_columns):
            column = self.columns[i]
            if (self.trail[0, column] == 0) != (self.trail[count - 1, column] == 0):
                count = 2  # a kink lies between
        self.extrapolate(level, count)
        cdef bint safe = self.try_step(direction) < 1
        if safe:
            self.local.expand()
        else:
            copy(self.held.length, &self.eta[0], &self.local.eta[0])
        for i in range(self.n_columns):
            column = self.columns[i]
            self.point.theta[column] += direction[column] if safe else 0
            direction[column] = 0
        return 0

    cdef bint minimise(self, double tolerance) except -1 nogil:
        """Step until the model, which has the exact gradient, proposes no move."""
        cdef double modelled, slow, last_length = INFINITY
        cdef bint fresh, converged, moved
        cdef Py_ssize_t i, column
        self.point.damping = 1
        for _ in range(MOST_STEPS):
            fresh = self.stale
            self.pose()
            for i in range(self.n_columns):
                self.before[self.columns[i]] = self.point.theta[self.columns[i]]
            converged = self.descent.solve(tolerance / self.point.damping, True)
            moved = False
            for i in range(self.n_columns):
                column = self.columns[i]
                self.step[column] = self.point.theta[column] - self.before[column]
                moved |= self.step[column] != 0
            if not moved:
                return converged
            if self.descends(&modelled):
                self.point.damping = max(self.point.damping / 2, 1)
                slow = SLOW * min(self.point.n_columns / COSTLY, 1)
                self.stale = sqrt(modelled) > slow * last_length and not fresh
                last_length = sqrt(modelled)
                continue
            for i in range(self.n_columns):
                self.point.theta[self.columns[i]] = self.before[self.columns[i]]
            copy(self.held.length, &self.eta[0], &self.local.eta[0])
            self.local.expand()
            if fresh or self.point.damping > 1:
                self.point.damping *= 4
            else:
                self.stale = True
        return False

    cdef bint is_tall(self) noexcept nogil:
        return self.by_columns.update_cost > TALL * self.n_columns and not (
            self.held.store.sparse and self.n_columns > MOST_GRAM
        )

    cdef int pose(self) except -1 nogil:
        """Give the descent the local gradient, and if need be the local Hessian."""
        cdef Py_ssize_t i, count = self.n_columns
        if self.stale and self.deferred is not None and self.held.loss.coupled:
            with gil:
                self.by_columns = self.deferred if count > COUPLED else self.held
        cdef bint tall = self.is_tall()
        cdef double* state = &self.point.state[0]
        if self.stale:
            self.held.hold(self.local)
            if self.by_columns is self.deferred:
                self.deferred.weigh(&self.held.bends[0])
            if tall:
                self.gram.load(self.by_columns, count, &self.columns[0])
                self.descent.use(self.gram)
            else:
                self.descent.use(self.by_columns)
            self.stale = False
        if tall:
            self.held.gradient(count, &self.columns[0], &self.residual[0], state)
        else:
            self.by_columns.enter(&self.residual[0], state)
        if self.point.damping > 1:
            for i in range(self.point.layout.length):
                state[i] /= self.point.damping
        return self.descent.spend(2 * count * self.held.product_cost)

    cdef bint descends(self, double* modelled) except -1 nogil:
        """Expand around the end of `step`, and return whether the objective is lower.

        `modelled` becomes the model's curvature along the step.
        """
        cdef const double* change = &self.change[0]
        cdef bint short_step = self.try_step(&self.step[0]) < SHORT, jumps = False
        cdef double tangent = -dot(self.held.length, &self.residual[0], change)
        cdef double excess, growth = 0, t, old, new
        cdef Py_ssize_t i, block, first
        modelled[0] = self.point.damping * self.held.energy(change)
        # What the loss gains over its tangent. Over a short step, rounding would hide
        # it in the difference of the deviances.
        if short_step:
            excess = self.local.energy(change) / 2
        else:
            excess = -self.local.loss.deviance(&self.eta[0], &self.local.memo[0]) / 2
        self.local.expand()
        if not short_step:
            excess += self.local.deviance() / 2 - tangent
        for i in range(0 if self.point.rule.convex else self.point.n_working):
            block = self.point.working[i]
            first, t = self.point.starts[block], self.point.thresholds[block]
            old = norm(self.point.starts[block + 1] - first, &self.before[first])
            new = size_of(self.point, block)
            growth += self.point.rule.value(t, new) - self.point.rule.value(t, old)
            jumps |= (old == 0) != (new == 0)
        # With a convex penalty, the tangent and the penalty together fall by at least
        # `modelled`. A concave one's change has to be counted.
        if self.point.rule.convex or (short_step and not jumps):
            return excess <= 0.9 * modelled[0]
        return tangent + excess + growth <= 0

    cdef double deviance(self) except? -1 nogil:
        return self.local.deviance()
