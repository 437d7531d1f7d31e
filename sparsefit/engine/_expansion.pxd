cimport cython

from sparsefit._vector cimport Positions
from sparsefit.descent._layout cimport Residuals
from sparsefit.engine._loss cimport Loss
from sparsefit.penalties._rules cimport Rule


@cython.final
cdef class Expansion(Residuals):
    cdef Loss loss
    cdef const double[::1] offset, scale
    cdef double[::1] eta, residual, bends, memo, spare, pushed

    cdef void fit(
        self, Py_ssize_t count, Positions columns, const double* theta, double* out
    ) noexcept nogil
    cdef double place(
        self, const double* eta, double step, const double* change
    ) noexcept nogil
    cdef int expand(self) except -1 nogil
    cdef double deviance(self) except? -1 nogil
    cdef void hold(self, Expansion other) noexcept nogil
    cdef void multiply(self, const double* change, double* out) noexcept nogil
    cdef double energy(self, const double* change) noexcept nogil
    cdef double line_minimum(
        self, const double* eta, const double* line, Rule rule, double t, double* end
    ) except? -1 nogil
