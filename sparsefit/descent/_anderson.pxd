from sparsefit.descent._iterate cimport Iterate


cdef class Anderson:
    cdef Iterate point
    cdef double[::1] ends, moves
    cdef double[:, ::1] states, products
    cdef Py_ssize_t sweeps

    cdef void before_sweep(self) noexcept nogil
    cdef void after_sweep(self) noexcept nogil
    cdef bint find_mixture(self, double* mixture) noexcept nogil
    cdef void extrapolate(self, const double* mixture, Py_ssize_t last) noexcept nogil
