cdef class Pyramid:
    cdef Py_ssize_t taps
    cdef const double[:, :, ::1] analysis, synthesis

    cdef Py_ssize_t work_size(self, Py_ssize_t n) noexcept nogil
    cdef void analyse(
        self, double* x, Py_ssize_t n, int level, double* work
    ) noexcept nogil
    cdef void synthesise(
        self, double* x, Py_ssize_t n, int level, double* work
    ) noexcept nogil
