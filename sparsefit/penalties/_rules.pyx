"""The rules of penalty.pxd, over arrays."""

from libc.math cimport copysign, fabs

from sparsefit.penalties.penalty cimport Rule, power_shrink, slope


def shrink_powers(double[::1] values, double lam, double nu):
    """Replace each z by the minimiser of (a - z)^2/2 + lam |a|^nu."""
    cdef Py_ssize_t i
    cdef double size
    with nogil:
        for i in range(values.shape[0]):
            size = power_shrink(fabs(values[i]), lam, nu)
            values[i] = copysign(size, values[i]) if size else 0


def fill_slopes(
    rule,
    const double[::1] thresholds,
    const double[::1] norms,
    double[::1] first,
    double[::1] second,
):
    """Write the penalty's first and second derivatives wherever a norm is positive."""
    cdef Rule compiled = Rule(rule.power, rule.shape, 1)
    cdef Py_ssize_t i
    with nogil:
        for i in range(norms.shape[0]):
            if norms[i] > 0:
                first[i] = slope(compiled, thresholds[i], norms[i], &second[i])
