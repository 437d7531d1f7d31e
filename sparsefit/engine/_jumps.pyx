"""The jump with which each block enters a concave fit, as in `jumps`."""

import numpy as np

from libc.math cimport log, sqrt

from sparsefit.penalties._rules cimport Rule

# A block with less than this share outside the others cannot enter.
cdef double DEPENDENT = 1e-8


def entries(
    Rule rule,
    const double[:, :] thresholds,
    const Py_ssize_t[::1] sizes,
    const double[::1] counts,
    const double[:, :] theta,
    parts,
    double sigma,
):
    """Four numbers for each fit and penalised block: its size, its statistic's
    threshold and mean, and what the statistic's density is to be multiplied by.

    The free blocks come first, and then the others in use. Each penalised one stands
    for so many `counts`. The `parts` are by column: the three of `jumps._project`, and
    minus the gradient.
    """
    cdef const double[:, :] diagonals, squares, moves, pulls
    diagonals, squares, moves, pulls = parts
    found = np.empty((4, theta.shape[0], counts.shape[0]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t fit, row, block, i, j, stop, free = len(sizes) - len(counts)
    cdef double own, outside, score, end, cutoff, landing, spread, t, total = 0
    for i in range(counts.shape[0]):
        total += counts[i]
    cdef double universal = 2 * log(max(total, 2))
    with nogil:
        for fit in range(theta.shape[0]):
            row, stop = fit % squares.shape[0], 0  # one Hessian may serve all
            for block in range(sizes.shape[0]):
                i, stop = block - free, stop + sizes[block]
                if i < 0:
                    continue
                # The curvature; that outside the other selected blocks; and the square
                # of the gradient in the unpenalised fit of those.
                own = outside = score = 0
                for j in range(stop - sizes[block], stop):
                    own += max(diagonals[row, j], 1e-100)
                    if j < theta.shape[1]:
                        outside += 1 / squares[row, j]
                        end = theta[fit, j] + moves[fit, j]
                        score += (end / squares[row, j]) ** 2
                    else:
                        outside += diagonals[row, j] - squares[row, j]
                        score += (pulls[fit, j] - moves[fit, j]) ** 2
                outside = max(outside, DEPENDENT * own) / sizes[block]
                own, t = own / sizes[block], thresholds[fit, block]
                # It enters by the first curvature, and then settles by the second.
                cutoff = own * rule.cutoff(t / own)
                landing = rule.shrink(t, cutoff / outside * (1 + 1e-9), outside)
                spread = sigma * sqrt(outside)
                score = (sqrt(score) / spread) ** 2
                if score <= universal + 2 * (sizes[block] - 1):
                    score = 0  # the pilot of equation 11
                out[0, fit, i], out[1, fit, i] = sizes[block], cutoff / spread
                out[2, fit, i] = sqrt(score)
                out[3, fit, i] = counts[i] * landing * outside / spread
    return found
