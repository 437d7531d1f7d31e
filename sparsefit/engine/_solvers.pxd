from sparsefit.descent._descent cimport Descent
from sparsefit.descent._iterate cimport Iterate


cdef class Solver:
    cdef Descent descent
    cdef Iterate point
    cdef double[::1] residual
    cdef Py_ssize_t[::1] columns
    cdef Py_ssize_t n_columns, n_known
    cdef double[:, ::1] trail
    cdef double levels[3]

    cdef int start(self, bint changed) except -1 nogil
    cdef bint solve(self, double level, double tolerance) except -1 nogil
    cdef void extrapolate(self, double level, Py_ssize_t count) noexcept nogil
    cdef int follow(self, double level) except -1 nogil
    cdef bint minimise(self, double tolerance) except -1 nogil
    cdef double deviance(self) except? -1 nogil
