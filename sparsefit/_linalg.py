"""Dense linear algebra that the problems and the tuning rules share."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from sparsefit._arrays import Floats

EPSILON = float(np.finfo(float).eps)
SOUND = 1e-6  # the least reciprocal condition number of a well-behaved Gram matrix
SINGULAR = 1e-11  # the relative size of a singular value that counts as zero
FLAT = 1e-14  # the relative size of a Hessian's eigenvalue that counts as zero
RIDGE = 1e-13  # lets dependent columns be factorised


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
    if len(matrix) == 1 and matrix[0, 0] > 1e-300:  # as for every null fit's intercept
        return right / matrix[0, 0]
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    matrix, right = matrix / np.outer(scale, scale), (right.T / scale).T
    factor = sound_cholesky(matrix, 1e-13)
    if factor is not None:
        solution = lapack.dpotrs(factor, right, lower=True)[0]
    else:
        solution = np.linalg.pinv(matrix, FLAT, hermitian=True) @ right
    return (solution.T / scale).T


def solve_wide(Z: Floats, push: Callable[[Floats], Floats], right: Floats) -> Floats:
    """`solve_semidefinite` for ``Z @ push(Z).T``, where Z has more rows than columns.

    It works in the span of Z's columns, and never forms that matrix.
    """
    scale = np.sqrt(np.maximum(np.vecdot(Z, push(Z)), 1e-300))
    basis, factor = np.linalg.qr(Z / scale[:, None])
    inverse = np.linalg.pinv(factor @ push(factor).T, FLAT, hermitian=True)
    return basis @ (inverse @ ((right / scale) @ basis)) / scale


def inverse_root(matrix: Floats, scales: Floats | None = None) -> Floats:
    """The inverse of a semidefinite matrix's lower Cholesky factor.

    Its rounding errors are relative to `scales`, by default its diagonal.
    """
    if not matrix.size:
        return matrix
    ridge, scales = RIDGE, matrix.diagonal() if scales is None else scales
    while True:
        raised = np.array(matrix, order="C")
        raised.ravel()[:: len(matrix) + 1] += ridge * scales + 1e-300
        factor, failed = lapack.dpotrf(raised.T, lower=True, overwrite_a=True)
        if not failed or ridge > 1:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        ridge *= 100


def row_blocks(vectors: Floats, m: int) -> Floats:
    """The rows' blocks of ``vectors.T @ vectors``."""
    parts = vectors.reshape(len(vectors), m, vectors.shape[1] // m)
    return np.einsum("kai,kbi->abi", parts, parts)
