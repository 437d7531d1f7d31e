"""The noise of one level of a recording, which bursts are measured against.

Details are channels by times, and `overlap` of them make an orthonormal one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparsefit._arrays import Floats, Mask
from sparsefit.denoising.flaws import touching
from sparsefit.denoising.noise_level import RESOLUTION
from sparsefit.sequences.blocks import NORMAL_QUARTILE, median

# Details beyond this many robust standard deviations are left out of the noise level,
# which keeps this share of a normal variance.
TRIM, TRIMMED_VARIANCE = 4.0, 0.99893
BATCHES = 32
# A drifting level is followed in windows of at least this many orthonormal details.
WINDOW = 64
# The order of the autoregression that whitens the noise, and the most rows to fit it.
LAGS, MOST_FITTED = 16, 4096
# Drift is declared beyond this many standard errors.
DRIFT_SCORE = 3.7
# A change of level by this factor within two windows is no drift.
SUDDEN = 1.6


@dataclass(frozen=True)
class Background:
    """The noisy channels' details over their standard deviations, their correlation,
    the degrees of freedom of those estimates, and whether the noise level drifts."""

    scores: Floats
    correlation: Floats
    dof: float
    drifts: bool


def standardise(
    details: Floats, usable: Mask, floors: Floats, overlap: float, drifts: bool
) -> Background | None:
    """Measure the noise at the `usable` times. None if there is none, or too little.

    No channel's level is taken to be below its floor. `drifts` says that drift was
    seen at a finer level, where it shows best.
    """
    if np.count_nonzero(usable) < 2 * BATCHES:
        return None
    details = details - median(details.compress(usable, 1))[:, None]
    scales = np.maximum(_robust_scale(details.compress(usable, 1)), floors)
    if not (live := scales > RESOLUTION).any():
        return None
    scores, floors = details[live] / scales[live, None], (floors / scales)[live, None]
    local, most = scores.compress(usable, 1), math.inf
    if drifts := drifts or _drifts(local):
        levels = _follow(local, np.maximum(floors, RESOLUTION), overlap)
        count, size = levels.shape[1], local.shape[1]
        windows = (usable.cumsum() - 1).clip(0) * count // size
        local, most = local / levels[:, windows[usable]], size / count / overlap
        scores = scores / _loudest_near(levels)[:, windows]

    quiet = local.compress((np.abs(local) < TRIM).all(axis=0), 1)
    if quiet.shape[1] < 2 * BATCHES:
        return None
    covariance = quiet @ quiet.T / (quiet.shape[1] * TRIMMED_VARIANCE)
    least = np.maximum(floors[:, 0] * (not drifts), RESOLUTION) ** 2
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), least))
    spreads = np.sqrt(np.diag(covariance))[:, None]
    # Noise with a narrow band makes batches differ more.
    variation = _batch_means(np.square(quiet / spreads), BATCHES).var(axis=1, ddof=1)
    dof = min(quiet.shape[1] / overlap, 2 * BATCHES / max(variation.mean(), 1e-300))
    scores = scores if drifts else scores / spreads
    correlation = covariance / (spreads * spreads.T)
    return Background(scores, correlation, min(dof, most), drifts)


def flicker_level(signal: Floats, step: float) -> float:
    """The root mean square of a rounded signal's flicker about its local value."""
    if not step:
        return 1.0
    pieces = np.array_split(signal, signal.size // (4 * WINDOW) + 1)
    moves = np.abs(np.concatenate([each - np.median(each) for each in pieces]))
    return math.sqrt(np.mean(np.minimum(moves, step) ** 2)) or step


def rounding_floors(
    details: Floats, steps: Floats, flicker: Floats, level: int
) -> Floats:
    """The level of normal noise with half a step's spread and the flicker's spectrum.

    However rare the flickers are, their tails are no heavier (Hoeffding's lemma).
    """
    if not steps.any():
        return steps
    reachable = np.minimum(np.abs(details), steps[:, None] * 2 ** (level / 2))
    gains = np.sqrt(np.mean(reachable**2, axis=1)) / flicker
    return steps / 2 * np.maximum(gains, 1)


def shocks(signal: Floats, skipped: Mask, drifts: bool) -> Floats:
    """The errors of predicting the noise from its past, over their standard deviation.

    Heavy tails show best in these, as a wavelet averages several of them.
    """
    rows = np.flatnonzero(~touching(skipped, 0, LAGS)[:-LAGS])
    if rows.size < 2 * WINDOW:
        return np.empty(0)
    lagged = sliding_window_view(signal, LAGS + 1)[
        rows[:: rows.size // MOST_FITTED + 1]
    ]
    lagged = lagged - lagged.mean(axis=0)
    weights = np.linalg.lstsq(lagged[:, :-1], lagged[:, -1], rcond=RESOLUTION)[0]
    errors = np.correlate(signal, np.append(-weights, 1))[rows]
    errors -= errors.mean()
    if errors.std() <= RESOLUTION:
        return np.empty(0)
    if drifts:
        levels = _follow(errors[None], np.full((1, 1), RESOLUTION), 2)[0]
        # Coarse levels cannot follow a sudden change, which must show as heavy tails.
        if np.all(np.abs(np.log(levels[2:] / levels[:-2])) < math.log(SUDDEN)):
            errors /= levels[np.arange(rows.size) * levels.size // rows.size]
    return errors / errors.std()


def _robust_scale(details: Floats) -> Floats:
    return median(np.abs(details)) / NORMAL_QUARTILE


def _batch_means(values: Floats, count: int) -> Floats:
    size = values.shape[1] // count
    return values[:, : size * count].reshape(-1, count, size).mean(axis=2)


def _drifts(scores: Floats) -> bool:
    """Whether, in some channel, loud batches follow loud ones or gather at one end.

    Ranks make the test blind to the size of the few batches that hold bursts.
    """
    power = np.minimum(np.square(scores), TRIM**2)
    count = min(4 * BATCHES, scores.shape[1] // 32)
    if count < BATCHES:
        return False
    ranks = _batch_means(power, count).argsort(axis=1).argsort(axis=1) - (count - 1) / 2
    serial = np.sum(ranks[:, 1:] * ranks[:, :-1], axis=1)
    trend = ranks @ np.sort(ranks[0])
    shared = np.array([serial.sum(), abs(trend.sum())]) / math.sqrt(len(ranks))
    correlation = max(*shared, *serial, *np.abs(trend)) / np.sum(ranks[0] ** 2)
    return bool(correlation * math.sqrt(count) > DRIFT_SCORE)


def _follow(scores: Floats, floors: Floats, overlap: float) -> Floats:
    """The noise level in each of some equal windows."""
    count = int(np.clip(scores.shape[1] / overlap // WINDOW, 2, BATCHES))
    size = scores.shape[1] // count
    windows = scores[:, : size * count].reshape(-1, count, size)
    limits = TRIM * np.maximum(_robust_scale(windows), floors)[..., None]
    power = np.mean(windows**2, axis=2, where=np.abs(windows) < limits)
    return np.maximum(np.sqrt(power / TRIMMED_VARIANCE), floors)


def _loudest_near(levels: Floats) -> Floats:
    """The highest of each window's level and its neighbours', which allows for a step.
    Beyond the ends a trend is taken to go on for half a window."""
    ends = levels[:, [0, -1]] * np.sqrt(levels[:, [0, -1]] / levels[:, [1, -2]])
    padded = np.column_stack([ends[:, 0], levels, ends[:, 1]])
    return sliding_window_view(padded, 3, axis=1).max(axis=2)
