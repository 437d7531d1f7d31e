cdef class Rule:
    cdef readonly bint convex, selects, flat
    cdef double gate, cost

    cdef double shrink(self, double t, double z, double curvature) noexcept nogil
    cdef double slope(self, double t, double a, double* bend) noexcept nogil
    cdef double value(self, double t, double a) noexcept nogil
