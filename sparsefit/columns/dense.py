"""Dense columns, centred and made orthonormal by blocks in place."""

from dataclasses import dataclass

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._indices import run_starts, spans
from sparsefit._threads import split
from sparsefit.columns.blocks import Bases, orthonormalise
from sparsefit.columns.design import KEPT
from sparsefit.formula.sample import Sample
from sparsefit.tables import _columns
from sparsefit.tables.matrix import RawMatrix


@dataclass(frozen=True, eq=False)
class Arrangement:
    """What a sample's design is made from.

    `root` has the roots of the weights over their norm, `root_total`. `owners` has each
    raw column's block, and `order` lists the columns by block, the kept ones first.
    Products with the random `probe` tell blocks apart.
    """

    sample: Sample
    grouped: bool
    root_weights: Floats | None
    root: Floats
    root_total: float
    owners: Indices
    order: Indices
    probe: Floats

    @classmethod
    def of(cls, sample: Sample, grouped: bool) -> "Arrangement":
        spec, nobs = sample.spec, sample.nobs
        if not nobs:
            raise ValueError("There are no rows to fit.")
        roots = None if sample.weights is None else np.sqrt(sample.weights)
        root = np.ones(nobs) if roots is None else roots / roots.max()
        total = float(np.linalg.norm(root))
        root /= total
        total *= 1.0 if roots is None else roots.max()

        term_widths = np.diff(spec.starts)
        owners = np.arange(len(spec.columns))
        if grouped:
            owners = np.repeat(sample.group_of, term_widths)
        owners[np.repeat(sample.kept, term_widths)] = KEPT
        order = np.argsort(owners, kind="stable")
        probe = np.random.default_rng(0).uniform(-1, 1, nobs)
        return cls(sample, grouped, roots, root, total, owners, order, probe)


@dataclass(frozen=True, eq=False)
class Body:
    """Block j's basis starts at column ``starts[j]`` of the matrix that was filled.

    `order` lists the raw columns that vary, with their `norms` once centred. `means` is
    by raw column, and `hashes` has the matrix's products with the probe.
    """

    order: Indices
    norms: Floats
    means: Floats
    starts: Indices
    owner: Indices
    bases: Bases
    hashes: Floats

    @classmethod
    def fill(cls, arranged: Arrangement, order: Indices, matrix: Floats) -> "Body":
        """From the raw columns in `order`, which is part of the whole order."""
        raw, centre = arranged.sample.raw.select(order), arranged.sample.has_constant
        if raw.sparse.any():
            raw = RawMatrix.of(raw.to_array(matrix))
        moments, given = np.zeros((len(order), 4)), (arranged.root, arranged.probe)

        def gather(part: slice) -> None:
            _columns.gather_standardised(
                raw.layout[part],
                raw.rows,
                *given,
                centre,
                matrix[:, part],
                moments[part],
            )

        split(gather, len(order), len(matrix))
        means = np.zeros(len(arranged.order))
        means[order] = moments[:, 0]
        order = order[varies := moments[:, 1] > 0]
        _columns.compact(matrix, np.flatnonzero(varies))
        _, deviations, noise, hashes = moments.T.compress(varies, axis=1)
        starts = run_starts(arranged.owners[order])
        bases = orthonormalise(
            matrix, np.diff(starts, append=len(order)), noise, hashes
        )
        norms, owner = deviations * arranged.root_total, arranged.owners[order[starts]]
        return cls(order, norms, means, starts, owner, bases, hashes)

    def entries(self, blocks: Indices) -> tuple[Indices, Indices, Floats, Floats]:
        """Each column's count of sources in these blocks, and a `Design`'s entries."""
        bases = self.bases
        ranks, widths = bases.ranks[blocks], bases.widths[blocks]
        counts = np.repeat(widths, ranks)
        members = spans(np.repeat(self.starts[blocks], ranks), counts)
        entries, norms = (
            spans(bases.offsets[blocks], widths * ranks),
            self.norms[members],
        )
        forward, backward = bases.forward[entries], bases.backward[entries]
        return counts, self.order[members], forward / norms, backward * norms
