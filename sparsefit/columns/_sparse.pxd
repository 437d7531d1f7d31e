cimport cython

from sparsefit._vector cimport Positions
from sparsefit.columns._store cimport Columns


cdef struct Metric:
    const double* weights  # of the rows, or NULL
    const double* pull  # the weights times the root
    double total  # the root's product with that
    double* overlaps  # each stored column's, or NaN until it is needed; may be NULL


cdef struct Debt:
    double owed  # the multiple of `pull` that is yet to be added to a vector
    double level  # the root's product with the vector without it


cdef class Sparse(Columns):
    cdef const double[::1, :] body
    cdef const double[::1] values, scales, means, root, factors
    cdef const int[::1] rows
    cdef const Py_ssize_t[:, ::1] places, turns
    cdef const Py_ssize_t[::1] inner_of, turn_of

    @cython.final
    cdef inline double stored_dot(
        self, Py_ssize_t j, const double* vector
    ) noexcept nogil

    @cython.final
    cdef inline double overlap(self, Py_ssize_t j, const Metric* metric) noexcept nogil

    @cython.final
    cdef inline double inner_dot(
        self, Py_ssize_t j, const double* vector, const Debt* debt, const Metric* metric
    ) noexcept nogil

    @cython.final
    cdef inline void inner_add(
        self,
        Py_ssize_t j,
        double step,
        double* vector,
        Debt* debt,
        const Metric* metric,
    ) noexcept nogil
    cdef void fetch(
        self, Py_ssize_t soon, Py_ssize_t later, const Metric* metric
    ) noexcept nogil
    cdef Py_ssize_t run(self, Py_ssize_t count, Positions columns) noexcept nogil
    cdef void owing_dots(
        self,
        Py_ssize_t count,
        Positions columns,
        const double* vector,
        const Debt* debt,
        const Metric* metric,
        double* out,
    ) noexcept nogil
    cdef void owing_add(
        self,
        Py_ssize_t count,
        Positions columns,
        const double* steps,
        Py_ssize_t origin,
        double* vector,
        Debt* debt,
        const Metric* metric,
    ) noexcept nogil
    cdef void cross(
        self,
        Py_ssize_t count,
        Positions columns,
        Py_ssize_t other,
        const Metric* metric,
        double* zeros,
        double* out,
    ) noexcept nogil
    cdef Metric measure(
        self, const double* weights, double* pull, double* overlaps
    ) noexcept nogil
