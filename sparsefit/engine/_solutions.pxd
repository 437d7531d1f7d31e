cimport cython

from sparsefit.descent._iterate cimport Iterate


cdef struct Entry:
    double value
    int row, column


@cython.final
cdef class Solutions:
    cdef Iterate point
    cdef Py_ssize_t n_free, count, size, room
    cdef Entry* entries

    cdef int append(self, const double* theta) except -1 nogil
    cdef tuple arrays(self)
