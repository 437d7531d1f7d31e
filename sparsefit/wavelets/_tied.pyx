"""Orthonormal wavelets for a covariate with ties or weights, by Alpert's construction.

Each distinct value has a mass, the sum of its rows' weights, and gives one number: its
rows' weighted sum over the root of that. A binary tree of Givens rotations gathers the
constant, and with `slopes` the line in the weighted mid-ranks, of ever longer runs of
values; what it leaves behind are the wavelets. Without slopes they are Haar's.
"""

import numpy as np

from libc.string cimport memcpy


cdef extern from "tied.h" nogil:
    void plan_steps(Py_ssize_t n, double* mass, double* spread, Turns steps)
    void plan_lines(Py_ssize_t n, double* spread, Turns within, Turns across)
    void merge_steps(Py_ssize_t n, Turns steps, double* level, double* detail)
    void split_steps(Py_ssize_t n, Turns steps, double* level, const double* detail)
    void merge_lines(Py_ssize_t n, Turns within, Turns across, double* detail)
    void split_lines(Py_ssize_t n, Turns within, Turns across, double* detail)


cdef class Tree:
    """The transform of up to `most` values, in place, with the constant first.

    Runs are halved until each, a twig, has one value or two. A single value is paired
    with a leaf of no mass, which makes the tree complete and its wavelet there zero.
    A plan with slopes serves without them too.
    """

    def __init__(self, Py_ssize_t most):
        cdef Py_ssize_t nodes = 1 << max(int(most - 1).bit_length(), 1)
        self.firsts = np.empty(nodes // 2 + 1, np.intp)
        # The padding keeps the rows from competing for the same lines of the cache.
        self.room = np.empty((12, nodes + 8))
        self.mass, self.level = &self.room[0, 0], &self.room[2, 0]  # with the leaves
        self.spread, self.detail = &self.room[4, 0], &self.room[5, 0]
        self.steps = Turns(&self.room[6, 0], &self.room[7, 0])
        self.within = Turns(&self.room[8, 0], &self.room[9, 0])
        self.across = Turns(&self.room[10, 0], &self.room[11, 0])

    cdef void divide(self, Py_ssize_t size) noexcept nogil:
        """Find the first value of each twig."""
        cdef Py_ssize_t* firsts = &self.firsts[0]
        cdef Py_ssize_t k, half, twigs = 1
        while 2 * twigs < size:
            twigs *= 2
        firsts[0], firsts[twigs], half = 0, size, twigs // 2
        while half:
            k = half
            while k < twigs:
                firsts[k] = (firsts[k - half] + firsts[k + half]) >> 1
                k += 2 * half
            half //= 2
        self.size, self.twigs = size, twigs

    cdef void fill(self, const double* x, double* heap) noexcept nogil:
        cdef const Py_ssize_t* firsts = &self.firsts[0]
        cdef double* leaves = heap + 2 * self.twigs
        cdef Py_ssize_t k, last
        for k in range(self.twigs):
            last = firsts[k + 1] - 1
            leaves[2 * k] = x[firsts[k]]
            leaves[2 * k + 1] = x[last] * (last - firsts[k])

    cdef void plan(
        self, const double* masses, Py_ssize_t size, bint slopes
    ) noexcept nogil:
        if size != self.size:
            self.divide(size)
        self.fill(masses, self.mass)
        cdef Py_ssize_t n = self.twigs
        while n:
            plan_steps(n, self.mass, self.spread, self.steps)
            if slopes and n < self.twigs:
                plan_lines(n, self.spread, self.within, self.across)
            n //= 2

    cdef void analyse(self, double* x, bint slopes) noexcept nogil:
        cdef const Py_ssize_t* firsts = &self.firsts[0]
        cdef Py_ssize_t k, twigs = self.twigs, n = twigs
        self.fill(x, self.level)
        while n:
            merge_steps(n, self.steps, self.level, self.detail)
            if slopes and n < twigs:
                merge_lines(n, self.within, self.across, self.detail)
            n //= 2
        memcpy(x, self.detail, twigs * sizeof(double))
        x[0] = self.level[1]
        # firsts[k] - k pairs precede twig k. A single, never last, is overwritten.
        for k in range(twigs if self.size > 1 else 0):
            x[twigs + firsts[k] - k] = self.detail[twigs + k]

    cdef void synthesise(self, double* x, bint slopes) noexcept nogil:
        cdef const Py_ssize_t* firsts = &self.firsts[0]
        cdef Py_ssize_t k, twigs = self.twigs, n = 1
        cdef const double* leaves = self.level + 2 * twigs
        if self.size == 1:
            return
        memcpy(self.detail, x, twigs * sizeof(double))
        self.level[1] = x[0]
        for k in range(twigs):
            self.detail[twigs + k] = (
                x[twigs + firsts[k] - k] * (firsts[k + 1] - firsts[k] - 1)
            )
        while n <= twigs:
            if slopes and n < twigs:
                split_lines(n, self.within, self.across, self.detail)
            split_steps(n, self.steps, self.level, self.detail)
            n *= 2
        for k in range(twigs):
            x[firsts[k + 1] - 1] = leaves[2 * k + 1]
            x[firsts[k]] = leaves[2 * k]
