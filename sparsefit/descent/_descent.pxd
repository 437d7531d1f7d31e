cimport cython

from sparsefit._vector cimport Positions
from sparsefit.descent._anderson cimport Anderson
from sparsefit.descent._iterate cimport Iterate
from sparsefit.descent._layout cimport Layout
from sparsefit.descent._newton cimport Newton

cdef enum:
    NEARLY_ACTIVE
    ACTIVE
    REMOTE
    TIERS


@cython.final
cdef class Descent:
    cdef Iterate point
    cdef Newton newton
    cdef Anderson anderson
    cdef const Py_ssize_t[::1] all_columns
    cdef double[::1] curvatures, target, retreat, pulls, last_sizes
    cdef Py_ssize_t[::1] batch
    cdef Py_ssize_t[:, ::1] tiers
    cdef Py_ssize_t counts[TIERS]
    cdef double credit, spent, unchecked
    cdef Py_ssize_t sweeps

    cdef int use(self, Layout layout) except -1 nogil
    cdef double largest_curvature(
        self, Py_ssize_t first, Py_ssize_t width
    ) noexcept nogil
    cdef int measure(self) except -1 nogil
    cdef int spend(self, double work) except -1 nogil
    cdef bint solve(self, double tolerance, bint repeated) except -1 nogil
    cdef void sort_into_tiers(self) noexcept nogil
    cdef bint settle(self, double tolerance) except -1 nogil
    cdef double sweep(
        self, Py_ssize_t count, Positions blocks, double tolerance, bint hasty
    ) except -1 nogil
    cdef Py_ssize_t look(self, Py_ssize_t count, Positions blocks) noexcept nogil
    cdef double update(
        self, Py_ssize_t block, const double* pull, double tolerance
    ) noexcept nogil
