"""The l_nu rule of penalty.pxd, over an array."""

from libc.math cimport copysign, fabs

from sparsefit.solvers.penalty cimport power_shrink


def shrink_powers(double[::1] values, double lam, double nu):
    """Replace each z by the minimiser of (a - z)^2/2 + lam |a|^nu."""
    cdef Py_ssize_t i
    cdef double size
    with nogil:
        for i in range(values.shape[0]):
            size = power_shrink(fabs(values[i]), lam, nu)
            values[i] = copysign(size, values[i]) if size else 0
