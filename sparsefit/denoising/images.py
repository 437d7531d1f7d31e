"""The default's second stage on images: Wiener filters guided by a pilot estimate.

Arrays have the channels first, and the noise is independent with variance 1. A Wiener
filter multiplies each coefficient by e/(e + 1), where e is the pilot's, squared.
"""

import itertools
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import Workers
from sparsefit.wavelets.bands import EVERY, Band, Kept
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import shrink_undecimated

# Tiles bound the memory. Their margins hold what a filter reads around a pixel.
TILE, MARGIN, MOST_LEVELS = 320, 32, 5
# Every STRIDE pixels, a patch is grouped with those most like it within RADIUS.
STRIDE, RADIUS, GROUP = 4, 10, 16
PATCH = 2 * STRIDE
# Groups that are filtered at once, few enough to stay in the cache.
BATCH = 64
# The groups' share of the estimate, beside Haar's.
GROUP_SHARE = 0.7

Singles = NDArray[np.float32]


def refine(images: Floats, pilot: Floats, depth: int, workers: Workers) -> Floats:
    """A better estimate than `pilot`, whose first channel should show the most."""
    spans = (
        itertools.starmap(slice, itertools.pairwise(_edges(side)))
        for side in images.shape[1:]
    )
    tiles = list(itertools.product(*spans))
    task = partial(_refine_tile, images, pilot, min(depth, MOST_LEVELS))
    estimate = np.empty(images.shape)
    for tile, values in zip(tiles, workers.map(task, tiles, "Tiles"), strict=True):
        estimate[:, *tile] = values
    return estimate


def _edges(side: int) -> list[int]:
    count = -(-side // TILE)
    return [side * k // count for k in range(count + 1)]


def _refine_tile(
    images: Floats, pilot: Floats, depth: int, tile: tuple[slice, ...]
) -> Floats:
    read = [slice(max(each.start - MARGIN, 0), each.stop + MARGIN) for each in tile]
    images, pilot = images[:, *read], pilot[:, *read]
    estimate = np.array(list(map(partial(_haar_wiener, depth), images, pilot)))
    if min(images.shape[1:]) >= 2 * PATCH:
        whole = [(0, 0), *((0, -side % STRIDE) for side in images.shape[1:])]
        images, estimate = (np.pad(a, whole, "symmetric") for a in (images, estimate))
        groups = _match_patches(estimate[0])
        for image, guide in zip(images, estimate, strict=True):
            guide += GROUP_SHARE * _group_correction(image, guide, groups)
    own = (
        slice(each.start - wide.start, each.stop - wide.start)
        for each, wide in zip(tile, read, strict=True)
    )
    return estimate[:, *own]


def _haar_wiener(depth: int, image: Floats, pilot: Floats) -> Floats:
    def rule(band: Band) -> Kept:
        energy = np.square(band.values[1])
        values = band.values * (energy / (energy + 1))
        return Kept(EVERY, values, 0.0)

    pair = np.array([image, pilot])
    return shrink_undecimated(pair, get_filters("haar").low, depth, rule)[0][0]


def _match_patches(pilot: Floats) -> Indices:
    """A row per group: the flat positions of its patches' corners, nearest first."""
    starts = [np.arange(0, side - PATCH + 1, STRIDE) for side in pilot.shape]
    # A product with this adds up the columns of each patch.
    across = np.float32((np.arange(pilot.shape[1])[:, None] - starts[1]) // PATCH == 0)
    centred = _single(pilot)
    beyond = np.pad(centred, RADIUS, constant_values=1e15)

    def distance(moved: Singles) -> Singles:
        strips = (moved - centred).reshape(-1, STRIDE, pilot.shape[1])
        sums = np.einsum("ijk,ijk->ik", strips, strips) @ across
        return (sums[:-1] + sums[1:]).ravel()

    shifts = sliding_window_view(beyond, pilot.shape)
    distances = np.array([distance(each) for row in shifts for each in row]).T.copy()
    distances[:, distances.shape[1] // 2] = -1
    nearest = np.argpartition(distances, GROUP)[:, :GROUP]
    order = np.argsort(np.take_along_axis(distances, nearest, 1))
    moves = np.arange(-RADIUS, RADIUS + 1)
    corners, offsets = _flat(starts[0], starts[1], pilot), _flat(moves, moves, pilot)
    return corners[:, None] + offsets[np.take_along_axis(nearest, order, 1)]


def _flat(rows: Indices, columns: Indices, image: Floats) -> Indices:
    return np.add.outer(rows * image.shape[1], columns).ravel()


def _group_correction(image: Floats, pilot: Floats, groups: Indices) -> Floats:
    """What the collaborative Wiener filter of Dabov and others adds to the pilot.

    Each group is filtered in its 3-D cosine transform, and the patches are averaged
    with weights inverse to the noise left in them.
    """
    within, between = np.kron(_cosines(PATCH), _cosines(PATCH)), _cosines(GROUP)
    taper = np.kaiser(PATCH, 2)
    tapered = within.T * np.float32(np.outer(taper, taper).reshape(-1, 1))
    pixels = _flat(np.arange(PATCH), np.arange(PATCH), image)
    residuals, guides = np.float32(image - pilot), _single(pilot)
    sums, weights = np.zeros(image.size), np.empty(len(groups), np.float32)
    for start in range(0, len(groups), BATCH):
        batch = slice(start, start + BATCH)
        first = groups[batch].min()
        places = groups[batch].T[..., None] + (pixels - first)
        guide, residual = (
            _transform(each.ravel()[first:].take(places), between, within)
            for each in (guides, residuals)
        )
        losses = 1 / (1 + np.square(guide))
        losses[0, :, 0] = 0  # A group's mean is not shrunk.
        gains = 1 - losses
        weights[batch] = 1 / np.einsum("ijk,ijk->j", gains, gains)
        change = (gains * residual - losses * guide) * weights[batch, None]
        part = np.bincount(
            places.ravel(), _transform(change, between.T, tapered).ravel()
        )
        sums[first : first + part.size] += part
    corners = np.bincount(groups.ravel(), weights.repeat(GROUP), image.size)
    totals = np.asarray(corners, float).reshape(image.shape)
    for axis in range(2):
        totals = np.tensordot(
            taper, [np.roll(totals, k, axis) for k in range(PATCH)], 1
        )
    return sums.reshape(image.shape) / totals


def _single(pilot: Floats) -> Singles:
    """Single precision is twice as fast, and enough for a correction to the pilot."""
    return (pilot - pilot.mean()).astype(np.float32)


def _transform(groups: Singles, between: Singles, within: Singles) -> Singles:
    """Along the first and last axes of an array of patches by groups by pixels."""
    half = between @ groups.reshape(GROUP, -1)
    return (half.reshape(-1, PATCH**2) @ within.T).reshape(groups.shape)


def _cosines(size: int) -> Singles:
    """The orthonormal discrete cosine transform."""
    rows = np.cos(np.outer(np.arange(size), np.arange(size) + 0.5) * np.pi / size)
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
