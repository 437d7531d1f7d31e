"""What the rules for a sequence share: its sorted magnitudes, their law under pure
noise, and the search over thresholds. All of it is in units of sigma.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats

# Columns of a path: lam, nu, s, n_selected, df, deviance, criterion.
Table = dict[str, Floats]

NORMAL_QUARTILE = 0.6744897501960817
TRIM_ROUNDS = 8
MOST_UNBINNED = 256
MOST_KNOTS = 4096
# Bin edges and candidate thresholds are 2 sinh(k STEP): 0.02 apart near 0, then 1%.
STEP = 0.01
COARSE = 4
# SURE is mostly noise when no more blocks than this stand out.
FEW_BLOCKS = 10


def mad(values: Floats) -> Floats:
    """The median absolute deviation along the last axis, scaled to estimate sigma."""
    deviations = np.array(values, float)
    deviations -= median(deviations)[..., None]
    return median(np.abs(deviations, out=deviations)) / NORMAL_QUARTILE


def median(values: Floats) -> Floats:
    """Along the last axis, which it reorders. NumPy's is several times slower."""
    half = values.shape[-1] // 2
    values.partition(half)
    lower = values[..., : values.shape[-1] - half].max(axis=-1)
    return (lower + values[..., half]) / 2


def trimmed_mad(values: Floats) -> float:
    """Sigma from the values within two sigma of the median, found from below.

    Unlike `mad` it stays near the truth when half of the values are signal.
    """
    deviations = np.sort(np.abs(values - np.median(values)))
    # The divisors are the same quantiles of a standard normal's absolute value.
    sigma = deviations[deviations.size // 4] / 0.31864
    for _ in range(TRIM_ROUNDS):
        inside = np.searchsorted(deviations, 2 * sigma, side="right")
        sigma = deviations[inside // 2] / 0.63911
    return float(sigma)


@dataclass(frozen=True)
class NullLaw:
    """The law of the magnitudes of `counts[i]` blocks of `widths[i]` standard normals.

    A magnitude is the least absolute value for ``norm="min"``. Otherwise it is the
    Euclidean norm, over the root of the block's width relative to the mean width.
    """

    widths: Floats
    counts: Floats
    norm: str

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    @property
    def width(self) -> float:
        return float(self.counts @ self.widths) / self.size

    @property
    def once(self) -> float:
        """The magnitude that one of the blocks is expected to exceed."""
        return self.quantile(1 / max(self.size, 1))

    def quantile(self, tail: float) -> float:
        """The magnitude that a share `tail` of the blocks is expected to exceed."""
        from scipy.special import chdtrc, chdtri

        widths, least = self.widths, self.norm == "min"
        scales = widths / self.width
        each = (
            chdtri(1, tail ** (1 / widths)) if least else chdtri(widths, tail) / scales
        )
        if np.ptp(each) < 1e-9:
            return math.sqrt(each[0])
        from scipy.optimize import brentq

        def excess(square: float) -> float:
            above = (
                chdtrc(1, square) ** widths
                if least
                else chdtrc(widths, square * scales)
            )
            return float(self.counts @ above) / self.size - tail

        return math.sqrt(brentq(excess, each.min(), each.max()))

    def universal(self, size: float) -> float:
        """The universal threshold for `size` blocks.

        For Euclidean norms it is the quantile that equation 20 of the SBITE paper
        approximates, which that equation misses badly when blocks are wide.
        """
        log_size = math.log(max(size, 1))
        if self.widths.max() == 1 or (self.norm == "min" and self.widths.size == 1):
            return math.sqrt(2 * log_size / self.width)
        return self.quantile(1 / (size * max(log_size, 1)))


@dataclass(frozen=True)
class SortedBlocks:
    """Blocks in order of magnitude, or bins of them, with each one's totals.

    An entry stands for `counts` blocks, with `widths` coefficients whose squares add up
    to `energy`. In an undecimated transform a block counts for less than one.
    """

    norms: Floats
    counts: Floats
    widths: Floats
    energy: Floats
    noise: NullLaw

    @property
    def sparse(self) -> bool:
        """Whether too few blocks stand out from the noise for SURE to be trusted."""
        return bool(self.above(self.noise.once).counts.sum() <= FEW_BLOCKS)

    def binned(self) -> "SortedBlocks":
        """At most a few hundred entries, none straddling a point of `ladder`."""
        if self.norms.size <= MOST_UNBINNED:
            return self
        ends = np.searchsorted(self.norms, ladder(self.norms[-1]), side="right")
        starts = np.unique(np.append(0, ends[ends < self.norms.size]))
        sums, counts, widths, energy = (
            np.add.reduceat(each, starts)
            for each in (self.norms, self.counts, self.widths, self.energy)
        )
        norms = sums / np.diff(starts, append=self.norms.size)
        return replace(self, norms=norms, counts=counts, widths=widths, energy=energy)

    def above(self, cutoff: float) -> "SortedBlocks":
        """The entries that exceed a threshold."""
        part = slice(np.searchsorted(self.norms, cutoff, side="right"), None)
        columns = self.norms, self.counts, self.widths, self.energy
        norms, counts, widths, energy = (each[part] for each in columns)
        return SortedBlocks(norms, counts, widths, energy, self.noise)

    def sum_above(self, values: Floats, cutoffs: Floats) -> Floats:
        """For each cutoff, the sum of `values` over the entries that exceed it."""
        sums = np.append(0, np.cumsum(values[::-1]))
        return sums[self.norms.size - np.searchsorted(self.norms, cutoffs, "right")]

    def sum_below(self, values: Floats, cutoffs: Floats) -> Floats:
        """The same over the other entries, which a huge one above cannot blur."""
        sums = np.append(0, np.cumsum(values))
        return sums[np.searchsorted(self.norms, cutoffs, "right")]

    def knots(self) -> Floats:
        """Where the selection changes, from the top; thinned if there are very many."""
        norms, half = self.norms, MOST_KNOTS // 2
        if norms.size > MOST_KNOTS:
            spread = np.linspace(0, norms.size - half, half).astype(int)
            norms = np.append(norms[spread], norms[-half:])
        return np.unique(np.append(norms, 0))[::-1]


def ladder(top: float) -> Floats:
    """Finely spaced magnitudes from 0 to just beyond `top`."""
    return 2 * np.sinh(STEP * np.arange(math.asinh(top / 2) // STEP + 2))


@dataclass(frozen=True)
class Comparison:
    """The candidates that a rule compared, the one it took, and its name for itself."""

    path: Table
    row: int
    rule: str
    converged: bool = True

    @classmethod
    def best(cls, path: Table, rule: str) -> "Comparison":
        return cls(path, int(np.argmin(path["criterion"])), rule)

    def __getitem__(self, column: str) -> float:
        """A value of the chosen row; NaN if the method has no such parameter."""
        return float(self.path[column][self.row]) if column in self.path else math.nan


def table(**columns: Floats | float) -> Table:
    """Columns of one length, with numbers repeated."""
    shape = np.shape(columns["lam"])
    return {name: np.full(shape, values, float) for name, values in columns.items()}


def stack(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}


Score = Callable[[SortedBlocks, Floats, float], Table]


def compare(
    score: Score, sample: SortedBlocks, grids: Sequence[tuple[float, Floats]]
) -> Table:
    """Score each nu's own values of lam, a bounded number of them at a time."""
    step = max(2**20 // sample.norms.size, 1)
    return stack(
        [
            score(sample, lams[start : start + step], nu)
            for nu, lams in grids
            for start in range(0, lams.size, step)
        ]
    )


def search(
    score: Score, sample: SortedBlocks, nus: Floats, top: float, rule: str
) -> Comparison:
    """Minimise over thresholds up to `top`: coarsely, then finely around the best."""
    cutoffs = ladder(top)
    cutoffs = np.append(top, cutoffs[cutoffs < top][::-1])
    coarse = np.union1d(np.arange(0, cutoffs.size, COARSE), cutoffs.size - 1)
    bins = sample.binned()
    path = compare(score, bins, [(nu, cutoffs[coarse]) for nu in nus])
    which, place = divmod(int(np.argmin(path["criterion"])), coarse.size)
    near = np.flatnonzero(np.abs(np.arange(cutoffs.size) - coarse[place]) < COARSE)
    steps = np.union1d(coarse, near)
    finer = score(bins, cutoffs[steps], nus[which])
    best = int(np.argmin(finer["criterion"]))
    for name, exact in score(sample, cutoffs[steps][[best]], nus[which]).items():
        finer[name][best] = exact[0]
    start = which * coarse.size
    path = {
        name: np.concatenate([old[:start], finer[name], old[start + coarse.size :]])
        for name, old in path.items()
    }
    return Comparison(path, start + best, rule)
