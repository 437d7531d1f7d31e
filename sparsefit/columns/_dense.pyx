"""The store of a dense array, in double precision or rounded to single."""

import numpy as np

from sparsefit._threads import LEAST_CELLS, split

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdlib cimport free

from sparsefit._vector cimport Positions, clear
from sparsefit.columns._gram cimport add_lower
from sparsefit.columns._store cimport Columns, allocate

ctypedef Py_ssize_t Size
ctypedef const double* Given
ctypedef const void* Entries


cdef extern from "dense.h" nogil:
    enum:
        TILE, WOVEN

    ctypedef struct Loops:
        Py_ssize_t size
        void dot_columns(Size, Entries, Size, Positions, Given, double*) noexcept nogil
        void axpy(Size, double, Entries, double*) noexcept nogil
        void waxpy(Size, double, Given, Entries, double*) noexcept nogil
        void add_columns(
            Size, Entries, Positions, Size, Positions, Given, double*
        ) noexcept nogil
        void weave(Size, Entries*, bint stored, Given weights, void*) noexcept nogil
        void multiply_tile(Size, Entries*, Entries*, Entries, double*) noexcept nogil

    const Loops loops, single_loops
    void narrow(Py_ssize_t, void*)


cdef enum:
    CHUNK = 512  # rows taken at a time for a product of matrices
    FEW = 32  # columns, beyond which a Gram matrix repays a copy of them
    # The loops take columns by fives or sixes, and round the leftovers differently.
    TOGETHER = 30

cdef Py_ssize_t LEAST_SHARED = LEAST_CELLS


cdef struct Strided:
    double* start
    Py_ssize_t by_column, by_vector


@cython.final
cdef class Dense(Columns):
    """An array in column order, which `coarsen` overwrites."""

    cdef object array
    cdef const char* entries
    cdef const Loops* loops
    cdef const Py_ssize_t[::1] every

    def __init__(self, const double[::1, :] matrix):
        self.array, self.loops = np.asarray(matrix), &loops
        self.height, self.width = matrix.shape[0], matrix.shape[1]
        self.entries = <const char*> &matrix[0, 0] if self.array.size else NULL
        self.cost, self.every = self.height, np.arange(self.width + 1)

    def coarsen(self):
        if self.loops is &loops:
            narrow(self.height * self.width, <void*> self.entries)
            halves = self.array.ravel("F").view(np.float32)[: self.array.size]
            self.array = halves.reshape(self.array.shape, order="F")
            self.loops = &single_loops

    cdef inline Entries at(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        return self.entries + (row + column * self.height) * self.loops.size

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil:
        self.loops.dot_columns(self.height, self.entries, count, columns, vector, out)

    cdef void add_one(
        self, Py_ssize_t column, double step, const double* weights, double* vector
    ) noexcept nogil:
        if weights:
            self.loops.waxpy(self.height, step, weights, self.at(0, column), vector)
        else:
            self.loops.axpy(self.height, step, self.at(0, column), vector)

    cdef int scan(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1 nogil:
        if self.width * self.height < LEAST_SHARED:
            self.scan_part(0, self.width, count, vectors, out)
            return 0
        with gil:
            return self.scan_in_parts(count, vectors, out)

    cdef int scan_in_parts(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1:
        def scan_part(part):
            cdef Py_ssize_t start = part.start, width = part.stop - start
            with nogil:
                self.scan_part(start, width, count, vectors, out + start * count)

        split(scan_part, self.width, self.height, TOGETHER)
        return 0

    cdef void scan_part(
        self,
        Py_ssize_t start,
        Py_ssize_t width,
        Py_ssize_t count,
        const double** vectors,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t i, k, chunk, group, first
        cdef Entries sources[WOVEN]
        if count == 1:
            self.dots(width, &self.every[start], vectors[0], out)
            return
        clear(count * width, out)
        for chunk in range((self.height + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for group in range((count + WOVEN - 1) // WOVEN):
                k = group * WOVEN
                for i in range(WOVEN):
                    sources[i] = vectors[min(k + i, count - 1)] + first
                self.multiply(
                    first, width, &self.every[start], min(WOVEN, count - k), sources,
                    False, NULL, Strided(out + k, count, 1),
                )

    cdef void multiply(
        self,
        Py_ssize_t first,
        Py_ssize_t count,
        Positions columns,
        Py_ssize_t few,
        Entries* vectors,
        bint stored,
        const double* weights,
        Strided out,
    ) noexcept nogil:
        """Add the products of columns with a `few` vectors, on the CHUNK from `first`.

        The vectors are padded to WOVEN. They are doubles, unless they are `stored` too.
        """
        cdef double space[WOVEN * CHUNK + 8]
        cdef void* woven = <void*> ((<size_t> space + 63) // 64 * 64)
        cdef double sums[TILE * WOVEN]
        cdef Entries sources[TILE + 8]
        cdef Py_ssize_t i, j, k, c, tile, rows = min(CHUNK, self.height - first)
        self.loops.weave(rows, vectors, stored, weights, woven)
        for tile in range((count + TILE - 1) // TILE):
            j = tile * TILE
            for i in range(TILE + 8):
                c = min(j + min(i, 2 * TILE - 1), count - 1)
                sources[i] = self.at(first, columns[c])
            self.loops.multiply_tile(rows, sources, sources + TILE, woven, sums)
            for i in range(min(TILE, count - j)):
                for k in range(few):
                    c = (j + i) * out.by_column + k * out.by_vector
                    out.start[c] += sums[i * WOVEN + k]

    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* y
    ) noexcept nogil:
        self.loops.add_columns(
            self.height, self.entries, NULL, count, columns, steps, y
        )

    cdef const double* view(self, Py_ssize_t column, double* scratch) noexcept nogil:
        if self.loops is &loops:
            return <const double*> self.at(0, column)
        return Columns.view(self, column, scratch)

    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        const double* weights, double* out, Py_ssize_t ld
    ) except -1 nogil:
        cdef Entries sources[WOVEN]
        cdef Py_ssize_t i, chunk, first
        if few <= 2 or few > WOVEN:
            return Columns.fill_products(
                self, count, columns, few, others, weights, out, ld
            )
        for i in range(few):
            clear(count, out + i * ld)
        for chunk in range((self.height + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for i in range(WOVEN):
                sources[i] = self.at(first, others[min(i, few - 1)])
            self.multiply(
                first, count, columns, few, sources, True,
                weights + first if weights else NULL, Strided(out, 1, ld),
            )
        return 0

    cdef int fill_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        cdef Entries sources[WOVEN]
        cdef Py_ssize_t i, j, chunk, group, first
        if count <= 2 * WOVEN and self.height <= 4 * CHUNK:  # all is in the cache
            return Columns.fill_gram(self, count, columns, weights, out, ld)
        if count > FEW and self.loops is &loops:
            return self.fill_large_gram(count, columns, weights, out, ld)
        for j in range(count):
            clear(count, out + j * ld)
        for chunk in range((self.height + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for group in range((count + WOVEN - 1) // WOVEN):
                j = group * WOVEN
                for i in range(WOVEN):
                    sources[i] = self.at(first, columns[min(j + i, count - 1)])
                self.multiply(
                    first, count - j, columns + j, min(WOVEN, count - j), sources,
                    True, weights + first if weights else NULL,
                    Strided(out + j * (ld + 1), 1, ld),
                )
        return 0

    cdef int fill_large_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil:
        cdef int rows, stride = self.height
        cdef Py_ssize_t i, j, first = 0
        cdef double work = 0
        cdef double roots[CHUNK]
        cdef double* chunk = <double*> allocate(CHUNK * count * sizeof(double))
        cdef double* source = chunk
        cdef bint in_place = not weights
        for j in range(count):
            in_place &= columns[j] == columns[0] + j
            clear(count, out + j * ld)
        try:
            while first < self.height:
                rows = min(CHUNK, self.height - first)
                if in_place:
                    source = <double*> self.at(first, columns[0])
                else:
                    stride = rows
                    for i in range(rows):
                        roots[i] = sqrt(weights[first + i]) if weights else 1
                    clear(rows * count, chunk)
                    for j in range(count):
                        self.loops.waxpy(
                            rows, 1, roots, self.at(first, columns[j]), chunk + j * rows
                        )
                add_lower(rows, count, source, stride, out, ld)
                first, work = first + rows, work + <double> count * count
                if work > 1e7:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        finally:
            free(chunk)
        return 0

    def mix(self, columns, values):
        return values @ self.take(columns)

    def products(self, left, right):
        if min(len(left), len(right)) <= WOVEN:  # too thin to repay the copies
            return Columns.products(self, left, right)
        return self.take(left) @ self.take(right).T

    def take(self, columns=None):
        rows = self.array.T[slice(None) if columns is None else columns]
        return np.asarray(rows, dtype=float)

    def beside(self, columns):
        """A store of these columns, and then those of a dense array."""
        return Dense(np.asfortranarray(np.hstack([self.take().T, columns])))
