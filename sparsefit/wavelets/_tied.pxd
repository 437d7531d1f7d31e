cdef struct Rotation:
    Py_ssize_t first, second
    double cosine, sine


cdef Py_ssize_t plan_rotations(
    const Py_ssize_t* ends, Py_ssize_t size, bint slopes, Rotation* plan
) noexcept nogil
cdef void rotate_forward(
    const Rotation* plan, Py_ssize_t count, double* x
) noexcept nogil
cdef void rotate_back(const Rotation* plan, Py_ssize_t count, double* x) noexcept nogil
