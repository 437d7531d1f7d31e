"""Anderson acceleration, for active sets too large for a Newton step to pay."""

import numpy as np

from scipy.linalg.cython_lapack cimport dposv

from sparsefit.solvers.vector cimport dot

cdef enum:
    MEMORY = 12  # sweeps remembered
    PERIOD = 3  # sweeps between extrapolations


cdef class Anderson:
    """Steps to the mixture of recent sweeps' ends whose mixed move is shortest.

    Set `sweeps` to zero whenever the active set changes.
    """

    def __init__(self, Iterate point):
        self.point = point
        self.ends = np.empty((MEMORY, point.direction.shape[0]))
        self.moves = np.empty((MEMORY, point.direction.shape[0]))

    cdef void before_sweep(self) noexcept nogil:
        cdef Py_ssize_t i, slot = self.sweeps % MEMORY
        for i in range(self.point.n_columns):
            self.moves[slot, i] = -self.point.theta[self.point.columns[i]]

    cdef void after_sweep(self) noexcept nogil:
        cdef Py_ssize_t i, slot = self.sweeps % MEMORY
        for i in range(self.point.n_columns):
            self.ends[slot, i] = self.point.theta[self.point.columns[i]]
            self.moves[slot, i] += self.ends[slot, i]
        self.sweeps += 1
        if self.sweeps % PERIOD == 0:
            self.extrapolate()

    cdef void extrapolate(self) noexcept nogil:
        cdef double products[MEMORY * MEMORY]
        cdef double mixture[MEMORY]
        cdef int failed, one = 1, count = min(self.sweeps, MEMORY)
        cdef Py_ssize_t i, j, column
        cdef double total = 0, gap
        for j in range(count):
            mixture[j] = 1
            for i in range(j, count):
                products[i + j * count] = dot(
                    self.point.n_columns, &self.moves[i, 0], &self.moves[j, 0]
                )
            products[j + j * count] *= 1 + 1e-12
        dposv("L", &count, &one, products, &count, mixture, &count, &failed)
        if failed:
            self.sweeps = 0
            return
        for j in range(count):
            total += mixture[j]
        for i in range(self.point.n_columns):
            column = self.point.columns[i]
            if self.point.theta[column] != 0:
                for j in range(count):
                    gap = self.ends[j, i] - self.point.theta[column]
                    self.point.direction[column] += mixture[j] / total * gap
        self.point.advance(True)
