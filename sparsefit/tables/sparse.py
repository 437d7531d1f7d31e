"""Sparse matrices as users bring them, and their products and extremes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array

from sparsefit._arrays import Floats, Indices
from sparsefit._wording import shown


def canonical(matrix: Any) -> csc_array:
    """A SciPy sparse matrix as doubles by column, sorted and with no entry twice.

    It shares the memory of one that is so already, and never changes it.
    """
    own = csc_array(matrix, dtype=np.float64)
    own.check_format()  # the kernels trust the indices
    if not own.has_canonical_format:
        own = own.copy() if matrix.format == "csc" else own
        own.sum_duplicates()
    own.data = np.ascontiguousarray(own.data)
    own.indices, own.indptr = (
        np.ascontiguousarray(each, np.int32) for each in (own.indices, own.indptr)
    )
    return own


def is_sparse_column(values: Any) -> bool:
    """Whether pandas stores just the entries of a numeric column that are not zero."""
    return (
        isinstance(values, pd.arrays.SparseArray)
        and values.sp_values.dtype.kind in "biuf"
        and values.fill_value is not pd.NA
        and values.fill_value == 0
    )


def from_columns(columns: Sequence[Any], height: int) -> csc_array:
    """Such columns side by side."""
    values = np.concatenate([each.sp_values for each in columns], dtype=np.float64)
    rows = np.concatenate([each.sp_index.to_int_index().indices for each in columns])
    ends = np.cumsum([0, *(len(each.sp_values) for each in columns)])
    return canonical(csc_array((values, rows, ends), shape=(height, len(columns))))


def check_unstored(names: Sequence[str], columns: Sequence[Any]) -> None:
    """Refuse sparse columns whose unstored entries are missing, if no row is left."""
    complete = None
    for name, values in zip(names, columns, strict=True):
        rows = values.sp_index.to_int_index().indices
        if complete is not None and rows.size:
            complete = np.intersect1d(complete, rows, assume_unique=True)
            if not complete.size:
                raise ValueError(
                    f"No row is complete, since sparse columns such as {shown(name)} "
                    "have NaN for their fill_value. If what they leave out is zero, "
                    "use .fillna(0), or pass the SciPy matrix itself in a dict."
                )
        elif rows.size:
            complete = rows


def by_column(matrix: csc_array, ufunc: np.ufunc, values: Any, empty: float) -> Floats:
    """Reduce a value for each stored entry over each column."""
    filled = np.flatnonzero(np.diff(matrix.indptr))
    out = np.full(matrix.shape[1], empty, dtype=np.float64)
    out[filled] = ufunc.reduceat(values, matrix.indptr[filled])
    return out


def scan(matrix: csc_array) -> Floats:
    """Three rows: each column's minimum, maximum and number of NaN."""
    has_zero = np.diff(matrix.indptr) < matrix.shape[0]
    low, high = (
        ufunc(by_column(matrix, ufunc, matrix.data, end), np.where(has_zero, 0, end))
        for ufunc, end in ((np.fmin, np.inf), (np.fmax, -np.inf))
    )
    gaps = columns_of(matrix, np.flatnonzero(np.isnan(matrix.data)))
    return np.array([low, high, np.bincount(gaps, minlength=matrix.shape[1])])


def variances(matrix: csc_array) -> Floats:
    """Each column's, with entries of one row added up."""
    matrix, height = canonical(matrix), matrix.shape[0]
    counts, means = np.diff(matrix.indptr), matrix.sum(axis=0) / height
    squares = by_column(matrix, np.add, (matrix.data - means.repeat(counts)) ** 2, 0)
    return (squares + (height - counts) * means**2) / height


def columns_of(matrix: csc_array, entries: Indices) -> Indices:
    """The column of each of some stored entries."""
    return np.searchsorted(matrix.indptr, entries, side="right") - 1


def row_products(left: csr_array, right: csr_array) -> csr_array:
    """Each column of one times each of the other; those of `left` run fastest."""
    counts, others = np.diff(left.indptr), np.diff(right.indptr)
    rows = np.repeat(np.arange(len(counts)), others)
    outer = np.repeat(np.arange(len(rows)), counts[rows])
    firsts = np.cumsum(counts[rows]) - counts[rows]
    inner = (left.indptr[rows] - firsts)[outer] + np.arange(len(outer))
    parts = (
        left.data[inner] * right.data[outer],
        left.indices[inner] + left.shape[1] * right.indices[outer],
        np.concatenate([[0], np.cumsum(counts * others)]),
    )
    return csr_array(parts, shape=(len(counts), left.shape[1] * right.shape[1]))
