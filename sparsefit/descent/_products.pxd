from sparsefit._vector cimport Positions
from sparsefit.descent._layout cimport Layout


cdef class Products:
    cdef double* entries
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] members, places

    cdef void forget(self) noexcept nogil
    cdef Py_ssize_t count_known(
        self, Py_ssize_t count, Positions columns
    ) noexcept nogil
    cdef int fill(
        self, Layout layout, Py_ssize_t count, Positions columns, double* out, int ld
    ) except -1 nogil
    cdef int fill_new(
        self, Layout layout, Py_ssize_t count, Positions columns, double* out, int ld
    ) except -1 nogil
    cdef int keep(
        self, Py_ssize_t count, Positions columns, const double* lower, int ld
    ) except -1 nogil
