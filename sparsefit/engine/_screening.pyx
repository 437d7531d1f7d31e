"""A whole path in compiled code: warm starts, working sets and the final check.

A pass over a wide design is bound by memory, so a window of path points is solved on
one working set and then checked against all the other blocks in one matrix product.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.stdlib cimport free, qsort
from libc.string cimport memset

from sparsefit._vector cimport clear, copy
from sparsefit.columns._store cimport Columns, allocate
from sparsefit.descent._iterate cimport Iterate, confined
from sparsefit.engine._solutions cimport Solutions
from sparsefit.engine._solvers cimport Solver
from sparsefit.penalties._rules cimport Rule

# A block joins the working set if its gradient is forecast to reach this share of its
# cutoff. At most FEWEST_NEW join at once, or as many as are in use if that is more.
cdef double MARGIN = 0.9
cdef Py_ssize_t FEWEST_NEW = 100
cdef double SCREENED_SHARE = 0.25  # with fewer blocks eligible, all of them are swept
# At most STAKE times the price of a check is left unchecked. That is a pass over the
# design, and the interpreter's work on a window, in multiplications.
cdef double STAKE = 12, OVERHEAD = 5e5
cdef Py_ssize_t FEW_LEFT = 40  # blocks outside the working set, which seldom violate

cdef enum:
    MOST_WINDOW = 32


cdef struct Ranked:
    double key
    Py_ssize_t block


cdef int by_falling_key(const void* left, const void* right) noexcept nogil:
    cdef Ranked a = (<const Ranked*> left)[0], b = (<const Ranked*> right)[0]
    if a.key != b.key:
        return 1 if a.key < b.key else -1
    return 1 if a.block > b.block else -1


cdef inline double blend(
    const Py_ssize_t* ends, const double* x, double a, const double* y
) noexcept nogil:
    """The norm of x + a y on the columns between two `ends`."""
    cdef double squares = 0
    cdef Py_ssize_t c = ends[0]
    if ends[1] == c + 1:
        return fabs(x[c] + a * y[c])
    for c in range(ends[0], ends[1]):
        squares += (x[c] + a * y[c]) * (x[c] + a * y[c])
    return sqrt(squares)


cdef class Tolerance:
    """The error allowed in a block's optimality condition.

    It is a `share` of the gradient at the least threshold, at most the `ceiling`, and
    then `rounding`. At the null fit the largest gradient is `reach`.
    """

    cdef double share, ceiling, rounding, reach

    def __init__(self, double share, double ceiling, double rounding, double reach):
        self.share, self.ceiling = share, ceiling
        self.rounding, self.reach = rounding, reach

    cdef double allowed(self, Rule rule, double threshold) noexcept nogil:
        cdef double size = rule.gradient_size(threshold, self.reach)
        return min(self.share * size, self.ceiling) + self.rounding

    def at(self, Rule rule, double threshold):
        return self.allowed(rule, threshold)


cdef class Screening:
    """Drives a solver from `theta`, where the gradient is near `gradient`.

    Both are updated in place. Without a `store`, the solver's residual is the gradient.
    Block j's threshold is ``level * weights[j]``, and it stays zero while its gradient
    is within ``cutoff * spread[j]``, where the spread is a power of the weight.
    A convex path's window ends where the blocks in use pass `cap`, since a search would
    stop there, or once it has cost so much that a violation would waste more than a
    check takes. The next one is at most about twice as long as this one's sound part.
    """

    cdef Solver solver
    cdef Iterate point
    cdef Columns store
    cdef Tolerance tolerance
    cdef double least_weight
    cdef Py_ssize_t n_free, window, reach, n_blocks, width, n_used
    cdef const double[::1] weights
    cdef bint screens, adapts
    cdef public double cap
    cdef double[::1] spread, gradient, gradients
    cdef double[:, ::1] thetas, residuals
    cdef unsigned char[::1] listed, suspects
    cdef double deviances[MOST_WINDOW]
    cdef bint solved[MOST_WINDOW]
    cdef Ranked* ranked
    # The gradient further down is forecast by a line in the cutoff.
    cdef double[::1] latest, slope
    cdef double latest_cutoff

    def __init__(self, solver, store, tolerance, n_free, window, theta, gradient):
        self.solver, self.store, self.tolerance = solver, store, tolerance
        self.point = self.solver.point
        self.n_free, self.window, self.cap = n_free, min(window, MOST_WINDOW), INFINITY
        self.n_blocks, self.width = self.point.starts.shape[0] - 1, len(theta)
        self.point.theta, self.gradient = theta, gradient
        self.thetas = np.empty((self.window, self.width))
        self.residuals = np.empty((self.window, self.solver.residual.shape[0]))
        self.gradients = np.empty(self.width * self.window)
        self.spread = np.empty(self.n_blocks)
        self.latest, self.slope = np.empty((2, self.width))
        self.listed, self.suspects = np.zeros((2, self.n_blocks), dtype=np.uint8)
        self.ranked = <Ranked*> allocate(self.n_blocks * sizeof(Ranked))

    def __dealloc__(self):
        free(self.ranked)

    def bound(self, lower, upper):
        self.point.lower, self.point.upper, self.point.bounded = lower, upper, True

    def begin(self, Rule rule, const double[::1] weights):
        """Turn to a path, and return how many of its weights are finite.

        Unless it is screened, all those blocks work.
        """
        cdef Py_ssize_t block, eligible = 0
        cdef double weight = 1, spread = 1, least = 1e100
        if weights.shape[0] != self.n_blocks:
            raise ValueError("There must be a weight for each block.")
        if not self.n_blocks:
            return 0
        cdef double* spreads = &self.spread[0]
        for block in range(weights.shape[0]):
            spreads[block] = INFINITY
            if weights[block] < INFINITY:
                if weights[block] != weight:
                    weight, spread = weights[block], pow(weights[block], rule.power)
                if 0 < weight < least:
                    least = weight
                spreads[block], eligible = spread, eligible + 1
        self.screens = self.store is not None and rule.selects
        self.screens &= eligible > SCREENED_SHARE * self.n_blocks
        # Where a concave path goes would depend on the lengths of its windows.
        self.adapts, self.reach = self.screens and rule.convex, self.window
        self.point.rule, self.weights, self.least_weight = rule, weights, least
        copy(self.width, &self.gradient[0], &self.latest[0])
        clear(self.width, &self.slope[0])
        self.latest_cutoff, self.solver.n_known = 0, 0
        memset(&self.suspects[0], 0, self.n_blocks)
        return eligible

    def run(self, const double[::1] levels, Py_ssize_t enough):
        """Solve at the first levels: `enough` of them, and the rest of that window.

        Returns the columns that are free or ever in a block in use, their coefficients,
        the deviances, and whether each converged.
        """
        cdef Py_ssize_t k, count, done = 0, total = levels.shape[0]
        values, flags = np.empty(total), np.empty(total, bool)
        cdef double[::1] deviances = values
        cdef unsigned char[::1] converged = flags
        cdef Solutions found = Solutions(self.point, self.n_free)
        with nogil:
            while done < enough:
                count = self.advance(min(self.reach, total - done), &levels[done])
                for k in range(count):
                    found.append(&self.thetas[k, 0])
                    deviances[done + k] = self.deviances[k]
                    converged[done + k] = self.solved[k]
                done += count
        return *found.arrays(), values[:done], flags[:done]

    def move(self, double level):
        """Solve at one level, and leave the solution in `theta`."""
        with nogil:
            while not self.advance(1, &level):
                pass

    cdef Py_ssize_t advance(
        self, Py_ssize_t count, const double* levels
    ) except -1 nogil:
        """Solve a window of levels, and return how many of its points are sound."""
        cdef double cutoffs[MOST_WINDOW]
        cdef double tolerances[MOST_WINDOW]
        cdef Py_ssize_t k, sound
        for k in range(count):
            cutoffs[k] = self.point.rule.cutoff(levels[k])
            tolerances[k] = self.tolerance.allowed(
                self.point.rule, levels[k] * self.least_weight
            )
        self.solver.start(self.choose_working_set(cutoffs[count - 1]))
        self.solver.descent.spent = 0
        for k in range(count):
            self.solved[k] = self.solve(levels[k], tolerances[k], k)
            self.deviances[k] = self.solver.deviance()
            if self.should_check():
                count = k + 1
                break
        sound = self.check(count, cutoffs, tolerances)
        if self.adapts:
            self.reach = min(2 * sound + 1, self.window)
        # After a violation, the path goes on from the point that had it.
        self.copy_working(&self.thetas[min(sound, count - 1), 0], &self.point.theta[0])
        return sound

    cdef bint should_check(self) noexcept nogil:
        """Whether to end a window early, as more of it might be work in vain."""
        if not self.point.rule.convex:  # its local minima depend on the windows
            return False
        if self.n_used <= self.cap < self.point.n_blocks:
            return True
        if not self.adapts or self.n_blocks - self.point.n_working < FEW_LEFT:
            return False
        cdef double price = self.width * self.store.cost + OVERHEAD
        return self.solver.descent.spent > STAKE * price

    cdef bint solve(self, double level, double tolerance, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t i, block
        for i in range(self.point.n_working):
            block = self.point.working[i]
            self.point.thresholds[block] = level * self.weights[block]
        cdef bint converged = self.solver.solve(level, tolerance)
        self.copy_working(&self.point.theta[0], &self.thetas[k, 0])
        if self.screens:
            i = self.residuals.shape[1]
            copy(i, &self.solver.residual[0], &self.residuals[k, 0])
        return converged

    cdef void copy_working(self, const double* source, double* target) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.solver.n_columns):
            target[self.solver.columns[i]] = source[self.solver.columns[i]]

    cdef bint choose_working_set(self, double cutoff) noexcept nogil:
        """List the blocks in use, the suspects, and those likely to enter by `cutoff`.

        Returns whether the list has changed.
        """
        cdef const Py_ssize_t* starts = &self.point.starts[0]
        cdef const double* theta = &self.point.theta[0]
        cdef const double* latest = &self.latest[0]
        cdef const double* slope = &self.slope[0]
        cdef const double* spread = &self.spread[0]
        cdef const unsigned char* suspects = &self.suspects[0]
        cdef unsigned char* listed = &self.listed[0]
        cdef Py_ssize_t i, block, count = 0, n_used = 0, n_blocks = self.n_blocks
        cdef double size, ahead = cutoff - self.latest_cutoff, near = MARGIN * cutoff
        cdef bint used, changed, screens = self.screens
        for block in range(n_blocks):
            used = blend(starts + block, theta, 0, theta) > 0 or block < self.n_free
            n_used += used
            if not screens:
                listed[block] = spread[block] < INFINITY
                continue
            listed[block] = used or suspects[block]
            if not used:
                size = max(
                    blend(starts + block, latest, 0, slope),
                    blend(starts + block, latest, ahead, slope),
                )
                if size > near * spread[block]:
                    self.ranked[count] = Ranked(size / spread[block] - near, block)
                    count += 1
        self.n_used = n_used
        self.mark_worst(count, listed)
        count = 0
        for block in range(n_blocks):
            if listed[block]:
                self.ranked[count] = Ranked(0, block)
                count += 1
        if not self.point.rule.convex and count > self.n_free:
            # The strongest go first, so that a local minimum ignores the columns'
            # order.
            for i in range(self.n_free, count):
                self.ranked[i].key = blend(
                    starts + self.ranked[i].block, theta, 1, &self.gradient[0]
                )
            i = self.n_free
            qsort(self.ranked + i, count - i, sizeof(Ranked), by_falling_key)
        changed, self.point.n_working = count != self.point.n_working, count
        for i in range(count):
            changed |= self.point.working[i] != self.ranked[i].block
            self.point.working[i] = self.ranked[i].block
        return changed

    cdef void mark_worst(self, Py_ssize_t count, unsigned char* marks) noexcept nogil:
        """Mark the `ranked` blocks, or those of largest key if there are too many."""
        cdef Py_ssize_t i, most = FEWEST_NEW
        if self.point.rule.convex:  # few rows have no room for so many
            most = min(most, 10 + self.residuals.shape[1] // 3)
        most = max(most, self.n_used)
        if count > most:
            qsort(self.ranked, count, sizeof(Ranked), by_falling_key)
        for i in range(min(count, most)):
            marks[self.ranked[i].block] = True

    cdef Py_ssize_t check(
        self, Py_ssize_t count, const double* cutoffs, const double* tolerances
    ) except -1 nogil:
        """How many points come before the first at which another block should enter."""
        cdef const double* vectors[MOST_WINDOW]
        cdef double excess[MOST_WINDOW]
        cdef double* gradients = &self.gradients[0]
        cdef Py_ssize_t k, c, block, sound = count, middle = (count - 1) // 2, found = 0
        cdef double gap = cutoffs[count - 1] - cutoffs[middle], worst, top
        if self.store is None:
            self.gradient[:] = self.solver.residual
        if not self.screens:
            return count
        for k in range(count):
            vectors[k] = &self.residuals[k, 0]
        self.store.scan(count, vectors, gradients)
        self.solver.descent.spend(self.width * self.store.cost)
        for c in range(self.width * count if self.point.bounded else 0):
            if not confined(self.point, c // count, gradients[c]):
                gradients[c] = 0  # it points out of the bounds
        for block in range(self.n_blocks):
            if self.listed[block]:
                continue
            worst = 0  # a bound that clears nearly all blocks at a glance
            for c in range(self.point.starts[block], self.point.starts[block + 1]):
                top = 0
                for k in range(count):
                    top = max(top, fabs(gradients[c * count + k]))
                worst += top * top
            if worst <= (cutoffs[count - 1] * self.spread[block]) ** 2:
                continue
            clear(count, excess)
            for c in range(self.point.starts[block], self.point.starts[block + 1]):
                for k in range(count):
                    excess[k] += gradients[c * count + k] * gradients[c * count + k]
            worst = 0
            for k in range(count):
                excess[k] = sqrt(excess[k]) - cutoffs[k] * self.spread[block]
                worst = max(worst, excess[k])
            if worst > 0:
                self.ranked[found] = Ranked(worst, block)
                found += 1
                for k in range(sound):
                    if excess[k] > tolerances[k]:
                        sound = k
                        break
        if sound:
            memset(&self.suspects[0], 0, self.n_blocks)
        self.mark_worst(found if sound < count else 0, &self.suspects[0])
        for c in range(self.width):
            self.gradient[c] = gradients[c * count + min(sound, count - 1)]
            self.latest[c] = gradients[c * count + count - 1]
            if gap:
                self.slope[c] = (self.latest[c] - gradients[c * count + middle]) / gap
        self.latest_cutoff = cutoffs[count - 1]
        return sound
