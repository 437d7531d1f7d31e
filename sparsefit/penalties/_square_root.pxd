cdef double implicit_threshold(
    const double* z, Py_ssize_t n, double lam, double outside
) noexcept nogil
