"""A model matrix in centred, orthonormal blocks, and the way back to its own scale."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import distinct, spans, starts_of
from sparsefit._wording import listed, shown
from sparsefit.columns._store import Columns
from sparsefit.formula.sample import Sample

KEPT = -1


@dataclass(frozen=True, eq=False)
class Design:
    """A weighted model matrix in orthonormal blocks.

    Attributes
    ----------
    store
        Z, with the rows multiplied by `root_weights`. An intercept is
        column 0 and block 0, and then all other columns are orthogonal to it.
    starts
        Block j is ``Z[:, starts[j]:starts[j + 1]]``.
    free
        Marks the blocks without a penalty: the intercept, then one for all kept terms.
    owner
        Each block's group, or its raw column if not grouped, and -1 if it is free.
    intercept
        Whether column 0 is the intercept.
    means
        What was subtracted from each raw column.
    root_total
        The root of the sum of the weights, which is the norm of the raw intercept.
    pointers, sources, forward, backward
        Two sparse matrices of one pattern, by columns. Column k of Z combines the
        centred raw columns ``sources[pointers[k]:pointers[k + 1]]`` with the weights in
        `forward`. Those in `backward` give its coefficient from theirs.
    """

    store: Columns
    starts: Indices
    free: Mask
    owner: Indices
    root_weights: Floats | None
    notes: tuple[str, ...]
    intercept: bool
    means: Floats
    root_total: float
    pointers: Indices
    sources: Indices
    forward: Floats
    backward: Floats

    def entries(self, blocks: Indices) -> Indices:
        """Where each block's first raw column stands in `sources`."""
        return self.pointers[self.starts[blocks]]

    def to_params(
        self, support: Indices, theta: Floats
    ) -> tuple[Indices, Floats, Floats]:
        """Raw columns, their coefficients and the intercepts, for each row of `theta`.

        `theta` has the coefficients of the columns `support` of Z, which are sorted and
        make whole blocks.
        """
        support, theta = np.asarray(support, dtype=np.intp), np.asarray(theta, float)
        counts = self.pointers[support + 1] - self.pointers[support]
        entries = spans(self.pointers[support], counts)
        columns = distinct(self.sources[entries])
        places = columns.searchsorted(self.sources[entries])
        if counts.max(initial=0) <= 1:
            order = np.argsort(places)
            beta = theta.take(np.flatnonzero(counts)[order], axis=-1)
            beta *= self.forward[entries[order]]
            beta += 0.0  # A zero times a negative weight would print as -0.
        else:
            parts = self.forward[entries], places, starts_of(counts)
            beta = (csc_array(parts, shape=(len(columns), len(support))) @ theta.T).T
        intercept = 0.0 - beta @ self.means[columns] * self.intercept
        if self.intercept and support.size and support[0] == 0:
            intercept += theta[..., 0] / self.root_total
        return columns, beta, intercept

    def from_params(self, columns: Indices, beta: Floats, intercept: float) -> Floats:
        """The coefficients of all columns of Z, from those of some raw columns.

        A raw column that was left out as a duplicate counts only through its mean.
        """
        raw = np.zeros(len(self.means))
        raw[np.asarray(columns, dtype=np.intp)] = np.ravel(beta)
        width = len(self.pointers) - 1
        targets = np.repeat(np.arange(width), np.diff(self.pointers))
        shares = self.backward * raw[self.sources]
        theta = np.bincount(targets, shares, width).astype(np.float64)
        if self.intercept:
            theta[0] = (np.ravel(intercept)[0] + raw @ self.means) * self.root_total
        return theta


def describe(
    sample: Sample,
    grouped: bool,
    varying: Indices,
    owner: Indices,
    deficient: Indices,
    inside: Mask,
    originals: dict[int, int],
) -> tuple[str, ...]:
    """The notes on the columns that are not `varying`, and on redundant blocks."""
    columns = sample.spec.columns
    labels = sample.group_names if grouped else columns

    def names(blocks: Indices) -> str:
        return listed([labels[each] for each in owner[blocks]])

    notes = []
    if len(varying) < len(columns):
        constant = np.delete(np.arange(len(columns)), varying)
        found = listed([columns[each] for each in constant])
        notes.append(f"Left out as constant: {found}.")
    if inside.any():
        found = names(np.flatnonzero(inside))
        notes.append(f"Left out as combinations of the kept terms: {found}.")
    if originals:
        pairs = [
            f"{shown(labels[owner[copy]])} of {shown(labels[owner[originals[copy]]])}"
            for copy in sorted(originals)[:5]
        ]
        more = f" and {len(originals) - 5:,} more" if len(originals) > 5 else ""
        notes.append(f"Left out as duplicates: {', '.join(pairs)}{more}.")
    if (owner[deficient] == KEPT).any():
        notes.append("The kept terms are collinear, so they share their coefficients.")
    if (deficient := deficient[owner[deficient] != KEPT]).size:
        notes.append(f"Rank-deficient, and reduced to their rank: {names(deficient)}.")
    return tuple(notes)
