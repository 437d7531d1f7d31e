"""`shrink_undecimated` with `shrink_band`, compiled, for one channel of a signal.

The interpreter would take most of a short signal's time, and memory most of a long
one's. So the smooth part is filtered where it is, and of the details only the runs
that hold a large one are ever stored.
"""

import numpy as np

from libc.math cimport nearbyint

from sparsefit._vector cimport axpy, clear
from sparsefit.wavelets._adaptive cimport Level, threshold, tune_level
from sparsefit.wavelets._dilated cimport (
    BLOCK,
    RUN,
    Dilated,
    filter_span,
    slide_row,
    whole_tiles,
    wrap,
)


cdef extern from "dilated.h" nogil:
    Py_ssize_t keep_runs(Py_ssize_t, double*, Py_ssize_t*, double, bint shrink)
    void mark_nonzero(Py_ssize_t, const double*, unsigned char*)


cdef enum:
    DEEPEST = 48
    PAGE = 32768  # the runs for which room is made at once, unless a signal is long


cdef struct Runs:  # each of RUN details, the first of which is at its start
    Py_ssize_t count
    double* values
    Py_ssize_t* starts


cdef struct Reflection:  # the data is from `start` to `stop`
    double* values
    Py_ssize_t length
    Py_ssize_t start
    Py_ssize_t stop


def shrink_reflected(
    double[::1] extended,
    Py_ssize_t start,
    Py_ssize_t stop,
    double sigma,
    low,
    high,
    Py_ssize_t depth,
    unsigned char[:, ::1] selected=None,
):
    """The estimate of extended[start:stop], as a view of that array, which it spoils.

    With it come each level's threshold over sigma and its divergence, as two rows. The
    details that are kept are marked in `selected`, levels by samples. Any margin beyond
    the filters' reach is room to slide into.
    """
    cdef Py_ssize_t j, step, length = extended.shape[0], size = stop - start
    if not 0 <= start < stop <= length or not 0 <= depth < DEEPEST:
        raise ValueError("The window or the depth does not fit the signal.")
    if selected is not None and (selected.shape[0], selected.shape[1]) != (depth, size):
        raise ValueError("selected must have a row per level and a column per sample.")
    cdef const double[::1] lows = low.taps, highs = high.taps, halved = low.taps / 2
    cdef double low_mid = low.centre, high_mid = high.centre
    cdef double* base = &extended[0]
    cdef Reflection near, x = Reflection(base, length, start, stop)
    x = crop(x, reach(lows, depth))
    # A level has at most so many runs, as the data and its margins each round up.
    cdef Py_ssize_t most = x.length // RUN + 3, left = 0
    cdef Py_ssize_t[:, ::1] starts = np.empty((depth, most), dtype=np.intp)
    cdef double[:, ::1] tuned = np.empty((2, depth))
    cdef double[::1] page, spare = np.empty(most * RUN)
    cdef list pages = []
    cdef double* top = NULL
    cdef Runs kept[DEEPEST]
    cdef Level level = Level(threshold(2.0 / size, 1), 0, 0)

    with nogil:
        for j in range(depth):
            if left < most:
                left = min((depth - j) * most, max(2 * most, PAGE))
                with gil:
                    page = np.empty(left * RUN)
                    pages.append(page)
                top = &page[0]
            step, kept[j] = (<Py_ssize_t>1) << j, Runs(0, top, &starts[j, 0])
            near = crop(x, reach(lows, j + 1))
            level = shrink_level(
                dilate(highs, high_mid, step), near, sigma, level.lam, &kept[j]
            )
            top, left = top + kept[j].count * RUN, left - kept[j].count
            tuned[0, j], tuned[1, j] = level.lam, level.df
            if selected is not None:
                mark(kept[j], near, &selected[j, 0])
            x = slide(dilate(lows, low_mid, step), x, base, &spare[0])
        for j in range(depth - 1, -1, -1):
            step = (<Py_ssize_t>1) << j
            x = crop(x, reach(lows, j + 1))
            x = slide(dilate(halved, low_mid, -step), x, base, &spare[0])
            scatter(dilate(highs, high_mid, step), kept[j], x)
    start = x.values - base + x.start
    return np.asarray(extended[start : start + size]), np.asarray(tuned)


cdef inline Py_ssize_t reach(const double[::1] taps, Py_ssize_t depth) noexcept nogil:
    """`undecimated.reach`, without the interpreter."""
    return (taps.shape[0] - 1) * (((<Py_ssize_t>1) << depth) - 1)


cdef inline Reflection slide(
    Dilated by, Reflection x, double* base, double* spare
) noexcept nogil:
    x.values = slide_row(by, x.length, x.values, x.values - base, spare)
    return x


cdef inline Dilated dilate(
    const double[::1] taps, double centre, Py_ssize_t step
) noexcept nogil:
    return Dilated(&taps[0], taps.shape[0], -<Py_ssize_t>nearbyint(centre * step), step)


cdef inline Reflection crop(Reflection x, Py_ssize_t margin) noexcept nogil:
    cdef Py_ssize_t size = x.stop - x.start
    if margin > min(x.start, x.length - x.stop):
        return x
    x.values += x.start - margin
    return Reflection(x.values, size + 2 * margin, margin, margin + size)


cdef Level shrink_level(
    Dilated high, Reflection x, double sigma, double guess, Runs* runs
) noexcept nogil:
    """Tune a level, shrink it, and list the runs that are not all zero.

    Those above a floor are enough to tune by, unless the threshold ends up below it.
    """
    cdef Py_ssize_t size = x.stop - x.start
    cdef double cutoff, floor = (guess * sigma) ** 2 / 2
    cdef Level level
    while True:
        runs.count = 0
        sweep(high, x, x.start, x.stop, floor, False, runs)
        level = tune_level(
            runs.count * RUN, 1, runs.values, sigma, 2 * high.step, size, NULL
        )
        cutoff = (level.lam * sigma) ** 2
        if not cutoff < floor or runs.count * RUN >= size:
            break
        floor = cutoff / 2 if 4 * runs.count * RUN <= size else -1
    runs.count = keep_runs(runs.count, runs.values, runs.starts, cutoff, True)
    sweep(high, x, 0, x.start, cutoff, True, runs)
    sweep(high, x, x.stop, x.length, cutoff, True, runs)
    return level


cdef void sweep(
    Dilated high, Reflection x, Py_ssize_t start, Py_ssize_t stop, double floor,
    bint shrink, Runs* runs
) noexcept nogil:
    """Add the runs from `start` to `stop` in which a squared detail exceeds `floor`."""
    cdef Py_ssize_t r, size, count
    cdef double* values
    while start < stop:
        size = min(whole_tiles(high, 0), stop - start)
        values, count = runs.values + runs.count * RUN, (size + RUN - 1) // RUN
        filter_span(high, x.length, x.values, start, start + size, values, False)
        clear(count * RUN - size, values + size)
        for r in range(count):
            runs.starts[runs.count + r] = start + r * RUN
        runs.count += keep_runs(count, values, runs.starts + runs.count, floor, shrink)
        start += size


cdef void mark(Runs runs, Reflection x, unsigned char* selected) noexcept nogil:
    cdef Py_ssize_t r, first, size
    for r in range(runs.count):
        first = runs.starts[r]
        if x.start <= first < x.stop:
            size = min(RUN, x.stop - first)
            mark_nonzero(size, runs.values + r * RUN, selected + first - x.start)


cdef void scatter(Dilated high, Runs runs, Reflection x) noexcept nogil:
    """Add half the adjoint of `high`, taking runs that adjoin together."""
    cdef Py_ssize_t k, size, done, part, place, first, r = 0
    while r < runs.count:
        first, r = r, r + 1
        while r < min(runs.count, first + BLOCK // RUN):
            if runs.starts[r] != runs.starts[r - 1] + RUN:
                break
            r += 1
        size = (r - first) * RUN
        for k in range(high.count):
            done, place = 0, runs.starts[first] + high.first + k * high.step
            while done < size:
                place = wrap(place, x.length)
                part = min(size - done, x.length - place)
                axpy(
                    part, high.taps[k] / 2, runs.values + first * RUN + done,
                    x.values + place,
                )
                done, place = done + part, place + part
