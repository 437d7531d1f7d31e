"""The orthonormal blocks of an additive model, applied without storing a matrix.

A covariate is known by its order, from `sort_rows`. A basis owns scratch space, so each
thread makes its own.
"""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from sparsefit._vector cimport axpy, dot
from sparsefit.wavelets._orthonormal cimport Pyramid
from sparsefit.wavelets._tied cimport Tree


cdef extern from "additive.h" nogil:
    bint any_negative(Py_ssize_t n, const int32_t* x)
    void permute(Py_ssize_t n, const int32_t* order, const double* x, double* out)
    void invert_roots(Py_ssize_t n, double* x)
    void multiply(Py_ssize_t n, const double* x, const double* y, double* out)
    Py_ssize_t sum_ties(
        Py_ssize_t n, const int32_t* order, const double* x, double* out
    )
    Py_ssize_t count_ties(Py_ssize_t n, const int32_t* order, double* out)
    double largest(Py_ssize_t n, const double* x)

cdef enum:
    EVERY_LEVEL = 62


cdef class Basis:
    """`size` orthonormal atoms on `rows` rows, penalised as one group if `grouped`.

    `analyse` takes their inner products with `values`. `add` adds their combination
    `coef` to `values`, and may overwrite `coef`. This base class is the identity.
    """

    def __init__(self, Py_ssize_t rows):
        self.rows = self.size = rows

    cdef void analyse(self, const double* values, double* out) noexcept nogil:
        memcpy(out, values, self.rows * sizeof(double))

    cdef void add(self, double* coef, double* values) noexcept nogil:
        axpy(self.rows, 1, coef, values)

    def coefficients(self, const double[::1] values):
        """The inner product of each atom with `values`."""
        if values.shape[0] != self.rows:
            raise ValueError(f"Expected {self.rows} values, not {values.shape[0]}.")
        cdef double[::1] out = np.zeros(self.size)
        if self.size:
            self.analyse(&values[0], &out[0])
        return np.asarray(out)

    def combine(self, coef):
        """The combination of the atoms that each row of `coef` gives."""
        cdef double[:, ::1] spent = np.array(coef, float, order="C", ndmin=2)
        cdef double[:, ::1] values = np.zeros((spent.shape[0], self.rows))
        cdef Py_ssize_t i
        if spent.shape[1] != self.size:
            raise ValueError(f"Expected {self.size} atoms, not {spent.shape[1]}.")
        with nogil:
            for i in range(spent.shape[0] if self.size else 0):
                self.add(&spent[i, 0], &values[i, 0])
        return np.asarray(values) if np.ndim(coef) > 1 else np.asarray(values[0])


cdef class StoredAtoms(Basis):
    """Stored atoms, one in each row of `atoms`: a line, a factor or the intercept."""

    cdef const double[:, ::1] atoms

    def __init__(self, const double[:, ::1] atoms):
        self.atoms, self.grouped = atoms, True
        self.size, self.rows = atoms.shape[0], atoms.shape[1]

    cdef void analyse(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            out[k] = dot(self.rows, &self.atoms[k, 0], values)

    cdef void add(self, double* coef, double* values) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            axpy(self.rows, coef[k], &self.atoms[k, 0], values)


cdef class Wavelets(Basis):
    """The mother wavelets along one of `orders` at a time, at first the `current` one.

    Ties or weights turn Haar's wavelets into their weighted form, and any other into
    Alpert's. `roots` are those of the weights, and the atoms' rows carry them.
    """

    cdef const int32_t[:, ::1] orders
    cdef const int32_t* order
    cdef const double[::1] roots
    cdef bint weighted, regular
    cdef Pyramid pyramid
    cdef Tree tree
    cdef double[::1] signal, work, scales

    def __init__(
        self,
        const int32_t[:, ::1] orders,
        Pyramid pyramid not None,
        Py_ssize_t current,
        const double[::1] roots=None,
    ):
        if not (0 <= current < orders.shape[0] and orders.shape[1]):
            raise IndexError(f"There is no order {current}.")
        self.orders, self.pyramid, self.rows = orders, pyramid, orders.shape[1]
        self.roots, self.weighted = roots, roots is not None
        if self.weighted and roots.shape[0] != self.rows:
            raise ValueError(f"Expected {self.rows} weights, not {roots.shape[0]}.")
        self.signal = np.empty(self.rows + 1)
        self.work = np.empty(pyramid.work_size(self.rows))
        self.follow(current)

    cdef int follow(self, Py_ssize_t current) except -1 nogil:
        cdef const int32_t* order = &self.orders[current, 0]
        cdef Py_ssize_t values, rows = self.rows
        self.order, self.size = order, rows - 1
        self.regular = not (self.weighted or any_negative(rows, order))
        if self.regular:
            return 0
        if self.tree is None:
            with gil:
                self.tree = Tree(rows)
                self.scales = np.empty(rows + 1)
        cdef double* masses = &self.scales[0]
        if self.weighted:
            multiply(rows, &self.roots[0], &self.roots[0], &self.work[0])
            values = sum_ties(rows, order, &self.work[0], masses)
        else:
            values = count_ties(rows, order, masses)
        self.tree.plan(masses, values, self.pyramid.taps > 1)
        invert_roots(values, masses)
        self.size = values - 1
        return 0

    cdef void gather(self, const double* values, double* out) noexcept nogil:
        """The coefficients of the distinct values' indicators, in order."""
        if self.regular:
            permute(self.rows, self.order, values, out)
            return
        if self.weighted:
            multiply(self.rows, values, &self.roots[0], &self.work[0])
            values = &self.work[0]
        sum_ties(self.rows, self.order, values, out)
        multiply(self.size + 1, out, &self.scales[0], out)

    cdef void transform(self, Pyramid pyramid) noexcept nogil:
        """Turn a gathered `signal` into coefficients, the constant's first."""
        if self.regular:
            pyramid.analyse(&self.signal[0], self.rows, EVERY_LEVEL, &self.work[0])
        else:
            self.tree.analyse(&self.signal[0], pyramid.taps > 1)

    cdef void analyse(self, const double* values, double* out) noexcept nogil:
        self.gather(values, &self.signal[0])
        self.transform(self.pyramid)
        memcpy(out, &self.signal[1], self.size * sizeof(double))

    cdef void add(self, double* coef, double* values) noexcept nogil:
        cdef const int32_t* order = self.order
        cdef double* signal = &self.signal[0]
        cdef Py_ssize_t i, row, k = -1
        signal[0] = 0
        memcpy(signal + 1, coef, self.size * sizeof(double))
        if self.regular:
            self.pyramid.synthesise(signal, self.rows, EVERY_LEVEL, &self.work[0])
            for i in range(self.rows):
                values[order[i]] += signal[i]
            return
        self.tree.synthesise(signal, self.pyramid.taps > 1)
        multiply(self.size + 1, signal, &self.scales[0], signal)
        for i in range(self.rows):
            k, row = k + (order[i] >= 0), max(order[i], ~order[i])
            values[row] += signal[k] * self.roots[row] if self.weighted else signal[k]

    def peaks(
        self, const double[:, ::1] signals, const Py_ssize_t[::1] which, tuple pyramids
    ):
        """The largest absolute coefficients, as [order of `which`, pyramid, signal].

        The pyramids share the gathering and the tree, so ours must be the longest.
        """
        cdef Py_ssize_t j, k, kind, kinds = len(pyramids)
        cdef double[:, :, ::1] out = np.empty((which.shape[0], kinds, signals.shape[0]))
        cdef double[::1] gathered = np.empty(self.rows)
        cdef size_t[::1] addresses = np.empty(kinds, np.uintp)  # read without the GIL
        cdef Pyramid pyramid
        if signals.shape[1] != self.rows:
            raise ValueError(f"Expected {self.rows} values, not {signals.shape[1]}.")
        for j in range(which.shape[0]):
            if not 0 <= which[j] < self.orders.shape[0]:
                raise IndexError(f"There is no order {which[j]}.")
        for kind, pyramid in enumerate(pyramids):
            if pyramid is None or pyramid.taps > self.pyramid.taps:
                raise ValueError("No filter may be longer than the basis's own.")
            addresses[kind] = <size_t><void*>pyramid
        with nogil:
            for j in range(which.shape[0]):
                self.follow(which[j])
                for k in range(signals.shape[0]):
                    self.gather(&signals[k, 0], &gathered[0])
                    for kind in range(kinds):
                        memcpy(
                            &self.signal[0], &gathered[0],
                            (self.size + 1) * sizeof(double),
                        )
                        self.transform(<Pyramid><void*>addresses[kind])
                        out[j, kind, k] = largest(self.size, &self.signal[1])
        return np.asarray(out)
