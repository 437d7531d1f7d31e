"""Passes over columns of any numeric type and stride, without an interim copy.

A layout has a row per column: its address, its stride in bytes and its kind of number.
`matrix.RawMatrix` keeps the memory alive and the row numbers within bounds.
"""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy, strchr

import numpy as np


cdef extern from "columns.h" nogil:
    enum:
        KIND_FLOAT64, KIND_FLOAT32, KIND_INT8, KIND_UINT8

    ctypedef struct Column:
        const char* data
        Py_ssize_t stride
        Py_ssize_t kind

    ctypedef struct Moments:
        double deviation

    void load(const Column*, const Py_ssize_t*, Py_ssize_t, Py_ssize_t, double*)
    void widen_across(Py_ssize_t, const double*, double*, double*, double*)
    void widen_along(Py_ssize_t, const double*, double*, double*, double*)
    void subtract(Py_ssize_t, const double*, double, double*)
    void transpose(const Column*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, double*)
    void standardise(
        Py_ssize_t, const double*, const double*, const double*, int, double*, Moments*
    )


cdef enum:
    # Columns of a row-major table are read in tiles, to use each cache line in full.
    TILE_COLUMNS = 64
    TILE_ROWS = 128
    ROW_RUN = 1024
    CELLS_PER_SIGNAL_CHECK = 50_000_000


cdef Py_ssize_t kind_of(const Py_buffer* view) noexcept:
    """The kind of number in a buffer, or -1 if the kernels cannot read it."""
    cdef char code = view.format[0]
    cdef Py_ssize_t size = view.itemsize
    cdef Py_ssize_t doublings = (size > 1) + (size > 2) + (size > 4)
    # NumPy prefixes the code of an array that is unaligned or byte-swapped.
    if view.ndim != 2 or code == 0 or view.format[1] != 0:
        return -1
    if strchr(b"df", code):
        return KIND_FLOAT64 if size == 8 else KIND_FLOAT32
    if strchr(b"bhilq", code):
        return KIND_INT8 + doublings
    if strchr(b"BHILQ?", code):
        return KIND_UINT8 + doublings
    return -1


def locate(list blocks, const Py_ssize_t[:] block_of, const Py_ssize_t[:] place_of):
    """The layout of the columns ``blocks[block_of[j]][place_of[j]]``.

    The kind is -1 where a block is not a two-dimensional array of plain numbers.
    """
    cdef Py_ssize_t[:, ::1] found = np.full((len(blocks), 4), -1, dtype=np.intp)
    cdef Py_buffer view
    cdef Py_ssize_t j, owner
    cdef type ndarray = np.ndarray
    for j, block in enumerate(blocks):
        if type(block) is not ndarray:
            continue
        try:
            PyObject_GetBuffer(block, &view, PyBUF_RECORDS_RO)
        except ValueError:  # Dates have no buffer.
            continue
        found[j, 2] = kind_of(&view)
        if found[j, 2] >= 0:
            found[j, 0] = <Py_ssize_t>view.buf
            found[j, 1] = view.strides[1]
            found[j, 3] = view.strides[0]
        PyBuffer_Release(&view)

    result = np.empty((block_of.shape[0], 3), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] layout = result
    for j in range(block_of.shape[0]):
        owner = block_of[j]
        layout[j, 0] = found[owner, 0] + place_of[j] * found[owner, 3]
        layout[j, 1] = found[owner, 1]
        layout[j, 2] = found[owner, 2]
    return result


cdef int check_signals(Py_ssize_t* cells, Py_ssize_t more) except -1 nogil:
    """Count the cells done, and let Ctrl-C through now and then."""
    cells[0] += more
    if cells[0] > CELLS_PER_SIGNAL_CHECK:
        cells[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef const Py_ssize_t* start_of(const Py_ssize_t[::1] rows) noexcept:
    if rows is None:
        return NULL
    return &rows[0]


cdef inline bint is_contiguous(const Column* column) noexcept nogil:
    return column.kind == KIND_FLOAT64 and column.stride == 8


cdef inline bint is_strided(const Column* column) noexcept nogil:
    return not -8 <= column.stride <= 8


cdef Py_ssize_t panel_width(const Column* columns, Py_ssize_t left) noexcept nogil:
    """How many of the next columns to read together."""
    cdef Py_ssize_t width = 1
    if is_strided(columns):
        while width < min(left, TILE_COLUMNS) and is_strided(columns + width):
            width += 1
    return width


cdef Py_ssize_t run_width(const Column* columns, Py_ssize_t left) noexcept nogil:
    """How many of the next columns are doubles that lie side by side in each row."""
    cdef Py_ssize_t width = 0
    while (
        width < min(left, ROW_RUN)
        and columns[width].kind == KIND_FLOAT64
        and columns[width].stride == columns.stride
        and columns[width].data == columns.data + 8 * width
    ):
        width += 1
    return width


cdef void load_panel(
    const Column* columns,
    Py_ssize_t width,
    const Py_ssize_t* rows,
    Py_ssize_t n,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t step = n if width == 1 else TILE_ROWS
    cdef Py_ssize_t first = 0, j
    if width > 1 and run_width(columns, width) == width:
        transpose(columns, width, rows, n, out)
        return
    while first < n:
        for j in range(width):
            load(columns + j, rows, first, min(step, n - first), out + j * n + first)
        first += step


def scan(const Py_ssize_t[:, ::1] layout, const Py_ssize_t[::1] rows, Py_ssize_t n):
    """Each column's least and greatest value and its count of NaN, as three rows."""
    cdef Py_ssize_t count = layout.shape[0]
    result = np.repeat([[np.inf], [-np.inf], [0.0]], count, axis=1)
    if n == 0 or count == 0:
        return result
    cdef double[:, ::1] out = result
    cdef double* low = &out[0, 0]
    cdef double* high = &out[1, 0]
    cdef double* gaps = &out[2, 0]
    cdef const Column* columns = <const Column*>&layout[0, 0]
    cdef const Py_ssize_t* chosen = start_of(rows)
    cdef const char* data
    cdef const double* row
    cdef double tile[TILE_ROWS]
    cdef Py_ssize_t j = 0, cells = 0, i, k, strip, width, height
    with nogil:
        while j < count:
            width = run_width(columns + j, count - j)
            data = columns[j].data
            if width >= 8:
                for i in range(n):
                    k = (chosen[i] if chosen else i) * columns[j].stride
                    row = <const double*>(data + k)
                    widen_across(width, row, low + j, high + j, gaps + j)
            elif is_contiguous(columns + j) and not chosen:
                width = 1
                widen_along(n, <double*>data, low + j, high + j, gaps + j)
            else:
                width = panel_width(columns + j, count - j)
                for strip in range((n + TILE_ROWS - 1) // TILE_ROWS):
                    i = strip * TILE_ROWS
                    height = min(TILE_ROWS, n - i)
                    for k in range(j, j + width):
                        load(columns + k, chosen, i, height, tile)
                        widen_along(height, tile, low + k, high + k, gaps + k)
            j += width
            check_signals(&cells, n * width)
    return result


def gather(
    const Py_ssize_t[:, ::1] layout,
    const Py_ssize_t[::1] rows,
    double[::1, :] out,
    const double[::1] origin=None,
):
    """Copy the columns into `out`, each less its entry of any `origin`."""
    cdef Py_ssize_t n = out.shape[0], count = layout.shape[0]
    if n == 0 or count == 0:
        return
    cdef const Column* columns = <const Column*>&layout[0, 0]
    cdef const Py_ssize_t* chosen = start_of(rows)
    cdef Py_ssize_t j = 0, cells = 0, k, width
    with nogil:
        while j < count:
            width = panel_width(columns + j, count - j)
            if origin is not None and is_contiguous(columns + j) and not chosen:
                subtract(n, <const double*>columns[j].data, origin[j], &out[0, j])
            else:
                load_panel(columns + j, width, chosen, n, &out[0, j])
                for k in range(j, j if origin is None else j + width):
                    subtract(n, &out[0, k], origin[k], &out[0, k])
            j += width
            check_signals(&cells, n * width)


def gather_standardised(
    const Py_ssize_t[:, ::1] layout,
    const Py_ssize_t[::1] rows,
    const double[::1] root,
    const double[::1] probe,
    bint centre,
    double[::1, :] out,
    double[:, ::1] moments,
):
    """Write the columns that vary to their places in `out`, weighted and of norm 1.

    `root` holds the roots of weights that sum to 1. `moments` gets a row per column
    with its mean, deviation (zero if it was left out), noise and hash.
    """
    cdef Py_ssize_t n = out.shape[0], count = layout.shape[0]
    if n == 0 or count == 0:
        return
    cdef const Column* columns = <const Column*>&layout[0, 0]
    cdef const Py_ssize_t* chosen = start_of(rows)
    cdef const double* values
    cdef double* target
    cdef Moments* found
    cdef Py_ssize_t j = 0, cells = 0, k, width
    with nogil:
        while j < count:
            width = panel_width(columns + j, count - j)
            if is_contiguous(columns + j) and not chosen:
                values = <const double*>columns[j].data
            else:
                load_panel(columns + j, width, chosen, n, &out[0, j])
                values = &out[0, j]
            for k in range(j, j + width):
                found = <Moments*>&moments[k, 0]
                target = &out[0, k]
                standardise(n, values, &root[0], &probe[0], centre, target, found)
                values += n
            j += width
            check_signals(&cells, n * width)


def compact(double[::1, :] matrix, const Py_ssize_t[::1] columns):
    """Move the given columns, which must be in increasing order, to the front."""
    cdef Py_ssize_t n = matrix.shape[0], j
    with nogil:
        for j in range(columns.shape[0] if n else 0):
            if columns[j] != j:
                memcpy(&matrix[0, j], &matrix[0, columns[j]], n * sizeof(double))
