"""The orthonormal blocks of an additive model, applied without storing a matrix.

A covariate is known by its order, from `sort_rows`. A basis owns scratch space, so each
thread makes its own.
"""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from sparsefit._vector cimport axpy, dot
from sparsefit.wavelets._orthonormal cimport Pyramid
from sparsefit.wavelets._tied cimport (
    Rotation, plan_rotations, rotate_back, rotate_forward
)


cdef extern from "additive.h" nogil:
    bint any_negative(Py_ssize_t n, const int32_t* x)
    void permute(Py_ssize_t n, const int32_t* order, const double* x, double* out)
    void divide_by_roots(Py_ssize_t n, const Py_ssize_t* ends, double* x)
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

    Ties turn Haar's wavelets into their weighted form, and any other into Alpert's.
    """

    cdef const int32_t[:, ::1] orders
    cdef const int32_t* order
    cdef Pyramid pyramid
    cdef double[::1] signal, work
    cdef Py_ssize_t[::1] ends
    cdef double[:, ::1] plan  # room for Rotation structs
    cdef Py_ssize_t rotations

    def __init__(
        self, const int32_t[:, ::1] orders, Pyramid pyramid not None, Py_ssize_t current
    ):
        if not (0 <= current < orders.shape[0] and orders.shape[1]):
            raise IndexError(f"There is no order {current}.")
        self.orders, self.pyramid, self.rows = orders, pyramid, orders.shape[1]
        self.signal = np.empty(self.rows + 1)
        self.work = np.empty(pyramid.work_size(self.rows))
        self.ends, self.plan = np.empty(1, np.intp), np.empty((0, 0))
        self.follow(current)

    cdef int follow(self, Py_ssize_t current) except -1 nogil:
        cdef const int32_t* order = &self.orders[current, 0]
        cdef Py_ssize_t i, values = 0, rows = self.rows
        self.order, self.size = order, rows - 1
        if not any_negative(rows, order):
            return 0
        if not self.plan.shape[0]:
            with gil:
                self.ends = np.empty(rows + 1, np.intp)
                self.plan = np.empty((3 * rows, sizeof(Rotation) // sizeof(double)))
        cdef Py_ssize_t* ends = &self.ends[0]
        for i in range(rows):
            ends[values] = i
            values += order[i] >= 0
        ends[values], self.size = rows, values - 1
        self.rotations = plan_rotations(
            ends, values, self.pyramid.taps > 1, <Rotation*>&self.plan[0, 0]
        )
        return 0

    cdef void transform(self, const double* values) noexcept nogil:
        """Leave the constant's and then the wavelets' coefficients in `signal`."""
        cdef const int32_t* order = self.order
        cdef const Py_ssize_t* ends = &self.ends[0]
        cdef double* signal = &self.signal[0]
        cdef Py_ssize_t i, k = -1
        if self.size == self.rows - 1:
            permute(self.rows, order, values, signal)
            self.pyramid.analyse(signal, self.rows, EVERY_LEVEL, &self.work[0])
            return
        # No loop over a value's rows: its end would be mispredicted every time.
        memset(signal, 0, (self.size + 1) * sizeof(double))
        for i in range(self.rows):
            k += order[i] >= 0
            signal[k] += values[max(order[i], ~order[i])]
        divide_by_roots(self.size + 1, ends, signal)
        rotate_forward(<Rotation*>&self.plan[0, 0], self.rotations, signal)

    cdef void analyse(self, const double* values, double* out) noexcept nogil:
        self.transform(values)
        memcpy(out, &self.signal[1], self.size * sizeof(double))

    cdef void add(self, double* coef, double* values) noexcept nogil:
        cdef const int32_t* order = self.order
        cdef const Py_ssize_t* ends = &self.ends[0]
        cdef double* signal = &self.signal[0]
        cdef Py_ssize_t i, k = -1
        signal[0] = 0
        memcpy(signal + 1, coef, self.size * sizeof(double))
        if self.size == self.rows - 1:
            self.pyramid.synthesise(signal, self.rows, EVERY_LEVEL, &self.work[0])
            for i in range(self.rows):
                values[order[i]] += signal[i]
            return
        rotate_back(<Rotation*>&self.plan[0, 0], self.rotations, signal)
        divide_by_roots(self.size + 1, ends, signal)
        for i in range(self.rows):
            k += order[i] >= 0
            values[max(order[i], ~order[i])] += signal[k]

    def peaks(self, const double[:, ::1] signals, const Py_ssize_t[::1] which):
        """The largest absolute coefficient of each signal along each order `which`."""
        cdef double[:, ::1] out = np.empty((which.shape[0], signals.shape[0]))
        cdef Py_ssize_t j, k
        if signals.shape[1] != self.rows:
            raise ValueError(f"Expected {self.rows} values, not {signals.shape[1]}.")
        for j in range(which.shape[0]):
            if not 0 <= which[j] < self.orders.shape[0]:
                raise IndexError(f"There is no order {which[j]}.")
        with nogil:
            for j in range(which.shape[0]):
                self.follow(which[j])
                for k in range(signals.shape[0]):
                    self.transform(&signals[k, 0])
                    out[j, k] = largest(self.size, &self.signal[1])
        return np.asarray(out)
