"""Block coordinate relaxation over orthonormal blocks: Sardy and Ma's Theorem 3."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, fabs, sqrt

from sparsefit.additive._bases cimport Basis
from sparsefit.penalties._square_root cimport implicit_threshold
from sparsefit._vector cimport axpy, dot

# Theorem 3 fails at a residual of zero, so its norm counts as at least this. The
# response's is about 1.
FLOOR = 1e-7
cdef double floor = FLOOR
cdef double ROUNDING = 1e-13


cdef class Block:
    """The coefficients of a basis, and their penalty `lam`.

    The loss is the residual's norm if `root`, and otherwise half its square. The
    penalty is on the l1 norm, or the l2 norm if the basis is grouped.
    """

    cdef readonly Basis basis
    cdef public double lam
    cdef public bint root
    cdef double[::1] current, target

    def __init__(self, Basis basis not None, double lam, bint root):
        self.basis, self.lam, self.root = basis, lam, root
        self.current, self.target = np.zeros(basis.size), np.empty(basis.size)

    @property
    def coef(self):
        return np.asarray(self.current)

    cdef double threshold(self, double norm) noexcept nogil:
        """What no atom's product with an optimal residual of that norm exceeds."""
        return self.lam * max(norm, floor) if self.root else self.lam

    cdef double violation(self, const double* slope, double threshold) noexcept nogil:
        """How far the atoms' products with the residual are from a subgradient."""
        cdef Py_ssize_t k, size = self.basis.size
        cdef const double* coef = &self.current[0]
        cdef double worst = 0, length
        if self.basis.grouped:
            length = sqrt(dot(size, coef, coef))
            if not length:
                return sqrt(dot(size, slope, slope)) - threshold
            for k in range(size):
                worst += (slope[k] - threshold * coef[k] / length) ** 2
            return sqrt(worst)
        for k in range(size):
            if coef[k]:
                worst = max(worst, fabs(slope[k] - copysign(threshold, coef[k])))
            elif fabs(slope[k]) - threshold > worst:
                worst = fabs(slope[k]) - threshold
        return worst

    cdef void shrink(self, double* z, Py_ssize_t size, double outside) noexcept nogil:
        """Soft thresholding, at the implicit threshold of Theorem 2 if `root`."""
        cdef double threshold = self.threshold(0)
        cdef Py_ssize_t k
        if self.root:
            threshold = max(threshold, implicit_threshold(z, size, self.lam, outside))
        for k in range(size):
            z[k] = z[k] - copysign(threshold, z[k]) if fabs(z[k]) > threshold else 0

    cdef bint relax(self, double* residual, double tolerance) noexcept nogil:
        """Minimise over this block unless it is optimal already; True if it was not."""
        cdef Py_ssize_t k, size = self.basis.size
        cdef double* coef = &self.current[0]
        cdef double* z = &self.target[0]
        cdef double rss = dot(self.basis.rows, residual, residual)
        cdef double threshold = self.threshold(sqrt(rss)), outside, length, shrunk
        self.basis.analyse(residual, z)
        if self.violation(z, threshold) <= tolerance * threshold + ROUNDING:
            return False
        outside = max(rss - dot(size, z, z), 0)
        axpy(size, 1, coef, z)
        if self.basis.grouped:
            shrunk = length = sqrt(dot(size, z, z))
            self.shrink(&shrunk, 1, outside)
            for k in range(size):
                z[k] = z[k] * (shrunk / length) if shrunk else 0
        else:
            self.shrink(z, size, outside)
        for k in range(size):
            coef[k], z[k] = z[k], coef[k] - z[k]
        self.basis.add(z, residual)
        return True


def relax_blocks(list blocks, double[::1] residual, double tolerance, int sweeps):
    """Sweep over the blocks, updating them and the residual. True once all are optimal.

    A sweep that moves nothing has checked every block's optimality conditions, to
    `tolerance` times its threshold, against one and the same residual.
    """
    cdef Block block
    cdef bint moved
    for block in blocks:
        if block is None or block.basis.rows != residual.shape[0]:
            raise ValueError("Every block must have the rows of the residual.")
    for _ in range(sweeps):
        moved = False
        for block in blocks:
            PyErr_CheckSignals()
            if block.basis.size:
                with nogil:
                    moved |= block.relax(&residual[0], tolerance)
        if not moved:
            return True
    return False
