"""What the engine asks of a likelihood."""

import numpy as np


cdef class Loss:
    """Half a weighted deviance, as a convex function of the linear predictor eta.

    eta has a vector of `rows` entries for each of its m `outputs`. The Hessian has an m
    by m block for each row, and if the likelihood is not a sum over rows it is
    `coupled` by a further operator. A loss has no state: it keeps what it needs from
    one method to the next in the caller's `memo`.
    """

    def __init__(self, rows, outputs=1, memo_size=0, coupled=False):
        self.rows, self.outputs, self.coupled = rows, outputs, coupled
        self.memo_size = max(memo_size, 1)

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        """Write minus the gradient, and the blocks' entry (k, l) as vector k m + l.

        Any positive approximation to the Hessian leads to the same solutions.
        """

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        """The deviance at the eta that was last derived."""

    cdef void couple(self, double* memo, double* v) noexcept nogil:
        """Replace v by its product with the rest of the Hessian."""

    def deviances(self, etas):
        """The deviance at each eta along the first axis."""
        etas = np.ascontiguousarray(etas).reshape(len(etas), -1)
        cdef const double[:, ::1] rows = etas
        cdef Py_ssize_t k, length = self.outputs * self.rows
        cdef double[::1] out = np.empty(len(etas)), memo = np.empty(self.memo_size)
        cdef double[::1] score = np.empty(length)
        cdef double[::1] bends = np.empty(self.outputs * length)
        if rows.shape[1] != length:
            raise ValueError("Each eta must have an entry for each row and output.")
        with nogil:
            for k in range(rows.shape[0]):
                self.derive(&rows[k, 0], &score[0], &bends[0], &memo[0])
                out[k] = self.deviance(&rows[k, 0], &memo[0])
        return np.asarray(out)

    def derivatives(self, const double[::1] eta):
        """Minus the gradient, the Hessian's blocks, and the memo."""
        cdef Py_ssize_t m = self.outputs
        cdef double[::1] score = np.empty(m * self.rows)
        cdef double[::1] memo = np.empty(self.memo_size)
        cdef double[:, :, ::1] bends = np.empty((m, m, self.rows))
        if eta.shape[0] != score.shape[0]:
            raise ValueError("eta must have an entry for each row and output.")
        self.derive(&eta[0], &score[0], &bends[0, 0, 0], &memo[0])
        return np.asarray(score), np.asarray(bends), np.asarray(memo)

    def pearson(self, eta):
        """Pearson's chi-square. This is it if the link is canonical."""
        score, bends, _ = self.derivatives(eta)
        curvature = bends.diagonal().T.ravel()
        return np.sum(score**2 / (curvature + 1e-15 * curvature.max() + 1e-100))


cdef class NumpyLoss(Loss):
    """A loss of one output from a Python function, for a family that has no kernel.

    `function(eta)` returns the deviance, and for each row minus the first derivative of
    its half and the second derivative.
    """

    cdef object function

    def __init__(self, rows, function):
        super().__init__(rows)
        self.function = function

    cdef int derive(
        self, const double* eta, double* score, double* bends, double* memo
    ) except -1 nogil:
        with gil:
            point = np.array(<double[:self.rows]> <double*> eta)
            memo[0], first, second = self.function(point)
            np.asarray(<double[:self.rows]> score)[:] = first
            np.asarray(<double[:self.rows]> bends)[:] = second
        return 0

    cdef double deviance(self, const double* eta, double* memo) except? -1 nogil:
        return memo[0]
