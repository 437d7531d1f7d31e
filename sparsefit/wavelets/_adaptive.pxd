cdef struct Level:
    double lam
    double df
    Py_ssize_t kept


cdef Level tune_level(
    Py_ssize_t size, Py_ssize_t width, const double* values, double sigma,
    double redundancy, Py_ssize_t total, double* large
) noexcept nogil

cdef double threshold(double share, double width) noexcept nogil
