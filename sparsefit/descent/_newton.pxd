from sparsefit.descent._cholesky cimport Cholesky
from sparsefit.descent._iterate cimport Iterate
from sparsefit.descent._products cimport Products


cdef class Newton:
    cdef Iterate point
    cdef Cholesky factor
    cdef Products products
    cdef bint plain
    cdef double[::1] pull, step

    cdef bint is_curved(self) noexcept nogil
    cdef bint remembers(self) noexcept nogil
    cdef double update_cost(self) noexcept nogil
    cdef double rebuild_cost(self) noexcept nogil
    cdef double cost(self) noexcept nogil
    cdef int take_step(self) except -1 nogil
    cdef int update(self) except -1 nogil
    cdef bint rebuild(self) except -1 nogil
    cdef void add_curvature(self) noexcept nogil
    cdef void find_pull(self) noexcept nogil
    cdef Py_ssize_t first_crossing(self, double* length) noexcept nogil
    cdef void freeze(self, Py_ssize_t block) noexcept nogil
