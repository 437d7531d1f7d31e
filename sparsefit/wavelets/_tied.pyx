"""Orthonormal wavelets for a covariate with ties, by Alpert's construction.

Each distinct value gives one number, its rows' sum over the root of their count. A
binary tree of Givens rotations gathers the constant, and with `slopes` the line in the
mid-ranks, of ever longer runs of values; what it leaves behind are the wavelets.
Without slopes they are Haar's, weighted by the counts. The constant ends up first.
"""

from libc.math cimport sqrt


cdef struct Run:
    double root  # of the number of rows
    double spread  # the norm of the centred mid-ranks: 0 for one value
    Py_ssize_t slope  # where the coefficient of the line is


cdef inline double gather(
    Rotation** plan, Py_ssize_t first, Py_ssize_t second, double kept, double moved,
    double norm,
) noexcept nogil:
    """Append the rotation that takes (kept, moved) to (norm, 0)."""
    cdef double inverse = 1 / norm
    plan[0][0] = Rotation(first, second, kept * inverse, moved * inverse)
    plan[0] += 1
    return norm


cdef Run merge(
    const Py_ssize_t* ends, Py_ssize_t start, Py_ssize_t stop, bint slopes,
    Rotation** plan,
) noexcept nogil:
    """Plan the values from `start` to `stop`, whose constant goes to `start`."""
    cdef Py_ssize_t middle = (start + stop) // 2
    cdef double rows = ends[stop] - ends[start], step, within
    cdef Run left, right, run = Run(sqrt(rows), 0, middle)
    if stop - start == 1:
        return run
    left = merge(ends, start, middle, slopes, plan)
    right = merge(ends, middle, stop, slopes, plan)
    gather(plan, start, middle, left.root, right.root, run.root)
    if not slopes:
        return run
    # The line's part in the step between the halves, whose mean ranks are rows/2 apart.
    run.spread = step = left.root * right.root * run.root / 2
    within = right.spread
    if left.spread:
        within = sqrt(right.spread**2 + left.spread**2)
        gather(plan, right.slope, left.slope, right.spread, left.spread, within)
    if within:
        run.spread = sqrt(step**2 + within**2)
        gather(plan, middle, right.slope, step, within, run.spread)
    return run


cdef Py_ssize_t plan_rotations(
    const Py_ssize_t* ends, Py_ssize_t size, bint slopes, Rotation* plan
) noexcept nogil:
    """Plan at most 3 size rotations; value i has the ranks ends[i] to ends[i + 1]."""
    cdef Rotation* last = plan
    if size:
        merge(ends, 0, size, slopes, &last)
    return last - plan


cdef inline void turn(const Rotation* by, double sine, double* x) noexcept nogil:
    cdef double first = x[by.first], second = x[by.second]
    x[by.first] = by.cosine * first + sine * second
    x[by.second] = by.cosine * second - sine * first


cdef void rotate_forward(
    const Rotation* plan, Py_ssize_t count, double* x
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        turn(plan + i, plan[i].sine, x)


cdef void rotate_back(const Rotation* plan, Py_ssize_t count, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count - 1, -1, -1):
        turn(plan + i, -plan[i].sine, x)
