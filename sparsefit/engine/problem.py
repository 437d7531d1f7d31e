"""What the path engine works on, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import distinct, spans, starts_of
from sparsefit._linalg import SINGULAR, SOUND, sound_cholesky
from sparsefit.columns._store import Columns
from sparsefit.engine._solvers import Solver
from sparsefit.penalties._rules import Rule
from sparsefit.tables.limits import is_large
from sparsefit.tables.matrix import chunks


@dataclass(frozen=True)
class Points:
    """Solutions, a row each, stored on the columns in `support`.

    The support is sorted and made of whole blocks, the unpenalised ones included.
    """

    support: Indices
    theta: Floats
    deviance: Floats
    converged: Mask

    def __len__(self) -> int:
        return len(self.deviance)

    def __getitem__(self, rows: slice | Indices | list[int]) -> "Points":
        return Points(
            self.support, self.theta[rows], self.deviance[rows], self.converged[rows]
        )

    def trimmed(self, used: Mask) -> "Points":
        """The same solutions, on the part of the support that `used` marks."""
        if np.count_nonzero(used) == len(used):
            return self
        return Points(
            self.support[used], self.theta[:, used], self.deviance, self.converged
        )

    def dense(self, row: int | np.integer, width: int) -> Floats:
        """One solution, on all of a design's columns."""
        theta = np.zeros(width)
        theta[self.support] = self.theta[row]
        return theta


def join(parts: Sequence[Points]) -> Points:
    """Stack solutions on the union of their supports."""
    if len(parts) == 1:
        return parts[0]
    support = np.flatnonzero(np.bincount(np.concatenate([p.support for p in parts])))
    theta = np.zeros((sum(map(len, parts)), len(support)))
    row = 0
    for part in parts:
        whole = len(part.support) == len(support)
        places = slice(None) if whole else np.searchsorted(support, part.support)
        theta[row : row + len(part), places] = part.theta
        row += len(part)
    deviance = np.concatenate([part.deviance for part in parts])
    return Points(
        support, theta, deviance, np.concatenate([p.converged for p in parts])
    )


def equal_rows(marks: Mask | Floats) -> Iterator[slice]:
    """The runs of neighbouring rows that are the same."""
    first = 0
    for _, run in groupby(row.tobytes() for row in marks):
        stop = first + len(list(run))
        yield slice(first, stop)
        first = stop


class Problem(ABC):
    """Half a deviance, as a function of the coefficients theta of orthonormal blocks.

    Block j is the columns ``starts[j]:starts[j + 1]`` of the store Z. The first
    `n_free` blocks are never penalised, and are orthogonal to one another. At the null
    fit, which uses only those, the Hessian of a block is the identity or near it.
    """

    null: Floats
    """The coefficients of the null fit."""
    null_gradient: Floats
    null_deviance: float
    rounding: float
    """The size below which a gradient is rounding error."""
    unit = 1.0
    """What a unit of theta is on the scale of the linear predictor."""
    screens = True
    """Whether working sets pay. If not, every block is always swept."""
    quadratic = False
    """Whether the deviance is a residual sum of squares."""
    orthonormal = False
    """Whether the Hessian is known to be the identity, as on principal components."""
    units: Any
    """The `trials.Rows` that leaves one observation out."""
    last_hessian: Any = None
    """The `inverse.Hessian` that was last used, if it is the same at every theta."""
    exact = 0.0
    """A deviance this small means that the response is fitted exactly."""
    outputs = 1
    """The linear predictors of a row."""
    holds_rows = True
    """If not, the store has a few rows with the products of all `nobs`, and `units`
    gives their influence."""
    follow: Callable[..., Points] | None = None
    """What solves a `PathSolver`'s levels in place of the compiled engine."""

    def __init__(self, store: Columns, starts: Indices, n_free: int) -> None:
        self.store, self.starts, self.n_free = store, starts, n_free
        self.nobs, self.width = store.height, store.width
        self.observations = self.capacity = float(self.nobs)
        """How many trials the rows stand for, and how many they are worth as a bound on
        the size of a model."""
        self.within = 0.0
        """The deviance among the trials of a row, which the rows' own leaves out."""
        self.sizes = np.diff(starts)
        self.widest = int(self.sizes[n_free:].max(initial=1))
        """The size of the largest penalised block."""
        self.free_width = int(starts[n_free])
        blocks = np.arange(len(self.sizes))
        self.owners = np.repeat(blocks, self.sizes)
        """The block of each column."""
        self.lasso_weights = np.sqrt(self.sizes) * (blocks >= n_free)
        """The square root of each penalised block's rank, and zero for the others."""

    @abstractmethod
    def solver(self) -> Solver:
        """A solver, which may keep factorisations from one call to the next."""

    @abstractmethod
    def unpenalised(self, columns: Indices) -> Points:
        """The maximum likelihood fit on sorted columns that include the free ones."""

    @abstractmethod
    def coefficients(self, points: Points) -> Floats:
        """The solutions as coefficients of Z in the linear predictor."""

    @abstractmethod
    def deviance(self, fit: Floats) -> float:
        """The deviance where Z theta is `fit`."""

    @abstractmethod
    def residual(self, fit: Floats) -> Floats:
        """Minus the gradient of half that deviance."""

    @abstractmethod
    def curvature(self, theta: Floats) -> tuple[Floats, Floats]:
        """r and each row's block of H, for the gradient -Z'r and the Hessian Z'HZ."""

    @abstractmethod
    def squares(self, fit: Floats) -> float:
        """Pearson's chi-square where Z theta is `fit`."""

    def pearson(self, fit: Points) -> float:
        """The same at one solution."""
        if self.quadratic:
            return float(fit.deviance[0])
        return self.squares(self.store.combine(fit.dense(0, self.width)))

    @abstractmethod
    def hessian(self, theta: Floats, columns: Indices) -> Floats:
        """The Hessian on some columns."""

    def second_derivatives(
        self, theta: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats], bool]:
        """H's blocks by row, its product with a fit, and whether it couples rows."""
        m = self.outputs
        blocks = np.eye(m)[..., None].repeat(self.store.height // m, axis=2)
        return blocks, lambda fit: fit, False

    def is_large(self, count: int) -> bool:
        """Whether so many columns must go through `inverse`, and not be made dense."""
        return self.store.sparse and is_large(self.store.height, count)

    @abstractmethod
    def hessians(self, points: Points) -> Floats:
        """The Hessian on the support at each solution, stacked; one if all agree."""

    def bordered(self, points: Points, columns: Indices) -> tuple[Floats, Floats]:
        """`hessians` on columns that start with the support: their diagonals, and the
        support's rows."""
        k, theta = len(points.support), np.zeros((len(points), len(columns)))
        theta[:, :k] = points.theta
        hessians = self.hessians(replace(points, support=columns, theta=theta))
        return hessians.diagonal(0, 1, 2), hessians[:, :k]

    def gradients(self, points: Points) -> Floats:
        """Minus the gradient on all the columns, a row for each solution."""
        thetas = (points.dense(row, self.width) for row in range(len(points)))
        fits = map(self.store.combine, thetas)
        return self.store.correlate(np.array([self.residual(fit) for fit in fits]))

    def most_df(self, share: float = 0.5) -> float:
        """The cap that keeps a search from interpolating when columns rival rows."""
        room = self.capacity * self.outputs
        if self.width <= 0.75 * room:
            return np.inf
        return max(share * room, self.free_width + 1)

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        """r and the diagonal of H."""
        residual, blocks = self.curvature(theta)
        return residual, blocks.diagonal().T.ravel()

    def tangent(self, theta: Floats, columns: Indices) -> tuple[Floats, Floats]:
        """Z'r, and some rows of Z'HZ, with H taken as diagonal."""
        store, (residual, curvature) = self.store, self.expansion(theta)
        parts = chunks(len(columns), store.height) if store.sparse else []
        rows = [
            store.correlate(store.take(columns[part]) * curvature)
            for part in parts or [slice(None)]
        ]
        return store.correlate(residual), np.vstack(rows)

    def root(self, theta: Floats, columns: Indices) -> Floats:
        """A matrix whose columns' products are Z'HZ on these, with H as diagonal."""
        return self.store.take(columns).T * np.sqrt(self.expansion(theta)[1])[:, None]

    def diverges(self, fit: Points) -> bool:
        """Whether the likelihood of a fit's columns has no finite maximum."""
        return False

    def information(self, fit: Points) -> float:
        """The trace of the loss's Hessian in the linear predictor."""
        return float(self.nobs)

    def diagonal(self, theta: Floats) -> Floats:
        """The diagonal of the Hessian."""
        return np.ones(self.width)

    def jump(self, theta: Floats, rule: Rule, thresholds: Floats) -> Floats | None:
        """A better solution in which one block has left or entered, if there is one.

        Under a concave penalty the solver finds it only if the deviance is quadratic.
        """
        return None

    def mend_deviances(self, points: Points) -> None:  # noqa: B027
        """Overwrite those of the solver's deviances that have lost digits."""

    @cached_property
    def reach(self) -> float:
        """The largest norm of a block's gradient at the null fit."""
        return float(self.norms(self.null_gradient).max(initial=0))

    @cached_property
    def full_fit(self) -> Points:
        """The unpenalised fit on all the columns."""
        return self.unpenalised(np.arange(self.width))

    @cached_property
    def rank(self) -> int:
        """The number of independent columns."""
        if self.is_large(self.width):
            return min(self.width - self.gram_inverse.nullity(), self.store.height)
        if self.width <= self.nobs and self.well_conditioned:
            return self.width
        values = np.linalg.svd(self.store.take(), compute_uv=False)
        return int(np.count_nonzero(values > SINGULAR * values.max(initial=0)))

    @cached_property
    def well_conditioned(self) -> bool:
        if self.is_large(self.width):
            return bool(self.gram_inverse.is_sound())
        return not self.width or sound_cholesky(self.gram, SOUND) is not None

    @property
    def gram_inverse(self) -> Any:
        """The `Inverse` of the Gram matrix of a large sparse store."""
        raise NotImplementedError

    @cached_property
    def gram(self) -> Floats:
        return self.store.gram()

    def gram_on(self, columns: Indices) -> Floats:
        """The part of the whole Gram matrix that some columns have."""
        # This is several times faster than a pair of indices.
        return self.gram.T.take(columns, axis=0).take(columns, axis=1)

    def columns(self, blocks: Indices) -> Indices:
        """The columns of some blocks, in their order."""
        if len(self.sizes) == self.width:
            return blocks
        return spans(self.starts[blocks], self.sizes[blocks])

    def sub_starts(self, blocks: Indices) -> Indices:
        """The `starts` of a design made of just these blocks."""
        return starts_of(self.sizes[blocks])

    def norms(self, values: Floats, blocks: Indices | None = None) -> Floats:
        """Each block's norm along the last axis, which spans `blocks` or else all."""
        if len(self.sizes) == self.width:
            return np.abs(values)
        starts = self.starts if blocks is None else self.sub_starts(blocks)
        if not values.shape[-1]:
            return values
        return np.sqrt(np.add.reduceat(values**2, starts[:-1], axis=-1))

    def blocks(self, points: Points) -> Indices:
        """The blocks of the support."""
        if len(self.sizes) == self.width:
            return points.support
        return distinct(self.owners[points.support])

    def block_norms(self, points: Points) -> tuple[Indices, Floats]:
        """The blocks of the support, and their norms in each solution."""
        blocks = self.blocks(points)
        return blocks, self.norms(points.theta, blocks)

    def in_use(self, points: Points) -> Mask:
        """For each solution, the support's columns that are free or in a used block."""
        if len(self.sizes) == self.width:
            return (points.theta != 0) | (points.support < self.n_free)
        blocks, norms = self.block_norms(points)
        return ((norms > 0) | (blocks < self.n_free)).repeat(self.sizes[blocks], axis=1)

    def ranks(self, points: Points) -> Floats:
        """How many columns each solution uses, counting the free ones."""
        return self.in_use(points).sum(axis=1, dtype=float)

    def trim(self, points: Points) -> Points:
        """Drop from the support the blocks that none of the solutions uses."""
        return points.trimmed(np.logical_or.reduce(self.in_use(points)))

    def runs(self, points: Points) -> Iterator[Points]:
        """Split solutions into runs of neighbours that use the same blocks, trimmed."""
        used = self.in_use(points)
        for run in equal_rows(used):
            yield points[run].trimmed(used[run.start])

    def used(self, theta: Floats) -> Indices:
        """The blocks that are free, or not zero in some row of `theta`."""
        used = np.zeros(len(self.sizes), dtype=bool)
        used[: self.n_free] = True
        used[self.owners[theta.astype(bool).nonzero()[-1]]] = True
        return used.nonzero()[0]

    def points(self, theta: Floats, deviance: Floats, converged: Mask) -> Points:
        """Dense solutions in stored form."""
        support = self.columns(self.used(theta))
        return Points(support, theta[:, support], deviance, converged)

    def null_point(self) -> Points:
        deviance = np.array([self.null_deviance])
        return self.points(self.null[None], deviance, np.array([True]))
