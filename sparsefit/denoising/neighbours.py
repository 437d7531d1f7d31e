"""Smooth James-Stein thresholding of blocks of neighbouring details: Cai's case of
SBITE. The details have unit variance, and a block takes in all of their channels."""

import math

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit.denoising import shrink
from sparsefit.denoising.method import Method
from sparsefit.sequences.blocks import Comparison
from sparsefit.wavelets.bands import Band


def block_side(shape: tuple[int, ...]) -> int:
    """The side of a block of about log n details."""
    return max(round(math.log(math.prod(shape)) ** (1 / len(shape))), 1)


def shrink_blocks(
    band: Band, method: Method, shape: tuple[int, ...]
) -> tuple[Indices, Floats, Comparison]:
    """The details that are kept, the factor of each, and how the rule was tuned."""
    by = _abutting if band.redundancy == 1 else _sliding
    factors, choice = by(band, method, block_side(shape), math.prod(shape))
    positions = np.flatnonzero(factors)
    return positions, factors[positions], choice


def _abutting(
    band: Band, method: Method, side: int, size: int
) -> tuple[Floats, Comparison]:
    """Blocks tile the band, and the last along each axis may be short."""
    places = np.indices(band.grid).reshape(len(band.grid), -1) // side
    codes = np.ravel_multi_index(tuple(places), tuple(places.max(axis=1) + 1))
    repeated = np.tile(codes, len(band.values))
    norms, energy = shrink.measure_groups(band.values.ravel(), repeated, "l2")
    sample = shrink.collect(norms, energy, np.bincount(repeated), "l2")
    choice = shrink.tune(sample, method, size * norms.size / codes.size)
    return shrink.factors(norms, choice, method.name)[codes], choice


def _sliding(
    band: Band, method: Method, side: int, size: int
) -> tuple[Floats, Comparison]:
    """The mean over every shift of the blocks, whose details are 2^level apart."""
    stride = 2**band.level
    sides = [max(min(side, (w.stop - w.start) // stride), 1) for w in band.window]
    count = math.prod(sides)

    def add_up(values: Floats, step: int) -> Floats:
        values = values.reshape(band.grid)
        for axis, length in enumerate(sides):
            moves = step * (np.arange(length) - length // 2)
            values = np.sum([np.roll(values, move, axis) for move in moves], axis=0)
        return values.ravel()

    energy = add_up(band.energy(), stride)
    norms, width = np.sqrt(energy), count * len(band.values)
    inside = band.inside(norms), band.inside(energy)
    sample = shrink.collect(*inside, width, "l2", band.redundancy * count)
    choice = shrink.tune(sample, method, size / count)
    return add_up(shrink.factors(norms, choice, method.name), -stride) / count, choice
