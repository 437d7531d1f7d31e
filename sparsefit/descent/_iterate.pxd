cimport cython

from sparsefit.descent._layout cimport Layout
from sparsefit.penalties._rules cimport Rule


@cython.final
cdef class Iterate:
    cdef Layout layout
    cdef Rule rule
    cdef double damping
    cdef bint bounded
    cdef const double[::1] lower, upper
    cdef const Py_ssize_t[::1] starts
    cdef double[::1] thresholds, theta, state, direction, change
    cdef double[:, ::1] moments
    cdef Py_ssize_t[::1] working, blocks, columns
    cdef Py_ssize_t n_working, n_blocks, n_columns

    cdef double size(self, Py_ssize_t block) noexcept nogil
    cdef double shrink(
        self, Py_ssize_t block, double z, double curvature
    ) noexcept nogil
    cdef double slope(self, Py_ssize_t block, double size, double* bend) noexcept nogil
    cdef double confined(self, Py_ssize_t column, double value) noexcept nogil
    cdef void confine(self) noexcept nogil
    cdef void gather(self) noexcept nogil
    cdef void advance(self, bint search) noexcept nogil
    cdef void move(self, bint search) noexcept nogil
    cdef double step_length(self) noexcept nogil
    cdef double penalty_slope(self, double length) noexcept nogil
