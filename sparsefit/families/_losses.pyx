"""The compiled losses of the families whose likelihood is a sum over rows."""

import numpy as np

from libc.math cimport expm1, fabs, log, log1p

from sparsefit._vector cimport axpy, clear, exponentiate
from sparsefit.engine._loss cimport Loss

ctypedef const double* Given


cdef extern from "losses.h" nogil:
    double MOST
    void poisson_derive(Py_ssize_t, Given, Given, Given, double*, double*, double*)
    double poisson_deviance(Py_ssize_t, Given, Given, Given, Given, Given)
    void binomial_derive(Py_ssize_t, Given, Given, Given, double*, double*, double*)
    double binomial_surprise(Py_ssize_t, Given, Given, Given, Given)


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
        poisson_derive(self.rows, &self.y[0], &self.w[0], eta, score, bends, memo)
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef Given logs = &self.logs[0]
        return poisson_deviance(self.rows, &self.y[0], &self.w[0], logs, eta, memo)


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
        binomial_derive(self.rows, &self.y[0], &self.w[0], eta, score, bends, memo)
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        total = binomial_surprise(self.rows, &self.y[0], &self.w[0], eta, memo)
        return 2 * max(total - self.entropy, 0)


cdef class NegativeBinomialLoss(PoissonLoss):
    """Counts of variance mean + alpha mean^2."""

    cdef double alpha

    def __init__(self, y, w, alpha):
        super().__init__(y, w)
        self.alpha = alpha

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        cdef double damping
        cdef Py_ssize_t i
        PoissonLoss.derive(self, eta, score, bends, memo)
        for i in range(self.rows):
            damping = 1 / (1 + self.alpha * memo[i])
            score[i] *= damping
            bends[i] *= damping * damping * (1 + self.alpha * self.y[i])
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef double total = 0, y, ratio, alpha = self.alpha
        cdef Py_ssize_t i
        for i in range(self.rows):
            y = self.y[i]
            ratio = log1p(alpha * (memo[i] - y) / (1 + alpha * y))
            total += self.w[i] * (
                (y + 1 / alpha) * ratio - y * (min(eta[i], MOST) - self.logs[i])
            )
        return 2 * max(total, 0)

    def pearson(self, eta):
        mean = self.derivatives(eta)[2]
        return (self.y - mean) ** 2 / (mean * (1 + self.alpha * mean)) @ self.w


cdef class GammaLoss(RowLoss):
    cdef const double[::1] logs

    def __init__(self, y, w):
        super().__init__(y, w)
        self.logs = np.log(y)

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.rows):
            memo[i] = max(min(self.logs[i] - eta[i], MOST), -2 * MOST)
        exponentiate(self.rows, memo)
        for i in range(self.rows):
            score[i], bends[i] = self.w[i] * (memo[i] - 1), self.w[i] * memo[i]
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef double total = 0, gap, excess
        cdef Py_ssize_t i
        for i in range(self.rows):
            gap = min(self.logs[i] - eta[i], MOST)
            excess = expm1(gap) if fabs(gap) < 0.03 else memo[i] - 1
            total += self.w[i] * (excess - gap)
        return 2 * total

    def pearson(self, eta):
        return (self.derivatives(eta)[2] - 1) ** 2 @ self.w


cdef class MultinomialLoss(Loss):
    """Classes `y` whose logits are `basis` times the row's eta.

    The memo has each class's chances, each row's largest logit and its sum of odds,
    and a spare vector.
    """

    cdef const double[::1] w
    cdef const double[:, ::1] basis, own

    def __init__(self, y, w, basis):
        super().__init__(len(y), basis.shape[1], (len(basis) + 3) * len(y))
        self.w, self.basis = w.copy(), basis.copy()
        self.own = basis[y.astype(np.intp)].T.copy()

    @property
    def to_logits(self):
        return np.asarray(self.basis)

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        cdef Py_ssize_t i, c, a, b, n = self.rows, m = self.outputs
        cdef Py_ssize_t classes = self.basis.shape[0]
        cdef double* tops = memo + classes * n
        cdef double* sums = tops + n
        cdef double* gaps = sums + n
        cdef double* chances
        cdef double* block
        clear((classes + 2) * n, memo)
        for c in range(classes):
            for a in range(m):
                axpy(n, self.basis[c, a], eta + a * n, memo + c * n)
            for i in range(n):
                tops[i] = max(tops[i], memo[c * n + i]) if c else memo[i]
        for c in range(classes):
            for i in range(n):
                memo[c * n + i] = max(memo[c * n + i] - tops[i], -2 * MOST)
            exponentiate(n, memo + c * n)
            axpy(n, 1, memo + c * n, sums)
        clear(m * n, score)
        clear(m * m * n, bends)
        # Moments about the row's own class, so that a sure row's lose no digits.
        for c in range(classes):
            chances = memo + c * n
            for i in range(n):
                chances[i] /= sums[i]
            for a in range(m):
                for i in range(n):
                    gaps[i] = chances[i] * (self.own[a, i] - self.basis[c, a])
                axpy(n, 1, gaps, score + a * n)
                for b in range(a + 1):
                    block = bends + (a * m + b) * n
                    for i in range(n):
                        block[i] += gaps[i] * (self.own[b, i] - self.basis[c, b])
        for a in range(m):
            for b in range(a + 1):
                block = bends + (a * m + b) * n
                for i in range(n):
                    block[i] *= 1 + 1e-14 * (a == b)
                    block[i] -= score[a * n + i] * score[b * n + i]
                    block[i] *= self.w[i]
                    bends[(b * m + a) * n + i] = block[i]
        for a in range(m):
            for i in range(n):
                score[a * n + i] *= self.w[i]
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef Py_ssize_t i, a, n = self.rows
        cdef double* tops = memo + self.basis.shape[0] * n
        cdef double total = 0, own
        for i in range(n):
            own = 0
            for a in range(self.outputs):
                own += self.own[a, i] * eta[a * n + i]
            total += self.w[i] * (max(tops[i] - own, 0) + log(tops[n + i]))
        return 2 * total
