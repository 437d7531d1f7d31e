cdef class Basis:
    cdef readonly Py_ssize_t rows, size
    cdef readonly bint grouped

    cdef void analyse(self, const double* values, double* out) noexcept nogil
    cdef void add(self, double* coef, double* values) noexcept nogil
