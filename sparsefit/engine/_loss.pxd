cdef class Loss:
    cdef readonly Py_ssize_t rows, outputs, memo_size
    cdef readonly bint coupled

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil
    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil
    cdef void couple(self, double* memo, double* v) noexcept nogil
