"""Measuring, tuning and shrinking blocks of Gaussian values with unit variance."""

import math
from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.denoising.method import Method
from sparsefit.penalties.power import subbotin_cutoff, subbotin_lam, subbotin_threshold
from sparsefit.sequences import mirror, sqrt, stein, subbotin
from sparsefit.sequences.blocks import FEW_BLOCKS, Comparison, NullLaw, SortedBlocks
from sparsefit.wavelets.bands import Band

QUT_ALPHA = 0.05
FIXED_RULES = {
    "universal": "universal threshold",
    "qut": "quantile universal threshold",
}


def measure(values: Floats, norm: str) -> tuple[Floats, Floats]:
    """The magnitude and the sum of squares of each column."""
    if len(values) == 1:
        return np.abs(values[0]), np.square(values[0])
    energy = np.einsum("ij,ij->j", values, values)
    return np.sqrt(energy) if norm == "l2" else np.abs(values).min(axis=0), energy


def measure_groups(values: Floats, codes: Indices, norm: str) -> tuple[Floats, Floats]:
    """`measure` for the blocks that `codes` number, on the scale of `NullLaw`."""
    energy, widths = (
        np.asarray(np.bincount(codes, values**2), float),
        np.bincount(codes),
    )
    if norm == "l2":
        return np.sqrt(energy * (widths.mean() / widths)), energy
    least = np.full(widths.size, np.inf)
    np.minimum.at(least, codes, np.abs(values))
    return least, energy


def collect(
    norms: Floats, energy: Floats, widths: Indices | int, norm: str, redundancy: int = 1
) -> SortedBlocks:
    """Sort the blocks, each of which counts for one in `redundancy`."""
    sizes, numbers = np.array([widths]), np.array([norms.size])
    if isinstance(widths, int) and norm == "l2":
        norms = np.sort(norms)
        energy = np.square(norms)
    else:
        order = np.argsort(norms)
        widths = np.broadcast_to(widths, order.shape)[order]
        norms, energy = norms[order], energy[order]
        sizes, numbers = np.unique(widths, return_counts=True)
    counts = np.full(norms.size, 1 / redundancy)
    noise = NullLaw(sizes.astype(float), numbers / redundancy, norm)
    return SortedBlocks(norms, counts, counts * widths, energy / redundancy, noise)


def tune(sample: SortedBlocks, method: Method, total: float) -> Comparison:
    """Choose the parameters. A promise about pure noise holds for `total` blocks."""
    if method.select == "hybrid":
        select, many = ("slic", "at most") if sample.sparse else ("sure", "over")
        choice = _minimise(sample, replace(method, select=select))
        return replace(choice, rule=f"{choice.rule}, as {many} {FEW_BLOCKS} stand out")
    if method.select not in FIXED_RULES:
        return _minimise(sample, method)
    tail = -math.expm1(math.log1p(-QUT_ALPHA) / total)
    if method.name == "sqrt":
        return sqrt.by_qut(sample, tail)
    noise = sample.noise
    cutoff = noise.quantile(tail) if method.select == "qut" else noise.universal(total)
    if method.name == "subbotin":
        choice = subbotin.at_cutoff(sample, cutoff, method.nus)
    else:
        select = "mirror" if method.name == "hard" else "sure"
        choice = _minimise(
            sample, replace(method, select=select, lams=np.array([cutoff]))
        )
    rule = FIXED_RULES[method.select]
    searched = choice.path["lam"].size > 1
    return replace(choice, rule=f"{rule}, nu by SURE" if searched else rule)


def _minimise(sample: SortedBlocks, method: Method) -> Comparison:
    name, select, lams, nus = method.name, method.select, method.lams, method.nus
    if name == "sqrt":
        return sqrt.by_sure(sample, lams)
    if name == "mirror" or select in ("mirror", "cp"):
        return mirror.by_cp(sample, lams, corrected=select != "cp")
    if name == "hard":
        lams = None if lams is None else subbotin_lam(lams, 0)
        choice = subbotin.by_risk(sample, lams, nus, select)
        choice.path["lam"] = subbotin_cutoff(choice.path["lam"], 0)
        del choice.path["nu"]
        return choice
    if select == "auto":
        return stein.by_default(sample)
    if select == "gsure":
        return stein.by_gsure(sample, lams, nus, method.s)
    if select == "sure" and name != "subbotin":
        return stein.by_sure(sample, lams, nus, method.s)
    if name == "sbite":
        return stein.by_slic(sample, lams, nus)
    if select == "slic":
        return subbotin.by_slic(sample, lams, nus)
    return subbotin.by_risk(sample, lams, nus, select)


def cutoff(choice: Comparison, name: str) -> float:
    """The magnitude that a block must exceed to be kept."""
    if name == "subbotin":
        return subbotin_cutoff(choice["lam"], choice["nu"])
    return choice["cutoff" if name == "sqrt" else "lam"]


def shrink_details(
    band: Band, method: Method, shape: tuple[int, ...]
) -> tuple[Indices, Floats, Comparison]:
    """Tune a rule on a band of data of this shape: its `survivors`, and the choice."""
    norms, energy = measure(band.values, method.norm)
    inside = band.inside(norms), band.inside(energy)
    sample = collect(*inside, len(band.values), method.norm, band.redundancy)
    choice = tune(sample, method, math.prod(shape))
    return *survivors(norms, choice, method.name), choice


def factors(norms: Floats, choice: Comparison, name: str) -> Floats:
    """What each block is multiplied by."""
    every = np.zeros(norms.size)
    positions, kept = survivors(norms, choice, name)
    every[positions] = kept
    return every


def survivors(norms: Floats, choice: Comparison, name: str) -> tuple[Indices, Floats]:
    """The blocks that are kept, and the factor that shrinks each."""
    limit = cutoff(choice, name)
    positions = np.flatnonzero(norms > limit)
    norms = norms[positions]
    if name == "subbotin":
        factors = subbotin_threshold(norms, choice["lam"], choice["nu"]) / norms
    elif name == "sbite":
        factors = stein.factors(norms, limit, choice["nu"], choice["s"])
    elif name in ("soft", "sqrt"):
        factors = stein.factors(norms, limit, 1, 1)
    else:
        factors = np.ones(positions.size)
    return positions, factors
