"""A store whose columns are centred and orthonormalised without being filled in.

An inner column is ``scale * stored - mean * root``, where the stored one is sparse, or
is dense and centred already. The store's own columns are the inner ones, but for the
turned blocks: those are their inner columns times ``I + U V'``.

Adding a column to a vector would touch every row, for the sake of its mean. So the
multiples of the root are summed as a debt, which is paid once for many columns.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, isnan
from libc.stdlib cimport free

from sparsefit._vector cimport axpy, clear, dot, prefetch, waxpy
from sparsefit.columns._store cimport allocate

cdef enum:
    MOST_FACTORS = 10000  # columns of a turn's U
    GATHER = 3  # what a scattered entry costs, in entries of a dense column

cdef enum:  # a row of `places`
    SLOT, FIRST, STOP

cdef enum:  # a row of `turns`
    INNER, WIDTH, OUTER, RANK, FACTORS, OFFSET


cdef class Sparse(Columns):
    """`places` has each inner column's slot in `body` or -1, and its range of entries.

    `turns` has each turned block's first inner column, their number, its first own
    column, their number, the width of U and V, and where those lie, by rows, in
    `factors`. An own column has its `inner_of`, and its `turn_of` or -1.
    """

    def __init__(
        self, body, values, rows, places, scales, means, root, turns, factors,
        inner_of, turn_of, double magnification,
    ):
        self.body, self.values, self.rows, self.places = body, values, rows, places
        self.scales, self.means, self.root = scales, means, root
        self.turns, self.factors = turns, factors
        self.inner_of, self.turn_of = inner_of, turn_of
        self.height, self.width = len(root), len(inner_of)
        self.sparse, self.magnification = True, magnification
        if len(turns) and turns[:, FACTORS].max() > MOST_FACTORS:
            raise ValueError("A turn has too many factors.")
        entries = GATHER * (places[:, STOP] - places[:, FIRST]).sum()
        entries += self.height * (places[:, SLOT] >= 0).sum()
        self.cost = 10 + entries / max(len(places), 1)

    @cython.final
    cdef inline double stored_dot(
        self, Py_ssize_t j, const double* vector
    ) noexcept nogil:
        cdef Py_ssize_t e, first = self.places[j, FIRST], stop = self.places[j, STOP]
        cdef double total = 0, other = 0
        if self.places[j, SLOT] >= 0:
            return dot(self.height, &self.body[0, self.places[j, SLOT]], vector)
        for e in range(first, stop - 1, 2):  # two sums, so that neither waits
            total += self.values[e] * vector[self.rows[e]]
            other += self.values[e + 1] * vector[self.rows[e + 1]]
        if (stop - first) % 2:
            total += self.values[stop - 1] * vector[self.rows[stop - 1]]
        return self.scales[j] * (total + other)

    @cython.final
    cdef inline double overlap(self, Py_ssize_t j, const Metric* metric) noexcept nogil:
        if isnan(metric.overlaps[j]):
            metric.overlaps[j] = self.stored_dot(j, metric.pull)
        return metric.overlaps[j]

    @cython.final
    cdef inline double inner_dot(
        self, Py_ssize_t j, const double* vector, const Debt* debt, const Metric* metric
    ) noexcept nogil:
        cdef double total = -self.means[j] * debt.level
        if vector:
            total += self.stored_dot(j, vector)
        if debt.owed:
            total += debt.owed * (
                self.overlap(j, metric) - self.means[j] * metric.total
            )
        return total

    @cython.final
    cdef inline void inner_add(
        self,
        Py_ssize_t j,
        double step,
        double* vector,
        Debt* debt,
        const Metric* metric,
    ) noexcept nogil:
        cdef const double* weights = metric.weights
        cdef Py_ssize_t e, slot = self.places[j, SLOT]
        cdef double scaled = step * self.scales[j]
        if slot >= 0 and weights:
            waxpy(self.height, step, weights, &self.body[0, slot], vector)
        elif slot >= 0:
            axpy(self.height, step, &self.body[0, slot], vector)
        elif weights:
            for e in range(self.places[j, FIRST], self.places[j, STOP]):
                vector[self.rows[e]] += scaled * self.values[e] * weights[self.rows[e]]
        else:
            for e in range(self.places[j, FIRST], self.places[j, STOP]):
                vector[self.rows[e]] += scaled * self.values[e]
        debt.owed -= step * self.means[j]
        if metric.overlaps:
            debt.level += step * self.overlap(j, metric)

    cdef void fetch(
        self, Py_ssize_t soon, Py_ssize_t later, const Metric* metric
    ) noexcept nogil:
        """Start to load one column's entries, and the place of another's."""
        cdef Py_ssize_t j = self.inner_of[soon], e = self.places[j, FIRST]
        while e < min(self.places[j, STOP], self.places[j, FIRST] + 48):
            prefetch(&self.values[e])
            prefetch(&self.rows[e])
            e += 8
        prefetch(&self.places[later, 0])
        prefetch(&self.inner_of[later])
        prefetch(&self.turn_of[later])
        prefetch(&self.scales[later])
        prefetch(&self.means[later])
        prefetch(&metric.overlaps[later])

    cdef Py_ssize_t run(self, Py_ssize_t count, Positions columns) noexcept nogil:
        """How many of the listed columns rise within the turn of the first."""
        cdef Py_ssize_t i = 1, turn = self.turn_of[columns[0]]
        while i < count and self.turn_of[columns[i]] == turn:
            if columns[i] <= columns[i - 1]:
                break
            i += 1
        return i

    cdef void owing_dots(
        self,
        Py_ssize_t count,
        Positions columns,
        const double* vector,
        const Debt* debt,
        const Metric* metric,
        double* out,
    ) noexcept nogil:
        """As `dots`, for a vector with a debt. NULL stands for zeros."""
        cdef double sums[MOST_FACTORS]
        cdef const Py_ssize_t* turn
        cdef const double* U
        cdef double product
        cdef Py_ssize_t j, k, seen, stop, i = 0
        while i < count:
            if self.turn_of[columns[i]] < 0:
                out[i] = self.inner_dot(self.inner_of[columns[i]], vector, debt, metric)
                i += 1
                continue
            turn = &self.turns[self.turn_of[columns[i]], 0]
            U, k = &self.factors[turn[OFFSET]], turn[FACTORS]
            seen, stop = i, i + self.run(count - i, columns + i)
            clear(k, sums)
            for j in range(turn[WIDTH]):
                product = self.inner_dot(turn[INNER] + j, vector, debt, metric)
                axpy(k, product, U + j * k, sums)
                if seen < stop and columns[seen] == turn[OUTER] + j:
                    out[seen] = product
                    seen += 1
            for j in range(i, stop):
                out[j] += dot(k, U + (turn[WIDTH] + columns[j] - turn[OUTER]) * k, sums)
            i = stop

    cdef void owing_add(
        self,
        Py_ssize_t count,
        Positions columns,
        const double* steps,
        Py_ssize_t origin,
        double* vector,
        Debt* debt,
        const Metric* metric,
    ) noexcept nogil:
        """As `add`, with weights and a debt. `steps` starts at the column `origin`."""
        cdef double sums[MOST_FACTORS]
        cdef const Py_ssize_t* turn
        cdef const double* U
        cdef const double* V
        cdef double step
        cdef Py_ssize_t j, k, stop, i = 0
        while i < count:
            step = steps[columns[i] - origin]
            if self.turn_of[columns[i]] < 0 or step == 0:
                if step != 0:
                    j = self.inner_of[columns[i]]
                    self.inner_add(j, step, vector, debt, metric)
                i += 1
                continue
            turn = &self.turns[self.turn_of[columns[i]], 0]
            U, k = &self.factors[turn[OFFSET]], turn[FACTORS]
            V, stop = U + turn[WIDTH] * k, i + self.run(count - i, columns + i)
            clear(k, sums)
            for j in range(i, stop):
                step = steps[columns[j] - origin]
                axpy(k, step, V + (columns[j] - turn[OUTER]) * k, sums)
            for j in range(turn[WIDTH]):
                step = dot(k, U + j * k, sums)
                if i < stop and columns[i] == turn[OUTER] + j:
                    step += steps[columns[i] - origin]
                    i += 1
                self.inner_add(turn[INNER] + j, step, vector, debt, metric)

    cdef void cross(
        self,
        Py_ssize_t count,
        Positions columns,
        Py_ssize_t other,
        const Metric* metric,
        double* zeros,
        double* out,
    ) noexcept nogil:
        """The listed columns' weighted products with another. `zeros` is left so."""
        cdef Debt debt = Debt(0, 0)
        cdef Py_ssize_t e, j = self.inner_of[other]
        cdef double one = 1
        self.owing_add(1, &other, &one, other, zeros, &debt, metric)
        self.owing_dots(count, columns, zeros, &debt, metric, out)
        if self.turn_of[other] >= 0 or self.places[j, SLOT] >= 0:
            clear(self.height, zeros)
        for e in range(self.places[j, FIRST], self.places[j, STOP]):
            zeros[self.rows[e]] = 0

    cdef Metric measure(
        self, const double* weights, double* pull, double* overlaps
    ) noexcept nogil:
        """The metric of some weights, given room for its `pull` and `overlaps`."""
        cdef Py_ssize_t i
        for i in range(self.height):
            pull[i] = self.root[i] * (weights[i] if weights else 1)
        for i in range(self.places.shape[0]):
            overlaps[i] = NAN
        return Metric(weights, pull, dot(self.height, &self.root[0], pull), overlaps)

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil:
        cdef Debt debt = Debt(0, dot(self.height, &self.root[0], vector))
        self.owing_dots(count, columns, vector, &debt, NULL, out)

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* vector
    ) noexcept nogil:
        cdef Debt debt = Debt(0, 0)
        cdef Metric metric = Metric(NULL, NULL, 0, NULL)
        self.owing_add(count, columns, steps, 0, vector, &debt, &metric)
        axpy(self.height, debt.owed, &self.root[0], vector)

    cdef void add_one(
        self, Py_ssize_t column, double step, const double* weights, double* vector
    ) noexcept nogil:
        cdef Debt debt = Debt(0, 0)
        cdef Metric metric = Metric(weights, NULL, 0, NULL)
        self.owing_add(1, &column, &step, column, vector, &debt, &metric)
        if weights:
            waxpy(self.height, debt.owed, weights, &self.root[0], vector)
        else:
            axpy(self.height, debt.owed, &self.root[0], vector)

    cdef int scan(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1 nogil:
        cdef Py_ssize_t* every = <Py_ssize_t*> allocate(2 * self.width * sizeof(double))
        cdef double* found = <double*> every + self.width
        cdef Py_ssize_t c, k
        for c in range(self.width):
            every[c] = c
        for k in range(count):
            self.dots(self.width, every, vectors[k], found)
            for c in range(self.width):
                out[c * count + k] = found[c]
        free(every)
        return 0

    cdef int fill_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        cdef Py_ssize_t j, n = self.height
        cdef double* room = <double*> allocate(
            (2 * n + self.places.shape[0]) * sizeof(double)
        )
        cdef Metric metric = self.measure(weights, room + n, room + 2 * n)
        clear(n, room)
        try:
            for j in range(count):
                self.cross(
                    count - j, columns + j, columns[j], &metric, room, out + j + j * ld
                )
                if j % 256 == 255:
                    with gil:
                        PyErr_CheckSignals()
        finally:
            free(room)
        return 0


def longest_disjoint(const Py_ssize_t[:, ::1] places, const int[::1] rows, height):
    """The longest range of sparse columns that share no row, as its two ends."""
    cdef Py_ssize_t[::1] seen = np.full(height, -1, dtype=np.intp)
    cdef Py_ssize_t j, e, start = 0, first = 0, stop = 0
    for j in range(places.shape[0]):
        if places[j, SLOT] >= 0 or places[j, FIRST] == places[j, STOP]:
            start = j + 1
        for e in range(places[j, FIRST], places[j, STOP]):
            start = max(start, seen[rows[e]] + 1)
            seen[rows[e]] = j
        if j + 1 - start > stop - first:
            first, stop = start, j + 1
    return first, stop
