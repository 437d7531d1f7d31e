"""The default's shrinkage of several channels, whose noises may be correlated.

Arrays have the channels first, each divided by its own sigma.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.denoising.noise_level import NoiseLevel
from sparsefit.wavelets.adaptive import Adapted, shrink_band
from sparsefit.wavelets.bands import Band

# Details beyond this many sigma in any channel are signal.
TRIM = 4.0
# Inverting a covariance needs this many independent details for each channel.
LEAST_DETAILS = 4
# The share of the samples at which only some channels may have a gap.
MOST_UNEVEN = 0.05
# Repeated channels, and those that add up to zero, have a direction without noise.
LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Mixing:
    """The `covariance` of the channels' noises, and the `axes`: a row for each
    principal component of the signals, whose noises are independent with variance 1.
    There are none if the covariance is too uncertain to invert."""

    covariance: Floats
    axes: Floats | None


def find_mixing(signals: Floats, noise: NoiseLevel, redundancy: int) -> Mixing:
    """`redundancy` of the noise's details make an independent one."""
    channels, covariance = len(signals), _covariance(noise, redundancy)
    few = noise.clear.all(axis=0).sum() < LEAST_DETAILS * channels * redundancy
    # Where one channel has a gap, its noise says nothing of the others'.
    uneven = (noise.gaps != noise.gaps[0]).any(axis=0).mean() > MOST_UNEVEN
    if few or (uneven and np.triu(covariance, 1).any()):
        return Mixing(covariance, None)
    variances, directions = np.linalg.eigh(covariance)
    whitening = (directions / np.sqrt(variances)).T
    # Differences leave out the slow parts, which are not shrunk.
    lag = max(signals.shape[-1] // 64, 1)
    changes = whitening @ (signals[..., lag:] - signals[..., :-lag]).reshape(
        channels, -1
    )
    _, principal = np.linalg.eigh(changes @ changes.T)
    return Mixing(covariance, principal.T[::-1] @ whitening)


def _covariance(noise: NoiseLevel, redundancy: int) -> Floats:
    """That of the quiet details, or the identity unless they clearly contradict it."""
    from scipy.special import chdtri

    scores, identity = noise.details / noise.sigma[:, None], np.eye(len(noise.sigma))
    scores = scores[:, (noise.clear & (np.abs(scores) < TRIM)).all(axis=0)]
    count, channels = scores.shape[1] / redundancy, len(scores)
    if count < LEAST_DETAILS:
        return identity
    covariance = scores @ scores.T / scores.shape[1]
    spreads = np.sqrt(np.diag(covariance)) + LEAST_VARIANCE
    pairs = (covariance / np.outer(spreads, spreads))[np.triu_indices(channels, 1)]
    chance = chdtri(pairs.size, 0.001) / count
    if pairs @ pairs < chance or np.abs(pairs).max() < 0.1:
        return identity
    return covariance + LEAST_VARIANCE * identity


@dataclass(frozen=True)
class Mixed(Adapted):
    """A shrunken band, and its covariance with the noise: Stein's trace."""

    covariance: float


def shrink_channels(band: Band, mixing: Mixing) -> Mixed:
    """Whichever of three ways to shrink a band has the least SURE."""
    ways = [_together, _apart, _along_axes][: 2 if mixing.axes is None else 3]
    if mixing.axes is not None and len(band.grid) > 1:
        # A picture's colours share their edges, and the comparison would cost most.
        return _along_axes(band, mixing)

    def risk(kept: Mixed) -> float:
        residual = band.inside(band.values - kept.dense(band.values.shape[1]))
        return np.vdot(residual, residual) / band.redundancy + 2 * kept.covariance

    return min((way(band, mixing) for way in ways), key=risk)


def _together(band: Band, mixing: Mixing) -> Mixed:
    """As blocks, for signals that change at the same places."""
    kept = shrink_band(band, 1.0)
    values = band.inside(band.values)[:, band.mask(kept)]
    ratio = kept.lam**2 / (energy := np.einsum("ij,ij->j", values, values))
    along = np.einsum("ij,ij->j", values, mixing.covariance @ values) / energy
    trace = np.sum((1 - ratio) * np.trace(mixing.covariance) + 2 * ratio * along)
    return Mixed(
        kept.positions, kept.values, kept.df, kept.lam, trace / band.redundancy
    )


def _along_axes(band: Band, mixing: Mixing) -> Mixed:
    """Component by component, for a few signals that reach many channels."""
    assert mixing.axes is not None
    values, slopes, lam = _singly(band, mixing.axes @ band.values)
    back = np.linalg.inv(mixing.axes)
    dfs = band.inside(slopes).sum(axis=1) / band.redundancy
    return _sparse(back @ values, dfs.sum(), lam, np.sum(back**2, axis=0) @ dfs)


def _apart(band: Band, mixing: Mixing) -> Mixed:
    """Channel by channel, for unrelated signals.

    What a first pass removes from the other channels predicts this one's noise. A
    second pass shrinks what is left of it, at that lower noise level.
    """
    values, slopes, lam = _singly(band, band.values)
    shared = slopes
    if mixing.axes is not None and np.triu(mixing.covariance, 1).any():
        precision = np.linalg.inv(mixing.covariance)
        scales = 1 / np.sqrt(np.diag(precision))[:, None]
        others = precision * scales**2 - np.eye(len(precision))
        cleaned = band.values + others @ (band.values - values)
        own = np.diag(mixing.covariance)[:, None]
        through = own + (others * mixing.covariance) @ (1 - slopes)
        values, slopes, lam = _singly(band, cleaned / scales)
        values, shared = values * scales, slopes * through
    df, trace = (band.inside(each).sum() / band.redundancy for each in (slopes, shared))
    return _sparse(values, df, lam, trace)


def _singly(band: Band, rows: Floats) -> tuple[Floats, Floats, float]:
    """Each row shrunk by itself, the slopes of that, and the mean threshold."""
    values, slopes = np.zeros((2, *rows.shape))
    lams = []
    for k, row in enumerate(rows):
        kept = shrink_band(replace(band, values=row[None]), 1.0)
        values[k, kept.positions] = kept.values[0]
        at = kept.support
        slopes[k, at] = 1 + (kept.lam / row[at]) ** 2
        lams.append(kept.lam)
    return values, slopes, math.fsum(lams) / len(lams)


def _sparse(values: Floats, df: float, lam: float, covariance: float) -> Mixed:
    positions = np.flatnonzero(values.any(axis=0))
    return Mixed(positions, values[:, positions], df, lam, covariance)
