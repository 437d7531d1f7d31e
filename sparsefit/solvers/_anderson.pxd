from sparsefit.solvers._iterate cimport Iterate


cdef class Anderson:
    cdef Iterate point
    cdef double[:, ::1] ends, moves
    cdef Py_ssize_t sweeps

    cdef void before_sweep(self) noexcept nogil
    cdef void after_sweep(self) noexcept nogil
    cdef void extrapolate(self) noexcept nogil
