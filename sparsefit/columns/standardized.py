"""From a Sample to the centred, orthonormal blocks that the solvers take."""

import numpy as np

from sparsefit._indices import starts_of
from sparsefit.columns._dense import Dense
from sparsefit.columns.blocks import compact, find_redundant
from sparsefit.columns.dense import Arrangement, Body
from sparsefit.columns.design import KEPT, Design, describe
from sparsefit.columns.sparse_design import standardize_sparse
from sparsefit.formula.sample import Sample
from sparsefit.tables.limits import check_size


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
    arranged = Arrangement.of(sample, grouped)
    if sample.raw.is_sparse:
        return standardize_sparse(arranged)
    first = int(sample.spec.intercept)
    check_size(*sample.raw.shape)
    Z = np.empty((sample.nobs, first + len(arranged.order)), order="F")
    Z[:, :first] = arranged.root[:, None]
    body = Body.fill(arranged, arranged.order, matrix := Z[:, first:])
    ranks, owner = body.bases.ranks, body.owner
    kept = ranks[0] if KEPT in owner[:1] else 0
    inside, originals = find_redundant(
        Dense(matrix[:, : len(body.order)]),
        body.starts,
        ranks,
        kept,
        arranged.probe,
        body.hashes,
    )
    deficient = np.flatnonzero(ranks < body.bases.widths)
    notes = describe(sample, grouped, body.order, owner, deficient, inside, originals)
    inside[list(originals)] = True
    blocks = np.flatnonzero(~inside)
    compact(matrix, body.starts[blocks], ranks[blocks])

    counts, sources, forward, backward = body.entries(blocks)
    owner = np.concatenate([np.full(first, KEPT), owner[blocks]])
    return Design(
        store=Dense(Z[:, : first + len(counts)]),
        starts=starts_of(np.concatenate([np.ones(first, np.intp), ranks[blocks]])),
        free=owner == KEPT,
        owner=owner,
        root_weights=arranged.root_weights,
        notes=notes,
        intercept=sample.spec.intercept,
        means=body.means,
        root_total=arranged.root_total,
        pointers=starts_of(np.concatenate([np.zeros(first, np.intp), counts])),
        sources=sources,
        forward=forward,
        backward=backward,
    )
