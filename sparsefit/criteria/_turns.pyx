"""How the projection on the selected columns changes along a path."""

import numpy as np

from libc.math cimport sqrt

from sparsefit._vector cimport clear, dot, waxpy
from sparsefit.descent._cholesky cimport Cholesky
from sparsefit.descent._layout cimport Layout


def left_out_squares(
    double[::1] leverages,
    const double[::1] y,
    const double[:, ::1] vectors,
    const double[:, ::1] signs,
    const double[::1] df,
    double least_room,
):
    """Sums of squared residuals, each divided by one minus its leverage.

    The `vectors` are the fits, and then the turns that have these `signs`. The
    `leverages` are taken along to the last fit.
    """
    errors = np.zeros(df.shape[0])
    cdef double[::1] out = errors
    cdef Py_ssize_t fit, i, turn = 0, count = df.shape[0], n = y.shape[0]
    cdef const double* v
    cdef double total, share, room
    with nogil:
        for fit in range(count):
            while turn < signs.shape[1] and signs[fit, turn]:
                v = &vectors[count + turn, 0]
                waxpy(n, signs[fit, turn], v, v, &leverages[0])
                turn += 1
            total = 0
            for i in range(n):
                total += leverages[i]
            # Shrinkage within groups lowers all of them alike, until they add up to df.
            share = min(df[fit] / max(total, 1e-9), 1)
            for i in range(n):
                room = max(1 - share * leverages[i], least_room)
                out[fit] += ((y[i] - vectors[fit, i]) / room) ** 2
    return errors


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

    def follow(self, support, const unsigned char[:, :] used):
        """Move through the sets of columns that the rows of `used` mark in `support`.

        Returns `support` followed by the other columns that were held; a row of
        coefficients on those for each v; and a row for each set, with the signs of the
        turns that lead up to it.
        """
        cdef Cholesky factor = self.factor
        cdef const Py_ssize_t[::1] given = support
        cdef Py_ssize_t i, row, count = 0, first, done = 0, size = given.shape[0]
        listed = np.empty(size + factor.size, np.intp)
        cdef Py_ssize_t[::1] columns = listed
        for i in range(factor.size):
            self.places[factor.members[i]] = -1
        for i in range(size):
            self.places[given[i]], columns[i] = i, given[i]
        for i in range(factor.size):
            if self.places[factor.members[i]] < 0:
                self.places[factor.members[i]], columns[size] = size, factor.members[i]
                size += 1
        cdef unsigned char[:, ::1] sets = np.zeros((used.shape[0] + 1, size), np.uint8)
        for i in range(size):
            sets[0, i] = factor.holds[columns[i]]
            for row in range(used.shape[0]):
                sets[row + 1, i] = i < used.shape[1] and used[row, i]
                count += sets[row + 1, i] != sets[row, i]
        found = np.zeros((count, size)), np.zeros((used.shape[0], count))
        cdef double[:, ::1] directions = found[0], signs = found[1]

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
        return listed[:size], *found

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
