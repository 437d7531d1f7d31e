"""The penalty's derivatives and the traces of `degrees`, solution by solution."""

import numpy as np

from sparsefit._linalg import RIDGE as SHARED_RIDGE

from scipy.linalg.cython_lapack cimport dgetrf, dgetri, dpotrf, dpotri

from sparsefit._vector cimport clear, dot, norm
from sparsefit.columns._store cimport mirror
from sparsefit.penalties._rules cimport Rule

cdef double RIDGE = SHARED_RIDGE  # typed, for use without the interpreter


def derivatives(
    list rules,
    const double[:, :] thresholds,
    const double[:, ::1] theta,
    const Py_ssize_t[::1] sizes,
):
    """Six arrays like theta, whose blocks have these sizes and thresholds.

    They hold the block's norm, the penalty's slope and bend there, the block's
    direction, and `across` and `along` as in `Traces`. All are zero on a zero block.
    There is a rule for each row, or one for all.
    """
    found = np.zeros((6, theta.shape[0], theta.shape[1]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t fit, block, j, stop
    cdef double size, slope, bend, across
    cdef Rule rule
    for fit in range(theta.shape[0]):
        rule, stop = rules[fit % len(rules)], 0
        with nogil:
            for block in range(sizes.shape[0]):
                size = norm(sizes[block], &theta[fit, stop])
                stop += sizes[block]
                if not size > 0:
                    continue
                slope = rule.slope(thresholds[fit, block], size, &bend)
                across = min(slope / size, 1e30) if sizes[block] > 1 else 0
                for j in range(stop - sizes[block], stop):
                    out[0, fit, j], out[1, fit, j], out[2, fit, j] = size, slope, bend
                    out[3, fit, j], out[4, fit, j] = theta[fit, j] / size, across
                    out[5, fit, j] = (bend - across) * out[3, fit, j]
    return found


cdef class Traces:
    """``trace[(H + D)^-1 (H + W S)]`` at some solutions, which have a row each.

    `hessians` has one H for each, or one for all. `place` is each column's block. On a
    block D is ``across * I + outer(along, direction)``.
    """

    cdef const double[:, :, :] hessians
    cdef const double[:, :] across, along, direction
    cdef const Py_ssize_t[:] place
    cdef Py_ssize_t[::1] used
    cdef double[::1] matrix, work
    cdef int[::1] pivots
    cdef int size

    def __init__(self, hessians, place, across, along, direction):
        self.hessians, self.place = hessians, place
        self.across, self.along, self.direction = across, along, direction
        width = len(place)
        self.used, self.pivots = np.empty(width, np.intp), np.empty(width, np.intc)
        self.matrix, self.work = np.empty(width * width), np.empty(width + 1)

    def find(self, active, const double[:, :] pulls=None, const double[:, :] rows=None):
        """The traces, where row i of W S is ``pulls[i] * rows[i]``, or else zero."""
        cdef const unsigned char[:, :] marks = active.view(np.uint8)
        cdef double[::1] traces = np.empty(marks.shape[0])
        cdef Py_ssize_t fit, i, j, column
        cdef double total
        cdef double* row = &self.work[0]
        cdef bint adapts = pulls is not None
        with nogil:
            for fit in range(marks.shape[0]):
                self.size = 0
                for i in range(marks.shape[1]):
                    if marks[fit, i]:
                        self.used[self.size], self.size = i, self.size + 1
                self.invert(fit)
                total = self.size  # less that of (H + D)^-1 (D - W S)
                for i in range(self.size):
                    column = self.used[i]
                    clear(self.size, row)
                    for j in range(self.size if adapts else 0):
                        row[j] = pulls[fit, column] * rows[column, self.used[j]]
                    self.add_bends(fit, i, -1, row)
                    total += dot(self.size, &self.matrix[i * self.size], row)
                traces[fit] = total
        return np.asarray(traces)

    cdef void add_bends(
        self, Py_ssize_t fit, Py_ssize_t i, double sign, double* row
    ) noexcept nogil:
        """Add or subtract row i of D."""
        cdef Py_ssize_t j = i, column = self.used[i]
        row[i] += sign * (self.across[fit, column] + RIDGE)
        while j and self.place[self.used[j - 1]] == self.place[column]:
            j -= 1
        while j < self.size and self.place[self.used[j]] == self.place[column]:
            row[j] += sign * self.along[fit, column] * self.direction[fit, self.used[j]]
            j += 1

    cdef void load(self, Py_ssize_t fit) noexcept nogil:
        cdef Py_ssize_t i, j, own = min(fit, self.hessians.shape[0] - 1)
        cdef double* row
        for i in range(self.size):
            row = &self.matrix[i * self.size]
            for j in range(self.size):
                row[j] = self.hessians[own, self.used[i], self.used[j]]
            self.add_bends(fit, i, 1, row)

    cdef void invert(self, Py_ssize_t fit) noexcept nogil:
        """Write the inverse of H + D, which a concave penalty may leave indefinite."""
        cdef int failed = 0, size = self.size
        if not size:
            return
        cdef double* matrix = &self.matrix[0]
        self.load(fit)
        dpotrf("L", &size, matrix, &size, &failed)
        if not failed:
            dpotri("L", &size, matrix, &size, &failed)
            mirror(size, matrix)
            return
        self.load(fit)
        dgetrf(&size, &size, matrix, &size, &self.pivots[0], &failed)
        dgetri(&size, matrix, &size, &self.pivots[0], &self.work[0], &size, &failed)
