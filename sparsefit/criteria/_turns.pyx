"""How the projection on the selected columns changes along a path."""

import numpy as np

from libc.math cimport sqrt

from sparsefit._vector cimport clear, dot
from sparsefit.descent._cholesky cimport Cholesky
from sparsefit.descent._layout cimport Layout


cdef class Turns:
    """Each column that comes or goes adds ``sign * v v'`` to the projection.

    v is a unit vector, or nearly zero for a column that depends on the others.
    """

    cdef Cholesky factor
    cdef double[::1] unit, solution
    cdef Py_ssize_t[::1] places, chosen

    def __init__(self, Layout layout):
        self.factor = Cholesky(layout)
        self.unit, self.solution = np.zeros((2, layout.width))
        self.places, self.chosen = np.zeros((2, layout.width), dtype=np.intp)

    def follow(self, support, used):
        """Move through the sets of columns that the rows of `used` mark in `support`.

        Returns `support` followed by the other columns that were held; a row of
        coefficients on those for each v; and a row for each set, with the signs of the
        turns that lead up to it.
        """
        cdef Cholesky factor = self.factor
        cdef Py_ssize_t i, row, count, first, done = 0, size = len(support)
        members = np.asarray(factor.members)[:factor.size]
        cdef Py_ssize_t[::1] columns = np.concatenate([support, members])
        for i in range(factor.size):
            self.places[factor.members[i]] = -1
        for i in range(columns.shape[0]):
            if i < len(support):
                self.places[columns[i]] = i
            elif self.places[columns[i]] < 0:
                self.places[columns[i]], columns[size] = size, columns[i]
                size += 1
        marks = np.zeros((len(used) + 1, size), dtype=np.uint8)
        cdef unsigned char[:, ::1] sets = marks
        for i in range(factor.size):
            sets[0, self.places[factor.members[i]]] = True
        marks[1:, :len(support)] = used
        count = np.count_nonzero(marks[1:] != marks[:len(used)])
        cdef double[:, ::1] directions = np.zeros((count, size))
        cdef double[:, ::1] signs = np.zeros((len(used), count))

        with nogil:
            for row in range(signs.shape[0]):
                for i in range(done if row else 0):
                    signs[row, i] = signs[row - 1, i]
                for i in range(factor.size - 1, -1, -1):
                    if not sets[row + 1, self.places[factor.members[i]]]:
                        self.isolate(i)
                        self.write(&directions[done, 0])
                        factor.remove(i)
                        signs[row, done], done = -1, done + 1
                count, first = 0, factor.size
                for i in range(size):
                    self.chosen[count] = columns[i]
                    count += sets[row + 1, i]
                factor.extend(count, &self.chosen[0])
                for i in range(first, factor.size):  # its part outside those before it
                    clear(factor.size, &factor.half[0])
                    factor.half[i] = 1
                    self.write(&directions[done, 0])
                    signs[row, done], done = 1, done + 1
        return np.asarray(columns)[:size], np.asarray(directions), np.asarray(signs)

    cdef void isolate(self, Py_ssize_t position) noexcept nogil:
        """Pose a member's part outside all the others."""
        cdef Py_ssize_t column = self.factor.members[position]
        self.unit[column] = 1
        self.factor.pose(&self.unit[0])
        self.unit[column] = 0

    cdef void write(self, double* direction) noexcept nogil:
        """The coefficients of the vector that is posed, scaled to unit length."""
        cdef Py_ssize_t i, column, size = self.factor.size
        cdef double length = sqrt(dot(size, &self.factor.half[0], &self.factor.half[0]))
        self.factor.solve(&self.solution[0])
        for i in range(size):
            column = self.factor.members[i]
            direction[self.places[column]] = self.solution[column] / length
