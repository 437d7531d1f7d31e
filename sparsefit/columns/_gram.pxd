cdef void add_lower(
    int rows, int count, const double* matrix, int stride, double* out, int ld
) noexcept nogil
