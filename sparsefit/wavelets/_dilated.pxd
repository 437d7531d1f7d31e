cdef void filter_row(
    Py_ssize_t length,
    const double* source,
    const double[::1] taps,
    Py_ssize_t first,
    Py_ssize_t step,
    double* out,
    bint add,
) noexcept nogil
