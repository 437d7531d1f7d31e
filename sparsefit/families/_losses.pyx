"""The compiled losses of the families whose likelihood is a sum over rows."""

import numpy as np

from libc.math cimport expm1, fabs, log1p

from sparsefit._vector cimport exponentiate
from sparsefit.engine._loss cimport Loss

# exp() of more than this would overflow once it is squared or summed.
cdef double MOST = 300


cdef class RowLoss(Loss):
    """A loss with a response `y` and a weight `w` in each row, and a memo as long."""

    cdef const double[::1] y, w

    def __init__(self, y, w):
        super().__init__(len(y), memo_size=len(y))
        self.y, self.w = np.ascontiguousarray(y), np.ascontiguousarray(w)


cdef class PoissonLoss(RowLoss):
    cdef const double[::1] logs

    def __init__(self, y, w):
        super().__init__(y, w)
        self.logs = np.log(y + (y == 0))

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.rows):
            memo[i] = max(min(eta[i], MOST), -2 * MOST)
        exponentiate(self.rows, memo)
        for i in range(self.rows):
            score[i], bends[i] = self.w[i] * (self.y[i] - memo[i]), self.w[i] * memo[i]
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef double total = 0, gap, y
        cdef Py_ssize_t i
        for i in range(self.rows):
            # In terms of log(mean/y), so that huge counts lose no digits.
            y, gap = self.y[i], min(eta[i], MOST) - self.logs[i]
            if y and fabs(gap) < 0.03:
                total += self.w[i] * y * (expm1(gap) - gap)
            else:
                total += self.w[i] * (memo[i] - y - y * gap)
        return 2 * total


cdef class BinomialLoss(RowLoss):
    cdef double entropy

    def __init__(self, y, w):
        super().__init__(y, w)
        share = (y > 0) & (y < 1)
        y = y[share]
        self.entropy = -w[share] @ (y * np.log(y) + (1 - y) * np.log1p(-y))

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        cdef double rare, sign
        cdef Py_ssize_t i
        for i in range(self.rows):
            memo[i] = max(-fabs(eta[i]), -2 * MOST)
        exponentiate(self.rows, memo)
        for i in range(self.rows):
            # From the side of the rarer class, whose chance has all its digits.
            rare, sign = memo[i] / (1 + memo[i]), 1 if eta[i] > 0 else -1
            score[i] = self.w[i] * (self.y[i] - (1 + sign) / 2 + sign * rare)
            bends[i] = self.w[i] * rare * (1 - rare)
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.rows):
            total += self.w[i] * (log1p(memo[i]) + ((eta[i] > 0) - self.y[i]) * eta[i])
        return 2 * max(total - self.entropy, 0)
