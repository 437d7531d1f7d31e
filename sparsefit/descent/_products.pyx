"""The active columns' products, remembered from one Newton step to the next.

A curved penalty changes the Hessian at every step, so its factor cannot be updated. But
the products cost more than the factorisation, and few of them are new.
"""

import numpy as np

from libc.stdlib cimport free

from sparsefit._vector cimport copy
from sparsefit.columns._store cimport allocate

cdef enum:
    BATCH = 8  # new columns taken in one pass


cdef class Products:
    """The packed lower triangle of the `members`, by columns.

    `places` has each design column's place among them, or -1.
    """

    def __init__(self, width):
        self.members = np.empty(width, np.intp)
        self.places = np.full(width, -1, dtype=np.intp)

    def __dealloc__(self):
        free(self.entries)

    cdef void forget(self) noexcept nogil:
        while self.size:
            self.size -= 1
            self.places[self.members[self.size]] = -1

    cdef Py_ssize_t count_known(
        self, Py_ssize_t count, Positions columns
    ) noexcept nogil:
        """How many columns' products `fill` would reuse: none, unless it is most."""
        cdef Py_ssize_t i, known = 0
        for i in range(count if self.size else 0):
            known += self.places[columns[i]] >= 0
        return known if 3 * known > 2 * count else 0

    cdef int fill(
        self, Layout layout, Py_ssize_t count, Positions columns, double* out, int ld
    ) except -1 nogil:
        """Do as `layout.fill_gram`."""
        cdef Py_ssize_t i, j, a, b, low
        if not self.count_known(count, columns):
            layout.fill_gram(count, columns, out, ld)
            return self.keep(count, columns, out, ld)
        for j in range(count):
            a = self.places[columns[j]]
            for i in range(j, count if a >= 0 else 0):
                b = self.places[columns[i]]
                low = min(a, b)
                if low >= 0:
                    out[i + j * ld] = self.entries[
                        low * (2 * self.size - low - 1) // 2 + max(a, b)
                    ]
        self.fill_new(layout, count, columns, out, ld)
        return self.keep(count, columns, out, ld)

    cdef int fill_new(
        self, Layout layout, Py_ssize_t count, Positions columns, double* out, int ld
    ) except -1 nogil:
        """Write the rows and columns of those that are not members."""
        cdef Py_ssize_t spots[BATCH]
        cdef Py_ssize_t others[BATCH]
        cdef Py_ssize_t i, j, k, few = 0
        cdef double* rows = <double*> allocate(BATCH * count * sizeof(double))
        try:
            for j in range(count):
                if self.places[columns[j]] < 0:
                    spots[few], others[few], few = j, columns[j], few + 1
                if few == BATCH or (few and j == count - 1):
                    layout.fill_products(count, columns, few, others, rows, count)
                    for k in range(few):
                        for i in range(count):
                            out[max(i, spots[k]) + min(i, spots[k]) * ld] = rows[
                                i + k * count
                            ]
                    few = 0
        finally:
            free(rows)
        return 0

    cdef int keep(
        self, Py_ssize_t count, Positions columns, const double* lower, int ld
    ) except -1 nogil:
        cdef Py_ssize_t j, done = 0
        self.forget()
        free(self.entries)
        self.entries = NULL
        self.entries = <double*> allocate(count * (count + 1) // 2 * sizeof(double))
        for j in range(count):
            copy(count - j, lower + j * (ld + 1), self.entries + done)
            self.members[j], self.places[columns[j]] = columns[j], j
            done += count - j
        self.size = count
        return 0
