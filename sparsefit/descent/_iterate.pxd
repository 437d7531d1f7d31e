cimport cython

from sparsefit._vector cimport norm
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

    cdef double slope(self, Py_ssize_t block, double size, double* bend) noexcept nogil
    cdef void confine(self) noexcept nogil
    cdef void gather(self) noexcept nogil
    cdef void advance(self, bint search) noexcept nogil
    cdef void move(self, bint search) noexcept nogil
    cdef double step_length(self) noexcept nogil
    cdef double penalty_slope(self, double length) noexcept nogil


# These are called for every block in every sweep, so other modules inline them.

cdef inline double size_of(Iterate point, Py_ssize_t block) noexcept nogil:
    cdef Py_ssize_t first = point.starts[block]
    return norm(point.starts[block + 1] - first, &point.theta[first])


cdef inline double shrink(
    Iterate point, Py_ssize_t block, double z, double curvature
) noexcept nogil:
    cdef double t = point.thresholds[block]
    curvature *= point.damping
    if curvature * z <= point.rule.gate * t:
        return 0
    return point.rule.shrink(t, z, curvature)


cdef inline double confined(
    Iterate point, Py_ssize_t column, double value
) noexcept nogil:
    if point.bounded:
        return min(max(value, point.lower[column]), point.upper[column])
    return value
