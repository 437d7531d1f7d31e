from sparsefit.columns._sparse cimport Metric, Sparse
from sparsefit.columns._store cimport Columns
from sparsefit.descent._layout cimport Layout


cdef class Deferred(Layout):
    cdef Columns columns
    cdef Sparse store
    cdef Py_ssize_t m, n
    cdef Metric* metrics
    cdef double[:, ::1] pulls, overlaps
    cdef double[::1] zeros, moves, fit

    cdef void weigh(self, const double* weights) noexcept nogil
    cdef double product(self, const double* fit, const double* state) noexcept nogil
