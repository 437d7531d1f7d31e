"""Variances in a large sparse design, by Gaussian belief propagation.

Rows and columns tell each other their precision without the other's share. That is
exact if the entries link them in no cycle, as in one factor, and nearly so if the
cycles are long. See Weiss and Freeman, "Correctness of belief propagation in Gaussian
graphical models of arbitrary topology".
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs

cdef Py_ssize_t MOST_ROUNDS = 40
cdef double SETTLED = 2e-4  # a change of the rows' total room
cdef double FLOOR = 1e-7  # the precision of a row's own column, over that row's


def propagate(matrix, const double[::1] weights, const double[::1] ridge):
    """The diagonals of M^-1 and Z M^-1 Z', for a CSC matrix Z and M = Z'WZ + ridge."""
    cdef const double[::1] values = matrix.data
    cdef const int[::1] rows = matrix.indices, starts = matrix.indptr
    cdef double[::1] told = np.zeros(values.shape[0])
    cdef double[::1] heard = np.empty(weights.shape[0])
    cdef double[::1] totals = np.zeros(weights.shape[0])
    cdef double[::1] precisions = np.empty(ridge.shape[0])
    cdef double square, precision, room, last = 0
    cdef Py_ssize_t e, i, j
    for _ in range(MOST_ROUNDS):
        PyErr_CheckSignals()
        with nogil:
            for j in range(ridge.shape[0]):
                precision = ridge[j]
                for e in range(starts[j], starts[j + 1]):
                    i = rows[e]
                    totals[i] = max(totals[i] - told[e], 0)
                    square = weights[i] * values[e] * values[e]
                    heard[e - starts[j]] = square / (1 + weights[i] * totals[i])
                    precision += heard[e - starts[j]]
                precisions[j] = precision
                for e in range(starts[j], starts[j + 1]):
                    i, square = rows[e], values[e] * values[e]
                    told[e] = square / max(
                        precision - heard[e - starts[j]],
                        FLOOR * weights[i] * square + 1e-200,
                    )
                    totals[i] += told[e]
            room = 0
            for i in range(weights.shape[0]):
                room += 1 / (1 + weights[i] * totals[i])
        if fabs(room - last) <= SETTLED * min(room, weights.shape[0] - room):
            break
        last = room
    left_out = np.asarray(totals)
    return 1 / np.maximum(precisions, 1e-200), left_out / (1 + weights * left_out)
