"""Anderson acceleration, for active sets too large for a Newton step to pay."""

import numpy as np

from libc.math cimport fabs
from scipy.linalg.cython_lapack cimport dposv

from sparsefit._vector cimport clear, copy, dot

cdef enum:
    MEMORY = 12  # sweeps remembered

# The states are mixed like the coefficients, which spares a pass over the columns,
# unless that would magnify their rounding errors by more than this.
cdef double MOST_GAIN = 30


cdef class Anderson:
    """Steps to the mixture of recent sweeps' ends whose mixed move is shortest.

    Set `sweeps` to zero whenever the active set changes. The `ends` and `moves` are
    packed to its size.
    """

    def __init__(self, Iterate point):
        self.point = point
        self.ends = np.empty(MEMORY * point.direction.shape[0])
        self.moves = np.empty(MEMORY * point.direction.shape[0])
        self.states = np.empty((MEMORY, point.layout.length))
        self.products = np.empty((MEMORY, MEMORY))

    cdef void before_sweep(self) noexcept nogil:
        cdef Py_ssize_t i, slot = self.sweeps % MEMORY, n = self.point.n_columns
        for i in range(n):
            self.moves[slot * n + i] = -self.point.theta[self.point.columns[i]]

    cdef void after_sweep(self) noexcept nogil:
        cdef Py_ssize_t i, slot = self.sweeps % MEMORY, n = self.point.n_columns
        cdef double mixture[MEMORY]
        for i in range(n):
            self.ends[slot * n + i] = self.point.theta[self.point.columns[i]]
            self.moves[slot * n + i] += self.ends[slot * n + i]
        copy(self.point.layout.length, &self.point.state[0], &self.states[slot, 0])
        self.sweeps += 1
        for i in range(min(self.sweeps, MEMORY)):
            self.products[slot, i] = self.products[i, slot] = dot(
                n, &self.moves[slot * n], &self.moves[i * n]
            )
        if self.sweeps > 1:
            if self.find_mixture(mixture):
                self.extrapolate(mixture, slot)
            else:
                self.sweeps = 0

    cdef bint find_mixture(self, double* mixture) noexcept nogil:
        """Write weights that add up to one, and return whether there are any."""
        cdef double system[MEMORY * MEMORY]
        cdef int failed, one = 1, count = min(self.sweeps, MEMORY)
        cdef Py_ssize_t i, j
        cdef double total = 0
        for j in range(count):
            mixture[j] = 1
            for i in range(j, count):
                system[i + j * count] = self.products[i, j]
            system[j + j * count] *= 1 + 1e-12
        dposv("L", &count, &one, system, &count, mixture, &count, &failed)
        for j in range(count):
            total += mixture[j]
        for j in range(count):
            mixture[j] /= total
        return not failed and total > 0

    cdef void extrapolate(self, const double* mixture, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i, j, column, count = min(self.sweeps, MEMORY)
        cdef double* direction = &self.point.direction[0]
        cdef double* change = &self.point.change[0]
        cdef Py_ssize_t length = self.point.layout.length, n = self.point.n_columns
        cdef double gain = 0
        clear(length, change)
        for j in range(count):
            gain += fabs(mixture[j])
            for i in range(n):
                direction[self.point.columns[i]] += mixture[j] * (
                    self.ends[j * n + i] - self.ends[last * n + i]
                )
            for i in range(length):
                change[i] += mixture[j] * (self.states[last, i] - self.states[j, i])
        for i in range(n):
            column = self.point.columns[i]
            if self.ends[last * n + i] == 0 and direction[column] != 0:  # it stays zero
                direction[column] *= -1
                self.point.layout.add(1, &column, direction, change)
                direction[column] = 0
        if gain < MOST_GAIN and not self.point.bounded:
            self.point.move(True)
        else:
            self.point.advance(True)
