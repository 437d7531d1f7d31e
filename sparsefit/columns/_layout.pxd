cdef class Layout:
    cdef const double[::1, :] matrix
    cdef Py_ssize_t length
    cdef double product_cost

    cdef void gradient(
        self,
        Py_ssize_t count,
        const Py_ssize_t* columns,
        const double* state,
        double* out,
    ) noexcept nogil
    cdef void products(
        self, Py_ssize_t count, const Py_ssize_t* columns, Py_ssize_t other, double* out
    ) noexcept nogil
    cdef double product(self, Py_ssize_t left, Py_ssize_t right) noexcept nogil
    cdef int fill_gram(
        self, Py_ssize_t count, const Py_ssize_t* columns, double* out, int stride
    ) except -1 nogil
    cdef double along(
        self, const double* direction, const double* change, const double* state
    ) noexcept nogil
    cdef void add(
        self,
        Py_ssize_t count,
        const Py_ssize_t* columns,
        const double* steps,
        double* state,
    ) noexcept nogil
