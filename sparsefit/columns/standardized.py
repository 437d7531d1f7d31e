"""From a Sample to the centred, orthonormal blocks that the solvers take, and back."""

from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._wording import listed, shown
from sparsefit.columns.blocks import Bases, compact, find_redundant, orthonormalise
from sparsefit.formula.sample import Sample
from sparsefit.tables import _columns
from sparsefit.tables.matrix import spans, starts_of

KEPT = -1


@dataclass(frozen=True, eq=False)
class Design:
    """A weighted model matrix in orthonormal blocks.

    Attributes
    ----------
    Z
        In column order, with the rows multiplied by `root_weights`. An intercept is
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

    Z: Floats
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
        columns, places = np.unique(self.sources[entries], return_inverse=True)
        if counts.max(initial=0) <= 1:
            order = np.argsort(places)
            beta = (
                theta[..., np.flatnonzero(counts)[order]] * self.forward[entries[order]]
            )
            beta += 0.0  # A zero times a negative weight would print as -0.
        else:
            from scipy.sparse import csc_array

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
        width = self.Z.shape[1]
        targets = np.repeat(np.arange(width), np.diff(self.pointers))
        shares = self.backward * raw[self.sources]
        theta = np.bincount(targets, shares, width).astype(np.float64)
        if self.intercept:
            theta[0] = (np.ravel(intercept)[0] + raw @ self.means) * self.root_total
        return theta


def standardize(sample: Sample, grouped: bool) -> Design:
    """Centre and weight the model matrix, and orthonormalise each group or column.

    Examples
    --------
    >>> from sparsefit.formula import build_sample
    >>> data = {"y": [1, 2, 4, 3, 5], "x": [1, 2, 4, 8, 9], "g": list("abcab")}
    >>> design = standardize(build_sample("y ~ x + g", data), grouped=True)
    >>> design.starts.tolist(), design.owner.tolist()
    ([0, 1, 2, 4], [-1, 0, 1])
    """
    spec, nobs = sample.spec, sample.nobs
    if not nobs:
        raise ValueError("There are no rows to fit.")
    root_weights = None if sample.weights is None else np.sqrt(sample.weights)
    root = np.ones(nobs) if root_weights is None else root_weights / root_weights.max()
    root_total = float(np.linalg.norm(root))
    root /= root_total
    root_total *= 1.0 if root_weights is None else root_weights.max()

    # Raw columns in the order of their blocks, the kept ones first.
    term_widths = np.diff(spec.starts)
    owners = np.arange(len(spec.columns))
    if grouped:
        owners = np.repeat(sample.group_of, term_widths)
    owners[np.repeat(sample.kept, term_widths)] = KEPT
    order = np.argsort(owners, kind="stable")

    first = int(spec.intercept)
    Z = np.empty((nobs, first + len(order)), order="F")
    Z[:, :first] = root[:, None]
    body, raw = Z[:, first:], sample.raw.select(order)
    probe = np.random.default_rng(0).uniform(-1, 1, nobs)
    moments = _columns.gather_standardised(
        raw.layout, raw.rows, root, probe, sample.has_constant, body
    )
    means = np.empty(len(order))
    means[order] = moments[:, 0]
    varies = moments[:, 1] > 0
    constant, order = np.sort(order[~varies]), order[varies]
    _, deviations, noise, hashes = moments.T.compress(varies, axis=1)

    starts = np.flatnonzero(np.diff(owners[order], prepend=KEPT - 1))
    owner, widths = owners[order[starts]], np.diff(starts, append=len(order))
    bases = orthonormalise(body, widths, noise, hashes)
    inside, originals = _find_redundant(body, starts, bases.ranks, owner, hashes, probe)
    notes = _notes(sample, grouped, constant, owner, bases, inside, originals)
    inside[list(originals)] = True
    blocks = np.flatnonzero(~inside)
    ranks, widths = bases.ranks[blocks], widths[blocks]
    compact(body, starts[blocks], ranks)

    counts = np.repeat(widths, ranks)
    members = spans(np.repeat(starts[blocks], ranks), counts)
    entries = spans(bases.offsets[blocks], widths * ranks)
    norms = deviations[members] * root_total
    owner = np.concatenate([np.full(first, KEPT), owner[blocks]])
    return Design(
        Z=Z[:, : first + len(counts)],
        starts=starts_of(np.concatenate([np.ones(first, np.intp), ranks])),
        free=owner == KEPT,
        owner=owner,
        root_weights=root_weights,
        notes=notes,
        intercept=spec.intercept,
        means=means,
        root_total=root_total,
        pointers=starts_of(np.concatenate([np.zeros(first, np.intp), counts])),
        sources=order[members],
        forward=bases.forward[entries] / norms,
        backward=bases.backward[entries] * norms,
    )


def _find_redundant(
    body: Floats,
    starts: Indices,
    ranks: Indices,
    owner: Indices,
    hashes: Floats,
    probe: Floats,
) -> tuple[Mask, dict[int, int]]:
    """The penalised blocks that add nothing to the kept terms or an earlier block."""
    if not (owner[:1] == KEPT).any():
        return find_redundant(body, starts, ranks, hashes, body[:, :0])
    kept = body[:, : ranks[0]]
    hashes = (probe - kept @ (probe @ kept)) @ body[:, : len(hashes)]
    inside, originals = find_redundant(body, starts, ranks, hashes, kept)
    inside[0] = False
    return inside, originals


def _notes(
    sample: Sample,
    grouped: bool,
    constant: Indices,
    owner: Indices,
    bases: Bases,
    inside: Mask,
    originals: dict[int, int],
) -> tuple[str, ...]:
    columns = sample.spec.columns
    labels = sample.group_names if grouped else columns

    def names(blocks: Indices) -> str:
        return listed([labels[each] for each in owner[blocks]])

    notes = []
    if constant.size:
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
    deficient = np.flatnonzero(bases.ranks < bases.widths)
    if (owner[deficient] == KEPT).any():
        notes.append("The kept terms are collinear, so they share their coefficients.")
    if (deficient := deficient[owner[deficient] != KEPT]).size:
        notes.append(f"Rank-deficient, and reduced to their rank: {names(deficient)}.")
    return tuple(notes)
