"""The solutions that a run of the kernel has found."""

import numpy as np

cimport cython
from libc.stdlib cimport free, realloc

from sparsefit._vector cimport norm


@cython.final
cdef class Solutions:
    """Solutions, stored on the blocks that each of them uses."""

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

    cdef tuple arrays(self):
        """The columns that any of them uses, and a row of coefficients for each."""
        marks = np.zeros(self.point.theta.shape[0], np.intp)
        cdef Py_ssize_t[::1] slots = marks
        cdef Py_ssize_t i
        for i in range(self.size):
            slots[self.entries[i].column] = 1
        support = marks.nonzero()[0]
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
