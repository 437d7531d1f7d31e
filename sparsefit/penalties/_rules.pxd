cdef class Rule:
    cdef readonly bint convex, selects, flat
    cdef double gate, cost, first_cutoff, power

    cdef double cutoff(self, double t) noexcept nogil
    cdef double gradient_size(self, double t, double reach) noexcept nogil
    cdef double shrink(self, double t, double z, double curvature) noexcept nogil
    cdef double slope(self, double t, double a, double* bend) noexcept nogil
    cdef double value(self, double t, double a) noexcept nogil
