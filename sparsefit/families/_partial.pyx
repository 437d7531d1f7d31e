"""Cox's partial likelihood, with Efron's ties, weights, strata and late entry."""

import numpy as np

cimport cython
from libc.math cimport log

from sparsefit._vector cimport clear, exponentiate
from sparsefit.engine._loss cimport Loss

cdef double FLOOR = -300  # on eta less its largest, so that no risk's square underflows

cdef enum:  # the memo's vectors over the steps, after the rows' risks
    AT_RISK
    DYING
    HAZARD
    RELIEF
    SQUARES
    MIXED
    TIED
    VECTORS


@cython.final
cdef class PartialLoss(Loss):
    """The likelihood over the *steps*: the distinct times of events in each stratum.

    Row i is at risk in the steps ``entry[i] + 1`` to ``last[i]``, and if it has an
    event that is in the latter. A stratum `opens` with a step of no events. Among d
    tied events, the k-th finds the risk set less k/d of their risks.
    """

    cdef const Py_ssize_t[::1] entry, last, counts, deaths, late
    cdef const double[::1] w, events, mean_weights
    cdef Py_ssize_t steps
    cdef readonly double saturated

    def __init__(self, y, w, entry, last, opens):
        self.steps, self.entry, self.last = len(opens), entry, last
        super().__init__(len(y), 1, len(y) + VECTORS * self.steps + 1, True)
        self.w, self.events, self.deaths = w.copy(), w * y, np.flatnonzero(y)
        self.late = np.flatnonzero(~opens[entry])
        counts = np.bincount(last, y, self.steps).astype(np.intp)
        totals = np.bincount(last, w * y, self.steps)
        means = totals / np.maximum(counts, 1)
        self.counts, self.mean_weights = counts, means
        ranks = np.repeat(np.cumsum(counts), counts) - np.arange(counts.sum())
        means = np.repeat(means, counts)
        self.saturated = means @ np.log(means * ranks)

    cdef inline double* vector(self, double* memo, Py_ssize_t which) noexcept nogil:
        return memo + self.rows + which * self.steps

    cdef void gather(self, const double* values, double* memo) noexcept nogil:
        """Sum the rows' values over each step's risk set, and over its events."""
        cdef double* at_risk = self.vector(memo, AT_RISK)
        cdef double* dying = self.vector(memo, DYING)
        cdef Py_ssize_t i, step
        clear(2 * self.steps, at_risk)
        for i in range(self.rows):
            at_risk[self.last[i]] += values[i]
        for i in range(self.late.shape[0]):
            at_risk[self.entry[self.late[i]]] -= values[self.late[i]]
        for i in range(self.deaths.shape[0]):
            dying[self.last[self.deaths[i]]] += values[self.deaths[i]]
        for step in range(self.steps - 2, 0, -1):
            if self.counts[step + 1]:
                at_risk[step] += at_risk[step + 1]

    cdef void spread(self, double* memo, double* out) noexcept nogil:
        """Each row's risk, times its steps' hazards less the relief of its event."""
        cdef double* hazard = self.vector(memo, HAZARD)
        cdef double* relief = self.vector(memo, RELIEF)
        cdef Py_ssize_t i, step
        for step in range(self.steps):
            hazard[step] = hazard[step] + hazard[step - 1] if self.counts[step] else 0
        for i in range(self.rows):
            out[i] = memo[i] * (hazard[self.last[i]] - hazard[self.entry[i]])
        for step in range(self.deaths.shape[0]):
            i = self.deaths[step]
            out[i] -= memo[i] * relief[self.last[i]]

    cdef inline double risk_left(
        self, double* memo, Py_ssize_t step, double share
    ) noexcept nogil:
        cdef double dying = self.vector(memo, DYING)[step]
        # Taking late entries out of the sums may leave less than the dying's own risk.
        return max(self.vector(memo, AT_RISK)[step], dying) - share * dying

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        cdef Py_ssize_t i, k, step
        cdef double top = eta[0], share, inverse, part
        for i in range(self.rows):
            top = max(top, eta[i])
        for i in range(self.rows):
            memo[i] = max(eta[i] - top, FLOOR)
        exponentiate(self.rows, memo)
        for i in range(self.rows):
            memo[i] *= self.w[i]
        self.gather(memo, memo)
        clear((VECTORS - HAZARD) * self.steps, self.vector(memo, HAZARD))
        for step in range(self.steps):
            for k in range(self.counts[step]):
                share = <double> k / self.counts[step]
                inverse = 1 / self.risk_left(memo, step, share)
                part = self.mean_weights[step] * inverse
                self.vector(memo, HAZARD)[step] += part
                self.vector(memo, RELIEF)[step] += part * share
                self.vector(memo, SQUARES)[step] += part * inverse
                self.vector(memo, MIXED)[step] += part * inverse * share
                self.vector(memo, TIED)[step] += part * inverse * share * share
        self.spread(memo, bends)
        for i in range(self.rows):
            score[i] = self.events[i] - bends[i]
            bends[i] = max(bends[i], 0) * (1 + 1e-13)  # above the coupling's rounding
        self.vector(memo, VECTORS)[0] = top
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        cdef double total = -self.saturated, top = self.vector(memo, VECTORS)[0]
        cdef Py_ssize_t i, k, step
        self.gather(memo, memo)
        for i in range(self.rows):
            total -= self.events[i] * max(eta[i] - top, FLOOR)
        for step in range(self.steps):
            for k in range(self.counts[step]):
                total += self.mean_weights[step] * log(
                    self.risk_left(memo, step, <double> k / self.counts[step])
                )
        return 2 * total

    cdef void couple(self, double* memo, double* v) noexcept nogil:
        cdef Py_ssize_t i, step
        cdef double at_risk, dying, mixed
        for i in range(self.rows):
            v[i] *= -memo[i]
        self.gather(v, memo)
        for step in range(self.steps):
            at_risk = self.vector(memo, AT_RISK)[step]
            dying = self.vector(memo, DYING)[step]
            mixed = self.vector(memo, MIXED)[step]
            self.vector(memo, HAZARD)[step] = (
                self.vector(memo, SQUARES)[step] * at_risk - mixed * dying
            )
            self.vector(memo, RELIEF)[step] = (
                mixed * at_risk - self.vector(memo, TIED)[step] * dying
            )
        self.spread(memo, v)

    def hazards(self, eta):
        """The cumulative hazard at each step, for a row whose eta is the largest."""
        first = self.rows + HAZARD * self.steps
        return self.derivatives(eta)[2][first:first + self.steps]
