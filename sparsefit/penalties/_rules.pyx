"""The compiled part of each penalty: its thresholding rule and its derivatives."""

import numpy as np

from libc.math cimport copysign, exp, expm1, fabs, fmin, log, log1p, pow


cdef class Rule:
    """A penalty on a block's norm a, with a threshold t. This base is the lasso's.

    It `selects` if it sets blocks exactly to zero, and is `flat` if away from zero it
    lies on or below its tangents.
    """

    def __init__(self, bint convex=True, bint selects=True, bint flat=True):
        self.convex, self.selects, self.flat = convex, selects, flat

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil:
        """The norm a >= 0 that minimises curvature (a - z)^2/2 + penalty(a)."""
        return z - t / curvature if curvature * z > t else 0

    cdef double slope(self, double t, double a, double* bend) noexcept nogil:
        """The derivative at a > 0, and in `bend` the second derivative.

        A convex rule that selects is also asked at zero, from the right.
        """
        bend[0] = 0
        return t

    cdef double value(self, double t, double a) noexcept nogil:
        """The penalty itself, which the solver needs only where it is not convex."""
        return t * a

    def total(self, double t, double a):
        return self.value(t, a)

    def threshold(self, z, double t):
        """The rule applied to each number, at unit curvature."""
        estimate = np.array(z, dtype=float, order="C")
        cdef double[::1] values = estimate.reshape(-1)
        cdef Py_ssize_t i
        cdef double size
        with nogil:
            for i in range(values.shape[0]):
                size = self.shrink(t, fabs(values[i]), 1)
                values[i] = copysign(size, values[i]) if size else 0
        return estimate

    def slopes(self, thresholds, norms):
        """The first and second derivatives, with zeros where a norm is zero."""
        cdef const double[::1] t = thresholds.ravel(), a = norms.ravel()
        cdef double[:, ::1] out = np.zeros((2, a.shape[0]))
        cdef Py_ssize_t i
        with nogil:
            for i in range(a.shape[0]):
                if a[i] > 0:
                    out[0, i] = self.slope(t[i], a[i], &out[1, i])
        return np.reshape(out, (2, *norms.shape))


cdef class PowerRule(Rule):
    """t a^nu."""

    cdef double nu

    def __init__(self, double nu):
        super().__init__(nu >= 1, nu <= 1, nu <= 1)
        self.nu = nu

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil:
        return power_shrink(z, t / curvature, self.nu)

    cdef double slope(self, double t, double a, double* bend) noexcept nogil:
        if t == 0 or self.nu == 1:
            return Rule.slope(self, t, a, bend)
        t *= self.nu * pow(a, self.nu - 1)
        bend[0] = fmin((self.nu - 1) * t / a, 1e30)
        return t

    cdef double value(self, double t, double a) noexcept nogil:
        return t * pow(a, self.nu) if a > 0 else 0


cdef class JamesSteinRule(Rule):
    """The convex penalty whose rule is (1 - t/z)_+^s z."""

    cdef double s

    def __init__(self, double s):
        super().__init__(flat=s == 1)
        self.s = s

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil:
        return smooth_shrink(z, t, self.s, curvature)

    cdef double slope(self, double t, double a, double* bend) noexcept nogil:
        if self.flat or a == 0 or t <= 1e-18 * a:
            return Rule.slope(self, t, a, bend)
        t = smooth_slope(a, t, self.s, bend)
        bend[0] = fmin(bend[0], 1e30)
        return t


cdef class ElasticRule(Rule):
    """t (l1 a + l2 a^2/2)."""

    cdef double l1, l2

    def __init__(self, double l1, double l2):
        super().__init__(selects=l1 > 0, flat=l2 == 0)
        self.l1, self.l2 = l1, l2

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil:
        return max(curvature * z - t * self.l1, 0) / (curvature + t * self.l2)

    cdef double slope(self, double t, double a, double* bend) noexcept nogil:
        bend[0] = t * self.l2
        return t * self.l1 + bend[0] * a


cdef inline double power_cutoff(double t, double nu) noexcept nogil:
    """The largest z that `power_shrink` sends to zero."""
    if nu >= 1:
        return t if nu == 1 else 0
    return (2 - nu) * pow(t * pow(2 * (1 - nu), nu - 1), 1 / (2 - nu))


cdef inline double power_shrink(double z, double t, double nu) noexcept nogil:
    """The global minimiser of (a - z)^2/2 + t a^nu, for z >= 0."""
    cdef double a = z, pull, step
    if z <= power_cutoff(t, nu):
        return 0
    if nu == 0 or t == 0:
        return z
    if nu == 1:
        return z - t
    if nu == 2:
        return z / (1 + 2 * t)
    if nu > 1:
        a = fmin(z, pow(z / (t * nu), 1 / (nu - 1)))
    # a + t nu a^(nu - 1) is convex in log(a), so Newton falls to its largest root.
    for _ in range(100):
        if a < 1e-300:
            return 0
        pull = t * nu * pow(a, nu - 1)
        step = (a + pull - z) / (a + (nu - 1) * pull)
        a *= exp(-step)
        if step < 1e-9:
            break
    return a


cdef inline double smooth_shrink(
    double z, double t, double s, double curvature
) noexcept nogil:
    """(1 - t/z)_+^s z at unit curvature; the same penalty's minimiser at any other."""
    cdef double ratio, gap, factor, step
    if curvature * z <= t:
        return 0
    if s == 1 or t <= 1e-18 * curvature * z:
        return z - t / curvature
    ratio = curvature * z / t
    gap = 1 / ratio
    factor = pow(1 - gap, s)
    if curvature != 1:
        # The gap 1 - c solves (curvature - 1) c^s + 1 = ratio (1 - c).
        for _ in range(100):
            step = (curvature - 1) * factor + 1 - ratio * gap
            step /= ratio + (curvature - 1) * s * pow(1 - gap, s - 1)
            gap = fmin(gap + step, 1)
            factor = pow(1 - gap, s)
            if fabs(step) <= 1e-10 * gap:
                break
    return t * factor / gap


cdef inline double smooth_slope(
    double a, double t, double s, double* bend
) noexcept nogil:
    """The penalty's slope t (1 - c^s)/(1 - c), where c solves a = t c^s/(1 - c)."""
    cdef double target = log(a / t), log_c = 0, gap = 0, step = 1
    cdef double logit = target if target > 0 else target / s
    for _ in range(100):
        log_c = -log1p(exp(-logit)) if logit > 0 else logit - log1p(exp(logit))
        gap = exp(log_c - logit)
        if fabs(step) < 1e-8:
            break
        step = ((s - 1) * log_c + logit - target) / (1 + (s - 1) * gap)
        logit -= step
    bend[0] = 1 / (exp((s - 1) * log_c) * (1 + (s - 1) * gap)) - 1
    return -t * expm1(s * log_c) / gap
