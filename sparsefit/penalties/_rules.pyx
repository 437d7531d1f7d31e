"""The compiled part of each penalty: its thresholding rule and its derivatives."""

import numpy as np

from libc.math cimport copysign, exp, expm1, fabs, fmin, log, log1p, pow
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from sparsefit._vector cimport norm

cdef double NEARBY = 5e-3, ROUGHNESS = 0.087


cdef class Rule:
    """A penalty on a block's norm a, with a threshold t. This base is the lasso's.

    It `selects` if it sets blocks exactly to zero, and is `flat` if away from zero it
    lies on or below its tangents. Its cutoff is ``first_cutoff * t**power``. At any
    curvature, a gradient within `gate` times t is sure to leave a block at zero, which
    spares the solver most calls. Moving a block has a `cost` of so many multiplications
    beyond the lasso's.
    """

    def __init__(self, bint convex=True, bint selects=True, bint flat=True):
        self.convex, self.selects, self.flat = convex, selects, flat
        cdef double bend
        self.gate = self.slope(1, 0, &bend) if convex and selects else 0
        self.first_cutoff, self.power = self.gate, 1

    cdef double cutoff(self, double t) noexcept nogil:
        """The largest gradient norm at which a block of unit curvature stays zero."""
        return self.first_cutoff * (t if self.power == 1 else pow(t, self.power))

    cdef double gradient_size(self, double t, double reach) noexcept nogil:
        """Roughly the norm of the gradient at a solution, if it is `reach` at zero."""
        cdef double bend
        if self.selects:
            return fmin(self.cutoff(t), reach)
        return fmin(self.slope(t, reach, &bend), reach)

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

    def gradient_sizes(self, thresholds, double reach):
        sizes = np.array(thresholds, dtype=float)
        cdef double[::1] values = sizes
        cdef Py_ssize_t i
        for i in range(values.shape[0]):
            values[i] = self.gradient_size(values[i], reach)
        return sizes

    def total(self, double t, double a):
        return self.value(t, a)

    def sum(
        self,
        const double[::1] weights,
        const double[::1] theta,
        const Py_ssize_t[::1] starts,
    ):
        """The penalty of all the blocks, with their `weights` for thresholds."""
        cdef Py_ssize_t block
        cdef double total = 0, size
        for block in range(weights.shape[0]):
            size = norm(starts[block + 1] - starts[block], &theta[starts[block]])
            if size > 0:
                total += self.value(weights[block], size)
        return total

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
        return np.asarray(out).reshape(2, *norms.shape)


cdef class PowerRule(Rule):
    """t a^nu."""

    cdef double nu, entry

    def __init__(self, double nu):
        self.nu = nu
        super().__init__(nu >= 1, nu <= 1, nu <= 1)
        if nu < 1:
            self.entry = (2 - nu) ** (2 - nu) * (2 * (1 - nu)) ** (nu - 1)
            self.power = 1 / (2 - nu)
            self.first_cutoff = pow(self.entry, self.power)

    cdef double gradient_size(self, double t, double reach) noexcept nogil:
        return Rule.gradient_size(self, t / max(self.nu, 1), reach)

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil:
        t /= curvature
        if self.nu >= 1:
            return convex_shrink(z, t, self.nu)
        if t == 0:
            return z
        # The cutoff has z^(2 - nu) = entry t. Most blocks are far short of it.
        if (2 - self.nu) * (rough_log(z) + ROUGHNESS) < rough_log(self.entry * t):
            return 0
        if z <= self.cutoff(t):
            return 0
        return concave_shrink(z, t, self.nu) if self.nu else z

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
        self.s, self.cost = s, 0 if s == 1 else 2000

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
        self.l1, self.l2 = l1, l2
        # With a ridge, far more columns than rows are active, and their products are
        # the lesser part of a sweep.
        self.cost = 500 if l2 else 0
        super().__init__(selects=l1 > 0, flat=l2 == 0)

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil:
        return max(curvature * z - t * self.l1, 0) / (curvature + t * self.l2)

    cdef double slope(self, double t, double a, double* bend) noexcept nogil:
        bend[0] = t * self.l2
        return t * self.l1 + bend[0] * a


cdef inline double rough_log(double x) noexcept nogil:
    """log2(x) from the bits of x, and too small by less than ROUGHNESS."""
    cdef int64_t bits
    memcpy(&bits, &x, 8)
    return bits * 2.0 ** -52 - 1023


cdef inline double nearby_power(double x, double p) noexcept nogil:
    """(1 + x)^p by its series, to full precision if x and p x are within NEARBY."""
    cdef double total = 1 + x * (p - 5) * (1.0 / 6)
    total = 1 + total * (x * (p - 4) * 0.2)
    total = 1 + total * (x * (p - 3) * 0.25)
    total = 1 + total * (x * (p - 2) * (1.0 / 3))
    total = 1 + total * (x * (p - 1) * 0.5)
    return 1 + total * (x * p)


cdef inline double concave_shrink(double z, double t, double nu) noexcept nogil:
    """The largest root of a + t nu a^(nu - 1) = z, for z beyond the cutoff."""
    cdef double a = z, step, pull = t * nu * pow(z, nu - 1)
    # The left side is convex, so Newton falls to that root.
    for _ in range(100):
        step = (a + pull - z) / (a + (nu - 1) * pull)
        a -= a * step
        if step < 1e-9:
            break
        if step > NEARBY:
            pull = t * nu * pow(a, nu - 1)
        else:
            pull *= nearby_power(-step, nu - 1)
    return a


cdef inline double convex_shrink(double z, double t, double nu) noexcept nogil:
    """The minimiser of (a - z)^2/2 + t a^nu, for z >= 0 and nu >= 1."""
    cdef double a, pull, step
    if nu == 1:
        return z - t if z > t else 0
    if nu == 2 or t == 0:
        return z / (1 + 2 * t)
    a = fmin(z, pow(z / (t * nu), 1 / (nu - 1)))
    # a + t nu a^(nu - 1) is convex in log(a), so Newton falls to its root.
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
    cdef double ratio, gap, rest, factor, step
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
            rest = 1 - gap
            step /= ratio + ((curvature - 1) * s * factor / rest if rest else 0)
            gap = fmin(gap + step, 1)
            if s * fabs(step) < NEARBY * rest:
                factor *= nearby_power(-step / rest, s)
            else:
                factor = pow(1 - gap, s)
            if fabs(step) <= 1e-10 * gap:
                break
    return t * factor / gap


cdef inline double smooth_slope(
    double a, double t, double s, double* bend
) noexcept nogil:
    """The penalty's slope t (1 - c^s)/(1 - c), where c solves a = t c^s/(1 - c)."""
    cdef double target = log(a / t), log_c = 0, gap = 0, step = 1, odds, rate, bow = 0
    cdef double logit = target if target > 0 else target / s
    for _ in range(100):
        odds = exp(-fabs(logit))
        log_c = min(logit, 0) - log1p(odds)
        gap = (odds if logit > 0 else 1) / (1 + odds)
        rate, bow = 1 + (s - 1) * gap, gap * (1 - gap)
        step = ((s - 1) * log_c + logit - target) / rate
        step /= max(1 + step * (s - 1) * bow / (2 * rate), 0.5)  # Halley's method
        if fabs(step) < 1e-5:  # the last step is as good by Taylor's series
            break
        logit -= step
    log_c -= step * (gap + step * bow / 2)
    gap += step * bow * (1 + step * (0.5 - gap))
    bend[0] = 1 / (exp((s - 1) * log_c) * (1 + (s - 1) * gap)) - 1
    return -t * expm1(s * log_c) / gap
