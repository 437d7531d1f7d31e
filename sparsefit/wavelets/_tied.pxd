cdef extern from "tied.h" nogil:
    ctypedef struct Turns:
        double* cosine
        double* sine


cdef class Tree:
    cdef Py_ssize_t size, twigs
    cdef Py_ssize_t[::1] firsts
    cdef double[:, ::1] room
    cdef double* mass
    cdef double* spread
    cdef double* level
    cdef double* detail
    cdef Turns steps, within, across

    cdef void divide(self, Py_ssize_t size) noexcept nogil
    cdef void fill(self, const double* x, double* heap) noexcept nogil
    cdef void plan(
        self, const double* masses, Py_ssize_t size, bint slopes
    ) noexcept nogil
    cdef void analyse(self, double* x, bint slopes) noexcept nogil
    cdef void synthesise(self, double* x, bint slopes) noexcept nogil
