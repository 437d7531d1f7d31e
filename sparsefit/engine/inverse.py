"""The inverse of a penalised Hessian on many sparse columns.

A factor's columns share no row, so their part of the Hessian is a diagonal plus a
matrix of low rank, and is inverted as such. The other columns are its border, and are
inverted densely. With more than EXACT of those, systems are solved by conjugate
gradients, and diagonals come from belief propagation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg
from scipy.sparse import csc_array, diags_array

from sparsefit._arrays import Floats, Indices
from sparsefit._linalg import SOUND, inverse_root, row_blocks, sound_cholesky
from sparsefit.engine._beliefs import propagate
from sparsefit.engine.problem import Problem
from sparsefit.tables.matrix import chunks

EXACT = 1500
PROBES = 4
NEWTON = 1e-5, 30  # the tolerance and the most iterations for a likelihood's step
DEPENDENT = 1e-10  # an eigenvalue, on columns of norm 1


@dataclass(frozen=True)
class Bends:
    """A penalty's Hessian, ``diag(across) + vectors @ diag(signs) @ vectors.T``."""

    across: Floats
    vectors: csc_array
    signs: Floats

    @classmethod
    def diagonal(cls, across: Floats) -> Self:
        return cls(across, csc_array((len(across), 0)), np.zeros(0))

    def __getitem__(self, places: Any) -> "Bends":
        return Bends(self.across[places], self.vectors[places], self.signs)

    def times(self, matrix: Any) -> Any:
        """The product with a vector or a matrix, which is sparse if that is."""
        along = self.vectors @ (diags_array(self.signs) @ (self.vectors.T @ matrix))
        return diags_array(self.across) @ matrix + along

    def add_to(self, matrix: Floats, places: Indices) -> Floats:
        """Add a diagonal block to a dense matrix, in place, and return that."""
        np.einsum("ii->i", matrix)[:] += self.across[places]
        if self.signs.size:
            vectors = self.vectors[places]
            entries = ((vectors * self.signs) @ vectors.T).tocoo()
            matrix[entries.row, entries.col] += entries.data
        return matrix


class Hessian:
    """That of a problem's loss, at theta and on some sorted columns."""

    def __init__(self, problem: Problem, theta: Floats, columns: Indices) -> None:
        self.columns, self.quadratic = columns, problem.quadratic
        self.store: Any = problem.store
        self.blocks, self.push, self.coupled = problem.second_derivatives(theta)

    def times(self, vector: Floats) -> Floats:
        return self.store.dot(
            self.columns, self.push(self.store.mix(self.columns, vector))
        )

    @cached_property
    def run(self) -> Indices:
        """The places of the columns that share no row, if they are the most."""
        if self.coupled or len(self.blocks) > 1:
            return np.arange(0)
        run = self.store.longest_run
        ends = np.searchsorted(self.columns, [run.first, run.first + len(run.loadings)])
        many = 2 * (ends[1] - ends[0]) > len(self.columns) + 4 * run.loadings.shape[1]
        return np.arange(*ends) if many else np.arange(0)

    @cached_property
    def border(self) -> Indices:
        return np.delete(np.arange(len(self.columns)), self.run)

    @cached_property
    def stored(self) -> csc_array:
        """The sparse parts of the run's columns."""
        return self.store.stored(self.columns[self.run])

    @cached_property
    def parts(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The border's columns, and the run's block as diag(d) + G W' + W G'."""
        run, own, store = self.run, self.columns[self.run], self.store
        edge = np.empty((len(self.border), len(self.columns)))
        for row, column in enumerate(self.columns[self.border]):
            edge[row] = store.dot(self.columns, self.push(store.take(column[None])[0]))
        d = self.blocks[0, 0] @ self.stored**2
        W = linalg.orth(
            store.longest_run.loadings[own - store.longest_run.first], 1e-14
        )
        images = [store.dot(own, self.push(fit)) for fit in store.mix(own, W.T)]
        G = np.reshape(images, (-1, len(run))).T - d[:, None] * W
        return edge.T, d, W, G - W @ (W.T @ G) / 2


@dataclass(frozen=True)
class Inverse:
    """``diag(own) - lost @ lost.T + gained @ gained.T``.

    `core` is the part of the matrix that was inverted densely.
    """

    hessian: Hessian
    own: Floats
    lost: Floats
    gained: Floats
    core: Floats

    def times(self, matrix: Any) -> Any:
        """The product with a vector or a matrix."""
        product = diags_array(self.own) @ matrix
        for sign, part in (-1, self.lost), (1, self.gained):
            if part.size:
                product = product + sign * part @ (part.T @ matrix)
        return product

    def solve(self, right: Floats) -> Floats:
        return self.times(right)

    def diagonal(self) -> Floats:
        return self.own - (self.lost**2).sum(axis=1) + (self.gained**2).sum(axis=1)

    def pseudo_diagonal(self) -> Floats:
        """That of the pseudo-inverse, if the matrix is singular."""
        if not self.core.size or self.is_sound():
            return self.diagonal()
        # The longest directions of `gained` are those that the matrix sends to zero.
        left, lengths, _ = np.linalg.svd(self.gained, full_matrices=False)
        null = left[:, lengths**-2 < DEPENDENT]
        finite = replace(self, gained=(left * lengths)[:, null.shape[1] :])
        pulled = finite.times(null)
        lost = 2 * pulled - null @ (null.T @ pulled)
        return finite.diagonal() - (null * lost).sum(axis=1)

    def trace(self, left: Any, right: Any) -> float:
        """That of its product with ``left @ right.T``. `left` is sparse."""
        total = self.own @ (left * right).sum(axis=1)
        for sign, part in (-1, self.lost), (1, self.gained):
            total += sign * np.vdot(left.T @ part, right.T @ part)
        return float(total)

    def spreads(self) -> Floats:
        """The rows' blocks of ``Z @ inverse @ Z.T``."""
        hessian, run = self.hessian, self.hessian.run
        total = np.zeros_like(hessian.blocks)
        for chunk in chunks(self.gained.shape[1], hessian.store.height):
            fits = hessian.store.mix(hessian.columns, self.gained.T[chunk])
            total += row_blocks(fits, len(total))
        if run.size:  # outside `lost`, the columns act as their sparse parts do
            total += hessian.stored**2 @ self.own[run]
            total -= sum((hessian.stored @ each[run]) ** 2 for each in self.lost.T)
        return total

    def nullity(self) -> int:
        """The number of dependent columns, in least squares without a penalty."""
        if self.is_sound():
            return 0
        return int(np.count_nonzero(np.linalg.eigvalsh(self.core) < DEPENDENT))

    def is_sound(self) -> bool:
        """Whether such columns are well conditioned."""
        return sound_cholesky(self.core, SOUND) is not None


@dataclass(frozen=True)
class Approximate(Inverse):
    """It has only a diagonal, but `solve` is exact, or good for a Newton step."""

    bends: Bends
    row_spreads: Floats

    def solve(self, right: Floats) -> Floats:
        if self.hessian.quadratic:
            return conjugate_gradients(self.hessian, self.bends, right)
        guess = diags_array(self.own)
        return conjugate_gradients(self.hessian, self.bends, right, guess, *NEWTON)

    def spreads(self) -> Floats:
        return self.row_spreads

    def nullity(self) -> int:
        """The mean square of what the columns' products lose of random signs."""
        rng, lost = np.random.default_rng(0), []
        for probe in rng.choice([-1.0, 1.0], (PROBES, len(self.own))):
            lost.append(np.sum((self.solve(self.hessian.times(probe)) - probe) ** 2))
        return int(np.ceil(np.mean(lost) - 1e-6))

    def is_sound(self) -> bool:
        return not self.nullity()


def conjugate_gradients(
    hessian: Hessian,
    bends: Bends,
    right: Floats,
    guess: Any = None,
    tolerance: float = 1e-12,
    steps: int = 1000,
) -> Floats:
    """Solve a system; without a `guess` at its inverse, by the least solution."""
    from scipy.sparse.linalg import LinearOperator, cg

    def times(vector: Floats) -> Floats:
        return hessian.times(vector) + bends.times(vector)

    matrix = LinearOperator((len(right), len(right)), times, dtype=float)
    return cg(matrix, right, rtol=tolerance, maxiter=steps, M=guess)[0]


def least_solution(problem: Problem, columns: Indices, right: Floats) -> Floats:
    """The least squares coefficients of least norm, given the response's products."""
    inverse = invert(problem, problem.null, columns)
    if inverse.core.size and inverse.is_sound():
        return inverse.solve(right)
    return conjugate_gradients(inverse.hessian, Bends.diagonal(0 * right), right)


def invert(
    problem: Problem, theta: Floats, columns: Indices, bends: Bends | None = None
) -> Inverse:
    """The inverse of the Hessian plus `bends`, on sorted columns of a sparse store."""
    hessian, count = problem.last_hessian, len(columns)
    if not (problem.quadratic and hessian and np.array_equal(hessian.columns, columns)):
        hessian = Hessian(problem, theta, columns)
        problem.last_hessian = hessian if problem.quadratic else None
    bends = bends or Bends.diagonal(np.zeros(count))
    if len(hessian.border) > EXACT:
        return _approximate(hessian, bends)
    if hessian.run.size:
        return _bordered(hessian, bends)
    core = bends.add_to(problem.hessian(theta, columns), hessian.border)
    none = np.zeros((count, 0))
    return Inverse(hessian, np.zeros(count), none, inverse_root(core).T, core)


def _bordered(hessian: Hessian, bends: Bends) -> Inverse:
    """Scaled by its diagonal, the run's block is the identity outside the span of Q.

    So that span joins the border, and the rest of the run is eliminated.
    """
    run, border, (edge, d, W, G) = hessian.run, hessian.border, hessian.parts
    own = np.flatnonzero(np.diff(bends.vectors[run].indptr))
    V, signs = bends.vectors[:, own].toarray()[run], bends.signs[own]
    roots = np.maximum(d + bends.across[run], 1e-300)[:, None] ** -0.5
    W, G, V, cross = (roots * each for each in (W, G, V, edge[run]))
    Q = np.linalg.qr(np.hstack([W, G, V]))[0]
    W, G, V, near = (Q.T @ each for each in (W, G, V, cross))
    inner = np.eye(len(near)) + G @ W.T + W @ G.T + (V * signs) @ V.T
    cross -= Q @ near
    outer = bends.add_to(edge[border], border)
    core = np.block([[outer - cross.T @ cross, near.T], [near, inner]])
    root = inverse_root(core, np.r_[outer.diagonal(), np.ones(len(inner))])
    basis = np.zeros((len(edge), len(core)))
    basis[border, np.arange(len(border))] = 1
    basis[run] = roots * np.hstack([-cross, Q])
    diagonal, lost = np.zeros(len(edge)), np.zeros((len(edge), Q.shape[1]))
    diagonal[run], lost[run] = roots[:, 0] ** 2, roots * Q
    return Inverse(hessian, diagonal, lost, basis @ root.T, core)


def _approximate(hessian: Hessian, bends: Bends) -> Approximate:
    """Each output is taken by itself, and so is each column of a block."""
    m, columns = len(hessian.blocks), hessian.columns
    store = getattr(hessian.store, "base", hessian.store)
    ridge = np.maximum(bends.across + bends.vectors**2 @ bends.signs, 0)
    own, spreads = np.empty(len(columns)), np.zeros_like(hessian.blocks)
    for k in range(m):
        mine = columns % m == k
        own[mine], spreads[k, k] = propagate(
            store.stored(columns[mine] // m), hessian.blocks[k, k], ridge[mine]
        )
    none = np.zeros((len(columns), 0))
    return Approximate(hessian, own, none, none, none, bends, spreads)
