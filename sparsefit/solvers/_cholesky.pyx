"""A Cholesky factor that follows a changing set of columns."""

import numpy as np

from libc.math cimport fmax, hypot, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_lapack cimport dpotrf

from sparsefit.solvers.vector cimport axpy, dot, rotate

# The least squared pivot, relative to its diagonal entry. It keeps dependent columns
# solvable; a Newton step then runs along their null space until a coefficient is zero.
cdef double LEAST_PIVOT = 1e-14


cdef class Cholesky:
    """The lower factor of the Gram matrix of `members`, in column-major storage."""

    def __init__(self, Layout layout):
        width = layout.matrix.shape[1]
        self.layout = layout
        self.members = np.zeros(width, dtype=np.intp)
        self.holds = np.zeros(width, dtype=np.uint8)
        self.work = np.zeros(width)

    def __dealloc__(self):
        free(self.lower)

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        # An odd stride keeps a row's entries out of one cache set.
        cdef Py_ssize_t j, capacity = (size + size // 2 + 8) | 1
        cdef double* larger
        if size <= self.capacity:
            return 0
        larger = <double*> malloc(capacity * capacity * sizeof(double))
        if not larger:
            raise MemoryError
        for j in range(self.size):
            memcpy(
                larger + j * (capacity + 1),
                self.lower + j * (self.capacity + 1),
                (self.size - j) * sizeof(double),
            )
        free(self.lower)
        self.lower, self.capacity = larger, capacity
        return 0

    cdef int load(self, Py_ssize_t count, const Py_ssize_t* columns) except -1 nogil:
        """Hold the columns' Gram matrix, for the caller to add to and `factorise`."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.holds[self.members[i]] = False
        self.size = 0
        self.reserve(count)
        self.layout.fill_gram(count, columns, self.lower, self.capacity)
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

    cdef int append(self, Py_ssize_t column) except -1 nogil:
        cdef Py_ssize_t i, last = self.size
        cdef double pivot, diagonal = self.layout.product(column, column)
        self.reserve(last + 1)
        for i in range(last):
            self.work[i] = self.layout.product(self.members[i], column)
        self.forward()
        for i in range(last):
            self.lower[last + i * self.capacity] = self.work[i]
        pivot = diagonal - dot(last, &self.work[0], &self.work[0])
        pivot = fmax(fmax(pivot, -pivot), LEAST_PIVOT * diagonal)
        self.lower[last * (self.capacity + 1)] = sqrt(pivot)
        self.members[last] = column
        self.holds[column] = True
        self.size += 1
        return 0

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Delete a member's row, and rotate the later columns back to a triangle."""
        cdef Py_ssize_t j, row
        cdef double* left
        cdef double* right
        cdef double radius
        self.holds[self.members[position]] = False
        for j in range(position + 1, self.size):
            right = self.lower + j * (self.capacity + 1)
            left = right - self.capacity
            radius = hypot(left[0], right[0])
            rotate(self.size - j, left[0] / radius, right[0] / radius, left, right)
            self.members[j - 1] = self.members[j]
        self.size -= 1
        for j in range(self.size):
            row = max(j, position)
            left = self.lower + row + j * self.capacity
            memmove(left, left + 1, (self.size - row) * sizeof(double))

    cdef void forward(self) noexcept nogil:
        """Solve ``lower @ x = work`` in place."""
        cdef double* work = &self.work[0]
        cdef const double* column
        cdef Py_ssize_t j
        for j in range(self.size):
            column = self.lower + j * (self.capacity + 1)
            work[j] /= column[0]
            axpy(self.size - j - 1, -work[j], column + 1, work + j + 1)

    cdef void solve(self, const double* right, double* solution) noexcept nogil:
        """Solve the members' system. Both vectors are indexed by design column."""
        cdef double* work = &self.work[0]
        cdef const double* column
        cdef Py_ssize_t j
        for j in range(self.size):
            work[j] = right[self.members[j]]
        self.forward()
        for j in range(self.size - 1, -1, -1):
            column = self.lower + j * (self.capacity + 1)
            work[j] -= dot(self.size - j - 1, column + 1, work + j + 1)
            work[j] /= column[0]
            solution[self.members[j]] = work[j]
