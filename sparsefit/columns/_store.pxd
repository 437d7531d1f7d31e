from sparsefit._vector cimport Positions


cdef void* allocate(size_t size) except NULL nogil


cdef inline void mirror(Py_ssize_t count, double* matrix) noexcept nogil:
    """Fill a square matrix's upper triangle from its lower."""
    cdef Py_ssize_t i, j
    for j in range(count):
        for i in range(j):
            matrix[i + j * count] = matrix[j + i * count]


cdef enum:
    BATCH = 1024  # columns of one output that are handed to a store at once


cdef inline Py_ssize_t in_output(
    Py_ssize_t count,
    Positions columns,
    Py_ssize_t m,
    Py_ssize_t k,
    Py_ssize_t* first,
    Py_ssize_t* own,
    Py_ssize_t* places,
) noexcept nogil:
    """List the next columns of output k among m, and where they stand; count them."""
    cdef Py_ssize_t held = 0
    while first[0] < count and held < BATCH:
        if columns[first[0]] % m == k:
            own[held], places[held] = columns[first[0]] // m, first[0]
            held += 1
        first[0] += 1
    return held


cdef class Columns:
    cdef readonly Py_ssize_t height, width
    cdef readonly double cost, magnification
    cdef readonly bint sparse

    cdef void dots(
        self, Py_ssize_t count, Positions columns, const double* vector, double* out
    ) noexcept nogil
    cdef void add_one(
        self, Py_ssize_t column, double step, const double* weights, double* vector
    ) noexcept nogil
    cdef int scan(
        self, Py_ssize_t count, const double** vectors, double* out
    ) except -1 nogil
    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* vector
    ) noexcept nogil
    cdef const double* view(self, Py_ssize_t column, double* scratch) noexcept nogil
    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        const double* weights, double* out, Py_ssize_t ld
    ) except -1 nogil
    cdef int fill_gram(
        self, int count, Positions columns, const double* weights, double* out, int ld
    ) except -1 nogil
