"""The variances of wavelet coefficients, from those of independent samples."""

import itertools
from collections.abc import Iterator

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.wavelets.bands import Band
from sparsefit.wavelets.undecimated import crop, filter_pair, reach, reflect


def undecimated_variances(
    variances: Floats, lowpass: Floats, depth: int
) -> Iterator[Floats]:
    """For each band of `shrink_undecimated`, the filter of the squared wavelet."""
    from scipy import fft

    extended, window = reflect(variances, reach(lowpass, depth))
    channels, *grid = extended.shape
    # Only a full reflection wraps round in earnest; a shorter one may be padded.
    lengths = [
        size if size == 2 * data else fft.next_fast_len(size, real=True)
        for size, data in zip(grid, variances.shape[1:], strict=True)
    ]
    axes = tuple(range(1, extended.ndim))
    spectrum = fft.rfftn(extended, lengths, axes)
    smooth = [np.eye(1, length) for length in lengths]
    for level in range(1, depth + 1):
        pairs = [
            [each.apply(s, level, 1) for each in filter_pair(lowpass)] for s in smooth
        ]
        smooth = [low for low, _ in pairs]
        _, *wavelets = itertools.product(*pairs)
        for *others, last in wavelets:
            product = spectrum * fft.rfft(last**2)
            for axis, factor in enumerate(others, start=1):
                product *= fft.fft(factor[0] ** 2).reshape(
                    -1, *[1] * (len(grid) - axis)
                )
            filtered = fft.irfftn(product, lengths, axes)[:, *map(slice, grid)]
            yield crop(filtered, window, reach(lowpass, level))[0].reshape(channels, -1)


def haar_variances(variances: Floats, band: Band) -> Floats:
    """For a band of the orthonormal Haar transform: the mean under each wavelet."""
    for axis, count in enumerate(band.grid, start=1):
        starts = np.arange(count) * 2**band.level
        sizes = np.diff(starts, append=variances.shape[axis])
        sums = np.add.reduceat(variances, starts, axis)
        variances = sums / sizes.reshape(-1, *[1] * (len(band.grid) - axis))
    return variances
