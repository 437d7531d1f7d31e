# The thresholding rules. Each is a penalty on a block's norm, with a threshold t.

from libc.math cimport exp, expm1, fabs, fmin, log, log1p, pow, sqrt


cdef struct Rule:
    bint power  # t a^shape; otherwise the smooth James-Stein penalty with s = shape
    double shape
    double weight  # multiplies the whole penalty


cdef inline bint is_convex(Rule rule) noexcept nogil:
    return not rule.power or rule.shape >= 1


cdef inline bint has_kink(Rule rule) noexcept nogil:
    """Whether the rule sets blocks exactly to zero."""
    return not rule.power or rule.shape <= 1


cdef inline bint is_flat(Rule rule) noexcept nogil:
    """Whether the penalty lies on or below its tangents, away from zero."""
    return rule.shape <= 1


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


cdef inline double shrink(
    Rule rule, double t, double z, double curvature
) noexcept nogil:
    """The norm a >= 0 that minimises curvature (a - z)^2/2 + penalty(a)."""
    curvature /= rule.weight
    if rule.power:
        return power_shrink(z, t / curvature, rule.shape)
    return smooth_shrink(z, t, rule.shape, curvature)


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


cdef inline double slope(Rule rule, double t, double a, double* bend) noexcept nogil:
    """The penalty's derivative at a > 0, and in `bend` its second derivative."""
    cdef double first = t
    bend[0] = 0
    if t > 0 and rule.shape != 1:
        if rule.power:
            first = t * rule.shape * pow(a, rule.shape - 1)
            bend[0] = (rule.shape - 1) * first / a
        elif t > 1e-18 * a:
            first = smooth_slope(a, t, rule.shape, bend)
    bend[0] = rule.weight * fmin(bend[0], 1e30)
    return rule.weight * first


cdef inline double norm(Py_ssize_t size, const double* values) noexcept nogil:
    cdef double squares = 0
    cdef Py_ssize_t i
    if size == 1:
        return fabs(values[0])
    for i in range(size):
        squares += values[i] * values[i]
    return sqrt(squares)
