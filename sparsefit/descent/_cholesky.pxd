from sparsefit.descent._layout cimport Layout
from sparsefit.descent._products cimport Products


cdef class Cholesky:
    cdef Layout layout
    cdef double* lower
    cdef Py_ssize_t size, capacity
    cdef Py_ssize_t[::1] members
    cdef unsigned char[::1] holds
    cdef double[:, ::1] work
    cdef double[::1] half

    cdef void reset(self) noexcept nogil
    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef int load(
        self, Py_ssize_t count, const Py_ssize_t* columns, Products known
    ) except -1 nogil
    cdef bint factorise(self, double ridge) noexcept nogil
    cdef int extend(self, Py_ssize_t count, const Py_ssize_t* columns) except -1 nogil
    cdef int append(self, Py_ssize_t new) except -1 nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    cdef void pose(self, const double* right) noexcept nogil
    cdef void solve(self, double* solution) noexcept nogil
