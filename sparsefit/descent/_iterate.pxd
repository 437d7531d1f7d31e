from sparsefit.columns._layout cimport Layout
from sparsefit.penalties.penalty cimport Rule


cdef class Iterate:
    cdef Layout layout
    cdef Rule rule
    cdef const Py_ssize_t[::1] starts
    cdef double[::1] thresholds, theta, state, direction, change
    cdef double[:, ::1] moments
    cdef Py_ssize_t[::1] blocks, columns
    cdef Py_ssize_t n_blocks, n_columns

    cdef void gather(self, const Py_ssize_t[::1] working) noexcept nogil
    cdef void advance(self, bint search) noexcept nogil
    cdef void move(self, bint search) noexcept nogil
    cdef double step_length(self) noexcept nogil
    cdef double penalty_slope(self, double length) noexcept nogil
