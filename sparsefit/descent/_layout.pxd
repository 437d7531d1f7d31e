from sparsefit._vector cimport Positions
from sparsefit.columns._store cimport Columns


cdef struct Step:
    Py_ssize_t count
    Positions columns
    const double* direction  # by column
    const double* change  # what the state loses


cdef struct Parabola:
    double gain
    double curvature


cdef class Layout:
    cdef Py_ssize_t width, length
    cdef double product_cost, update_cost

    cdef void gradient(
        self, Py_ssize_t count, Positions columns, const double* state, double* out
    ) noexcept nogil
    cdef void add(
        self, Py_ssize_t count, Positions columns, const double* steps, double* state
    ) noexcept nogil
    cdef void products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t other, double* out
    ) noexcept nogil
    cdef int fill_products(
        self, Py_ssize_t count, Positions columns, Py_ssize_t few, Positions others,
        double* out, Py_ssize_t stride
    ) except -1 nogil
    cdef int fill_gram(
        self, Py_ssize_t count, Positions columns, double* out, int stride
    ) except -1 nogil
    cdef Parabola along(self, Step step, const double* state) noexcept nogil
    cdef void expect(self, Py_ssize_t soon, Py_ssize_t later) noexcept nogil
    cdef void enter(self, const double* residual, double* state) noexcept nogil
    cdef void settle(self, double* state) noexcept nogil


cdef class Residuals(Layout):
    cdef Columns store
    cdef double[::1] scratch


cdef class Gram(Layout):
    cdef const double[::1] entries
    cdef const double* matrix
    cdef double* own
    cdef Py_ssize_t[::1] places

    cdef int load(
        self, Layout source, Py_ssize_t count, Positions columns
    ) except -1 nogil
