"""The projection on a changing set of columns, updated as they come and go."""

import numpy as np
from scipy.linalg import lapack

from sparsefit._arrays import Floats, Indices
from sparsefit.engine.least_squares import LeastSquares

# Added to the Gram matrix's diagonal, so that dependent columns need no special case.
RIDGE = 1e-12
# A root with entries this large is recomputed, since updates would lose its digits.
FRAGILE = 1e4


class Span:
    """An orthonormal basis ``Z[:, columns] @ root`` of the selected columns.

    ``root @ root.T`` is the inverse of their Gram matrix.
    """

    def __init__(self, problem: LeastSquares) -> None:
        self.problem = problem
        self.columns = np.zeros(0, dtype=np.intp)
        self.root = np.zeros((0, 0))

    def move_to(self, columns: Indices, support: Indices) -> tuple[Floats, Floats]:
        """Change the columns, and return how the projection changed.

        It gains ``sign * v v'`` for each row of directions, with v the fit of that
        row's coefficients on `support`, which must hold the old and the new columns.
        """
        wanted, held = np.zeros((2, len(support)), dtype=bool)
        before = np.searchsorted(support, self.columns)
        wanted[np.searchsorted(support, columns)] = held[before] = True
        lost = self._remove(np.flatnonzero(~wanted[before]))
        gained = self._add(support[wanted & ~held])
        directions = np.zeros((len(lost) + len(gained), len(support)))
        directions[: len(lost), before] = lost
        directions[len(lost) :, np.searchsorted(support, self.columns)] = gained
        if len(directions) and np.abs(self.root).max(initial=0) > FRAGILE:
            self.root = ridged_root(self.problem.products(self.columns))
        return directions, np.repeat([-1.0, 1.0], [len(lost), len(gained)])

    @property
    def rank(self) -> float:
        """The projection's trace."""
        return rank_of(self.root)

    def _remove(self, positions: Indices) -> Floats:
        """Rotate these columns into the basis's first vectors, and drop those."""
        count = len(positions)
        if not count:
            return self.root[:0]
        reflectors, scales, _, _ = lapack.dgeqrf(self.root[positions].T)
        work = 32 * len(self.root)
        turned = lapack.dormqr("L", "T", reflectors, scales, self.root.T, work)[0]
        self.root = np.delete(turned[count:].T, positions, axis=0)
        self.columns = np.delete(self.columns, positions)
        return turned[:count]

    def _add(self, new: Indices) -> Floats:
        """Extend the basis by the new columns' parts outside it."""
        size = len(self.columns)
        if not len(new):
            return self.root[:0]
        self.columns = np.concatenate([self.columns, new])
        products = self.problem.products(self.columns, new)
        inside = self.root.T @ products[:size]
        outside = ridged_root(products[size:] - inside.T @ inside)
        root = np.zeros((len(self.columns), len(self.columns)))
        root[:size, :size] = self.root
        root[:size, size:], root[size:, size:] = -self.root @ inside @ outside, outside
        self.root = root
        return root[:, size:].T


def rank_of(root: Floats) -> float:
    """The rank of a matrix, from its `ridged_root`."""
    return len(root) - RIDGE * float(np.vdot(root, root))


def ridged_root(matrix: Floats) -> Floats:
    """R such that ``R @ R.T`` is the inverse of a semidefinite matrix plus RIDGE."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix + RIDGE * np.eye(len(matrix)), clean=True)
    if not failed and np.abs(root := lapack.dtrtri(factor)[0]).max() < FRAGILE:
        return root
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.abs(values) + RIDGE)
