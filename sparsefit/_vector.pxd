from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

ctypedef const Py_ssize_t* Positions


cdef extern from "vector.h" nogil:
    double dot(Py_ssize_t n, const double* x, const double* y)
    double wdot(Py_ssize_t n, const double* w, const double* x, const double* y)
    void axpy(Py_ssize_t n, double a, const double* x, double* y)
    void waxpy(Py_ssize_t n, double a, const double* w, const double* x, double* y)
    void add_columns(
        Py_ssize_t n, const double* matrix, Positions places, Py_ssize_t count,
        Positions columns, const double* steps, double* y
    )
    void prefetch "PREFETCH"(const void* address)
    void exponentiate(Py_ssize_t n, double* x)
    void rotate(Py_ssize_t n, double c, double s, double* x, double* y)


cdef inline void clear(Py_ssize_t n, double* x) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline void copy(Py_ssize_t n, const double* x, double* y) noexcept nogil:
    memcpy(y, x, n * sizeof(double))


cdef inline double norm(Py_ssize_t n, const double* x) noexcept nogil:
    cdef double squares = 0
    cdef Py_ssize_t i
    if n == 1:
        return fabs(x[0])
    for i in range(n):
        squares += x[i] * x[i]
    return sqrt(squares)
