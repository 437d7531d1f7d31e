"""Several outputs as one more matrix, so that one solver serves them too."""

from libc.stdlib cimport free, malloc

from sparsefit._vector cimport Positions
from sparsefit.columns._store cimport BATCH, Columns, allocate, in_output


cdef class Outputs(Columns):
    """A store repeated for m outputs, with one output's rows after another's.

    Column ``j * m + k`` is the store's column j in output k. The weights that carry
    output k to output l are vector ``k * m + l`` of the store's height.
    """

    cdef readonly Columns base
    cdef readonly Py_ssize_t m

    def __init__(self, Columns base, Py_ssize_t m):
        self.base, self.m, self.cost = base, m, base.cost
        self.height, self.width = m * base.height, m * base.width
        self.sparse, self.magnification = base.sparse, base.magnification

    def coarsen(self):
        self.base.coarsen()

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil:
        cdef Py_ssize_t own[BATCH]
        cdef Py_ssize_t places[BATCH]
        cdef double found[BATCH]
        cdef Py_ssize_t i, k, held, first
        for k in range(self.m):
            first = 0
            while first < count:
                held = in_output(count, columns, self.m, k, &first, own, places)
                self.base.dots(held, own, vector + k * self.base.height, found)
                for i in range(held):
                    out[places[i]] = found[i]

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* vector
    ) noexcept nogil:
        cdef Py_ssize_t own[BATCH]
        cdef Py_ssize_t places[BATCH]
        cdef double* moves = <double*> malloc(self.base.width * sizeof(double))
        cdef Py_ssize_t i, k, held, first
        if not moves:
            Columns.add(self, count, columns, steps, vector)
        for k in range(self.m if moves else 0):
            first = 0
            while first < count:
                held = in_output(count, columns, self.m, k, &first, own, places)
                for i in range(held):
                    moves[own[i]] = steps[columns[places[i]]]
                self.base.add(held, own, moves, vector + k * self.base.height)
        free(moves)

    cdef void add_one(
        self, Py_ssize_t column, double step, const double* weights, double* vector
    ) noexcept nogil:
        cdef Py_ssize_t j = column // self.m, k = column % self.m, n = self.base.height
        cdef Py_ssize_t to
        if not weights:
            self.base.add_one(j, step, NULL, vector + k * n)
            return
        for to in range(self.m):
            self.base.add_one(j, step, weights + (k * self.m + to) * n, vector + to * n)

    cdef int scan(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, total = count * self.m
        cdef const double** parts = <const double**> allocate(total * sizeof(double*))
        for i in range(total):
            parts[i] = vectors[i % count] + i // count * self.base.height
        try:
            return self.base.scan(total, parts, out)
        finally:
            free(parts)
