"""Several outputs as one more matrix, so that one solver serves them too."""

from libc.stdlib cimport free

from sparsefit._vector cimport Positions
from sparsefit.columns._store cimport Columns, allocate


cdef class Outputs(Columns):
    """A store repeated for m outputs, with one output's rows after another's.

    Column ``j * m + k`` is the store's column j in output k. The weights that carry
    output k to output l are vector ``k * m + l`` of the store's height.
    """

    cdef Columns base
    cdef Py_ssize_t m

    def __init__(self, Columns base, Py_ssize_t m):
        self.base, self.m, self.cost = base, m, base.cost
        self.height, self.width = m * base.height, m * base.width

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, j, k
        for i in range(count):
            j, k = columns[i] // self.m, columns[i] % self.m
            self.base.dots(1, &j, vector + k * self.base.height, out + i)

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
