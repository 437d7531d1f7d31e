"""A Cholesky factor that follows a changing set of columns."""

import numpy as np

from libc.math cimport fabs, fmax, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_lapack cimport dpotrf

from sparsefit._vector cimport copy, dot, rotate
from sparsefit.columns._store cimport allocate


cdef extern from "triangle.h" nogil:
    void solve_forward(
        Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t few, double*, Py_ssize_t gap
    )
    void solve_backward(Py_ssize_t, const double*, Py_ssize_t, double*)


# The least squared pivot, relative to its diagonal entry. It keeps dependent columns
# solvable; a Newton step then runs along their null space until a coefficient is zero.
cdef double LEAST_PIVOT = 1e-14

cdef enum:
    BATCH = 8  # columns appended in one pass


cdef class Cholesky:
    """The lower factor of the Gram matrix of `members`, in column-major storage."""

    def __init__(self, Layout layout):
        width = layout.width
        self.layout = layout
        self.members = np.empty(width, np.intp)
        self.holds = np.zeros(width, dtype=np.uint8)
        self.work, self.half = np.empty((BATCH, width)), np.zeros(width)

    def __dealloc__(self):
        free(self.lower)

    cdef void reset(self) noexcept nogil:
        while self.size:
            self.size -= 1
            self.holds[self.members[self.size]] = False

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        # An odd stride keeps a row's entries out of one cache set.
        cdef Py_ssize_t j, capacity = (size + size // 2 + 8) | 1
        cdef double* larger
        if size <= self.capacity:
            return 0
        larger = <double*> allocate(capacity * capacity * sizeof(double))
        for j in range(self.size):
            memcpy(
                larger + j * (capacity + 1),
                self.lower + j * (self.capacity + 1),
                (self.size - j) * sizeof(double),
            )
        free(self.lower)
        self.lower, self.capacity = larger, capacity
        return 0

    cdef int load(
        self, Py_ssize_t count, const Py_ssize_t* columns, Products known
    ) except -1 nogil:
        """Hold the columns' Gram matrix, for the caller to add to and `factorise`."""
        cdef Py_ssize_t i
        self.reset()
        self.reserve(count)
        if known is None:
            self.layout.fill_gram(count, columns, self.lower, self.capacity)
        else:
            known.fill(self.layout, count, columns, self.lower, self.capacity)
        for i in range(count):
            self.members[i] = columns[i]
            self.holds[columns[i]] = True
        self.size = count
        return 0

    cdef bint factorise(self, double ridge) noexcept nogil:
        """Factorise in place, with the diagonal raised by the fraction `ridge`."""
        cdef int failed, size = self.size, stride = self.capacity
        cdef Py_ssize_t i
        for i in range(self.size):
            self.lower[i * (self.capacity + 1)] *= 1 + ridge
        dpotrf("L", &size, self.lower, &stride, &failed)
        return not failed

    cdef int extend(self, Py_ssize_t count, const Py_ssize_t* columns) except -1 nogil:
        """Append those of the columns that are not members yet."""
        cdef Py_ssize_t i, new = 0
        self.reserve(count)
        for i in range(count):
            if not self.holds[columns[i]]:
                self.members[self.size + new] = columns[i]
                new += 1
            if new == BATCH or (new and i == count - 1):
                self.append(new)
                new = 0
        return 0

    cdef int append(self, Py_ssize_t new) except -1 nogil:
        """Factorise the next `new` entries of `members`, in one pass over the rest."""
        cdef Py_ssize_t i, j, total = self.size + new, gap = self.work.shape[1]
        cdef double* row = &self.work[0, 0]
        cdef double pivot, diagonal
        self.layout.fill_products(
            total, &self.members[0], new, &self.members[self.size], row, gap
        )
        solve_forward(self.size, self.lower, self.capacity, new, row, gap)
        for j in range(self.size):
            for i in range(new):
                self.lower[self.size + i + j * self.capacity] = self.work[i, j]
        for i in range(new):
            row = &self.work[i, 0]
            for j in range(self.size, self.size + i):
                row[j] -= dot(j, row, &self.work[j - self.size, 0])
                row[j] /= self.lower[j * (self.capacity + 1)]
                self.lower[self.size + i + j * self.capacity] = row[j]
            j = self.size + i
            diagonal = row[j]
            pivot = fmax(fabs(diagonal - dot(j, row, row)), LEAST_PIVOT * diagonal)
            self.lower[j * (self.capacity + 1)] = sqrt(pivot)
            self.holds[self.members[j]] = True
        self.size = total
        return 0

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Delete a member's row, and rotate the later columns back to a triangle."""
        cdef Py_ssize_t j, row
        cdef double* left
        cdef double* right
        cdef double radius, c, s, ahead = self.half[position]
        self.holds[self.members[position]] = False
        for j in range(position + 1, self.size):
            right = self.lower + j * (self.capacity + 1)
            left = right - self.capacity
            radius = sqrt(left[0] * left[0] + right[0] * right[0])
            c, s = left[0] / radius, right[0] / radius
            rotate(self.size - j, c, s, left, right)
            self.half[j - 1] = c * ahead + s * self.half[j]
            ahead = c * self.half[j] - s * ahead
            self.members[j - 1] = self.members[j]
        self.size -= 1
        for j in range(self.size):
            row = max(j, position)
            left = self.lower + row + j * self.capacity
            memmove(left, left + 1, (self.size - row) * sizeof(double))

    cdef void pose(self, const double* right) noexcept nogil:
        """Take a right side, by design column, which outlasts the removal of members.

        It is held after the forward substitution, as one more row of the factor.
        """
        cdef Py_ssize_t j
        for j in range(self.size):
            self.half[j] = right[self.members[j]]
        solve_forward(self.size, self.lower, self.capacity, 1, &self.half[0], self.size)

    cdef void solve(self, double* solution) noexcept nogil:
        """Write the solution for that right side, by design column."""
        cdef double* work = &self.work[0, 0]
        cdef Py_ssize_t j
        copy(self.size, &self.half[0], work)
        solve_backward(self.size, self.lower, self.capacity, work)
        for j in range(self.size):
            solution[self.members[j]] = work[j]
