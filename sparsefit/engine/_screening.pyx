"""A whole path in compiled code: warm starts, working sets and the final check.

A pass over a wide design is bound by memory, so a window of path points is solved on
one working set and then checked against all the other blocks in one matrix product.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from libc.stdlib cimport free, qsort, realloc

from sparsefit._vector cimport clear, copy, norm
from sparsefit.columns._store cimport Columns, allocate
from sparsefit.descent._iterate cimport Iterate, confined, size_of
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


cdef class Screening:
    """Drives a solver from `theta`, where the gradient is near `gradient`.

    Both are updated in place. Without a `store`, the solver's residual is the gradient.
    Block j's threshold is ``level * weights[j]``, and it stays zero while its gradient
    is within ``cutoff * spread[j]``, where the spread is a power of the weight.
    A window ends where the blocks in use pass `cap`, since a search would stop there,
    or once it has cost so much that a violation would waste more than a check takes.
    The next one is at most about twice as long as this one's sound part.
    """

    cdef Solver solver
    cdef Iterate point
    cdef Columns store
    cdef Py_ssize_t n_free, window, reach, n_blocks, width, n_used
    cdef const double[::1] weights
    cdef bint screens, adapts
    cdef public double cap
    cdef double[::1] spread, gradient, gradients
    cdef double[:, ::1] thetas, residuals
    cdef unsigned char[::1] listed, suspects
    cdef Ranked* ranked
    # The gradient further down is forecast by a line in the cutoff.
    cdef double[::1] latest, slope
    cdef double latest_cutoff

    def __init__(self, Solver solver, Columns store, n_free, window, theta, gradient):
        self.solver, self.point, self.store = solver, solver.point, store
        self.n_free, self.window, self.cap = n_free, min(window, MOST_WINDOW), INFINITY
        self.n_blocks, self.width = self.point.starts.shape[0] - 1, len(theta)
        self.point.theta, self.gradient = theta, gradient
        self.thetas = np.empty((self.window, self.width))
        self.residuals = np.empty((self.window, solver.residual.shape[0]))
        self.gradients = np.empty(self.width * self.window)
        self.spread = np.empty(self.n_blocks)
        self.latest, self.slope = np.empty((2, self.width))
        self.listed, self.suspects = np.zeros((2, self.n_blocks), dtype=np.uint8)
        self.ranked = <Ranked*> allocate(self.n_blocks * sizeof(Ranked))

    def __dealloc__(self):
        free(self.ranked)

    def bound(self, lower, upper):
        self.point.lower, self.point.upper, self.point.bounded = lower, upper, True

    def begin(self, Rule rule, const double[::1] weights, double power):
        """Turn to a path. Unless it is screened, all finite weights' blocks work."""
        cdef Py_ssize_t block, eligible = 0
        cdef double weight = 1, spread = 1
        if weights.shape[0] != self.n_blocks:
            raise ValueError("There must be a weight for each block.")
        for block in range(self.n_blocks):
            self.spread[block] = INFINITY
            if isfinite(weights[block]):
                if weights[block] != weight:
                    weight, spread = weights[block], pow(weights[block], power)
                self.spread[block], eligible = spread, eligible + 1
        self.screens = self.store is not None and rule.selects
        self.screens &= eligible > SCREENED_SHARE * self.n_blocks
        # Where a concave path goes would depend on the lengths of its windows.
        self.adapts, self.reach = self.screens and rule.convex, self.window
        self.point.rule, self.weights = rule, weights
        copy(self.width, &self.gradient[0], &self.latest[0])
        clear(self.width, &self.slope[0])
        self.latest_cutoff, self.solver.n_known = 0, 0
        self.suspects[:] = 0

    def run(
        self,
        const double[::1] levels,
        const double[::1] cutoffs,
        const double[::1] tolerances,
        Py_ssize_t enough,
    ):
        """Solve at the first levels: `enough` of them, and the rest of that window.

        Returns the columns that are free or ever in a block in use, their coefficients,
        the deviances, and whether each converged.
        """
        cdef Py_ssize_t k, count, sound, done = 0, total = levels.shape[0]
        cdef double[::1] deviances = np.empty(total)
        cdef unsigned char[::1] converged = np.empty(total, dtype=np.uint8)
        cdef Solutions found = Solutions(self.point, self.n_free)
        with nogil:
            while done < enough:
                count = min(self.reach, total - done)
                self.solver.start(self.choose_working_set(cutoffs[done + count - 1]))
                self.solver.descent.spent = 0
                for k in range(count):
                    converged[done + k] = self.solve(
                        levels[done + k], tolerances[done + k], k
                    )
                    deviances[done + k] = self.solver.deviance()
                    if self.should_check():
                        count = k + 1
                        break
                sound = self.check(count, &cutoffs[done], &tolerances[done])
                if self.adapts:
                    self.reach = min(2 * sound + 1, self.window)
                for k in range(sound):
                    found.append(&self.thetas[k, 0])
                # After a violation, the path goes on from the point that had it.
                k = min(sound, count - 1)
                self.copy_working(&self.thetas[k, 0], &self.point.theta[0])
                done += sound
        flags = np.asarray(converged, dtype=bool)
        return *found.arrays(), np.asarray(deviances)[:done], flags[:done]

    cdef bint should_check(self) noexcept nogil:
        """Whether to end a window early, as more of it might be work in vain."""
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
        cdef Py_ssize_t i, block, count = 0
        cdef double nearness, ahead = cutoff - self.latest_cutoff
        cdef bint used, changed
        self.n_used = 0
        for block in range(self.n_blocks):
            used = block < self.n_free or size_of(self.point, block) > 0
            self.n_used += used
            if not self.screens:
                self.listed[block] = isfinite(self.weights[block])
                continue
            self.listed[block] = used or self.suspects[block]
            if not used:
                nearness = max(
                    self.blend(block, &self.latest[0], 0, &self.slope[0]),
                    self.blend(block, &self.latest[0], ahead, &self.slope[0]),
                ) / self.spread[block] - MARGIN * cutoff
                if nearness > 0:
                    self.ranked[count] = Ranked(nearness, block)
                    count += 1
        self.mark_worst(count, &self.listed[0])
        count = 0
        for block in range(self.n_blocks):
            if self.listed[block]:
                self.ranked[count] = Ranked(0, block)
                count += 1
        if not self.point.rule.convex and count > self.n_free:
            # The strongest go first, so that a local minimum ignores the columns'
            # order.
            for i in range(self.n_free, count):
                self.ranked[i].key = self.blend(
                    self.ranked[i].block, &self.point.theta[0], 1, &self.gradient[0]
                )
            i = self.n_free
            qsort(self.ranked + i, count - i, sizeof(Ranked), by_falling_key)
        changed, self.point.n_working = count != self.point.n_working, count
        for i in range(count):
            changed |= self.point.working[i] != self.ranked[i].block
            self.point.working[i] = self.ranked[i].block
        return changed

    cdef double blend(
        self, Py_ssize_t block, const double* x, double a, const double* y
    ) noexcept nogil:
        """A block's norm in x + a y."""
        cdef double squares = 0
        cdef Py_ssize_t c = self.point.starts[block]
        if self.point.starts[block + 1] == c + 1:
            return fabs(x[c] + a * y[c])
        for c in range(self.point.starts[block], self.point.starts[block + 1]):
            squares += (x[c] + a * y[c]) * (x[c] + a * y[c])
        return sqrt(squares)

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
            self.suspects[:] = 0
        self.mark_worst(found if sound < count else 0, &self.suspects[0])
        for c in range(self.width):
            self.gradient[c] = gradients[c * count + min(sound, count - 1)]
            self.latest[c] = gradients[c * count + count - 1]
            if gap:
                self.slope[c] = (self.latest[c] - gradients[c * count + middle]) / gap
        self.latest_cutoff = cutoffs[count - 1]
        return sound


cdef struct Entry:
    double value
    int row, column


cdef class Solutions:
    """Solutions, stored on the blocks that each of them uses."""

    cdef Iterate point
    cdef Py_ssize_t n_free, count, size, room
    cdef Entry* entries

    def __init__(self, Iterate point, n_free):
        self.point, self.n_free = point, n_free

    def __dealloc__(self):
        free(self.entries)

    cdef int append(self, const double* theta) except -1 nogil:
        cdef Py_ssize_t i, block, first, stop, column
        cdef void* moved
        if self.size + self.point.theta.shape[0] > self.room:
            self.room = 2 * self.size + self.point.theta.shape[0]
            moved = realloc(self.entries, self.room * sizeof(Entry))
            if not moved:
                with gil:
                    raise MemoryError
            self.entries = <Entry*> moved
        for i in range(self.point.n_working):
            block = self.point.working[i]
            first, stop = self.point.starts[block], self.point.starts[block + 1]
            if block < self.n_free or norm(stop - first, theta + first):
                for column in range(first, stop):
                    self.entries[self.size] = Entry(theta[column], self.count, column)
                    self.size += 1
        self.count += 1
        return 0

    def arrays(self):
        """The columns that any of them uses, and a row of coefficients for each."""
        cdef Py_ssize_t[::1] slots = np.zeros(self.point.theta.shape[0], dtype=np.intp)
        cdef Py_ssize_t i
        for i in range(self.size):
            slots[self.entries[i].column] = 1
        support = np.asarray(slots).nonzero()[0]
        cdef const Py_ssize_t[::1] used = support
        for i in range(used.shape[0]):
            slots[used[i]] = i
        theta = np.zeros((self.count, used.shape[0]))
        cdef double[:, ::1] rows = theta
        cdef Entry entry
        for i in range(self.size):
            entry = self.entries[i]
            rows[entry.row, slots[entry.column]] = entry.value
        return support, theta
