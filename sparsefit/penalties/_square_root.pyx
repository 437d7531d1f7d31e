"""The threshold of square-root soft thresholding: Sardy and Ma's Theorem 2."""

from libc.math cimport INFINITY, sqrt


cdef double implicit_threshold(
    const double* z, Py_ssize_t n, double lam, double outside
) noexcept nogil:
    """The largest root of t^2 = lam^2 (outside + sum of min(z^2, t^2)).

    `outside` is the residual sum of squares that z cannot reach. The right side is
    concave and piecewise linear in t^2, so Newton's method from above meets the root
    exactly. It takes a few passes, where the theorem's search takes a sort.
    """
    cdef double square = INFINITY, below, slack
    cdef Py_ssize_t i, above, before = -1
    while True:
        below, above = outside, 0
        for i in range(n):
            if z[i] * z[i] > square:
                above += 1
            else:
                below += z[i] * z[i]
        slack = 1 - lam * lam * above
        if above <= before or slack <= 0:
            return sqrt(square)
        square, before = lam * lam * below / slack, above


def find_threshold(const double[::1] z, double lam):
    """`implicit_threshold` for a whole orthonormal basis."""
    cdef double threshold = 0
    if z.shape[0]:
        with nogil:
            threshold = implicit_threshold(&z[0], z.shape[0], lam, 0)
    return threshold
