"""Dense linear algebra that the problems and the tuning rules share."""

import numpy as np
from scipy.linalg import lapack

from sparsefit._arrays import Floats, Indices

EPSILON = float(np.finfo(float).eps)
SOUND = 1e-6  # the least reciprocal condition number of a well-behaved Gram matrix
SINGULAR = 1e-11  # the relative size of a singular value that counts as zero
CHUNK_CELLS = 2**19  # of a temporary that should stay in cache
SMALL_PRODUCT = 1_000_000  # multiplications
CHUNK_WORK = 2e10  # multiplications between chances to interrupt


def gram(
    Z: Floats, columns: Indices | None = None, weights: Floats | None = None
) -> Floats:
    """``Z' diag(weights) Z`` on some columns, in Fortran order and without a copy."""
    width = Z.shape[1] if columns is None else len(columns)
    if columns is None and weights is None:
        step = int(CHUNK_WORK / max(width, 1) ** 2)
    else:
        step = CHUNK_CELLS // max(width, 1)
    step = max(step, 512)
    total = np.zeros((width, width))
    for first in range(0, len(Z), step):
        rows = slice(first, first + step)
        chunk = Z[rows].T if columns is None else Z[rows].T[columns]
        if weights is not None:
            chunk = chunk * np.sqrt(weights[rows])
        total += chunk @ chunk.T
    return total.T


def scan(rows: Floats, Z: Floats) -> Floats:
    """``rows @ Z`` for a few rows, by slices that BLAS multiplies without a copy."""
    step = SMALL_PRODUCT // max(rows.size, 1) // 8 * 8
    if len(rows) == 1 or step < 16:
        return rows @ Z
    vectors, products = rows.T.copy(), np.empty((Z.shape[1], len(rows)))
    for first in range(0, Z.shape[1], step):
        columns = slice(first, first + step)
        np.matmul(Z.T[columns], vectors, out=products[columns])
    return products.T


def sound_cholesky(matrix: Floats, least: float) -> Floats | None:
    """The lower factor, or None if the reciprocal condition number is below `least`."""
    if not matrix.size:
        return None
    factor, failed = lapack.dpotrf(matrix, lower=True, clean=True)
    if failed:
        return None
    reciprocal, _ = lapack.dpocon(factor, np.abs(matrix).sum(axis=0).max(), uplo="L")
    return factor if reciprocal >= least else None


def solve_semidefinite(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system, by least squares where it is singular."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    matrix, right = matrix / np.outer(scale, scale), (right.T / scale).T
    factor = sound_cholesky(matrix, 1e-13)
    if factor is not None:
        solution = lapack.dpotrs(factor, right, lower=True)[0]
    else:
        solution = np.linalg.pinv(matrix, 1e-14, hermitian=True) @ right
    return (solution.T / scale).T
