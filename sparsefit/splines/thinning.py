"""Fewer knots for a piecewise linear curve, so that a stored model stays small."""

import numpy as np

from sparsefit._arrays import Floats

ROUNDS = 40


def thin(knots: Floats, values: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The curve on some of its knots, nowhere further than `tolerance` from itself.

    As in Douglas and Peucker's method, each piece is split where it is furthest off.
    """
    heights = values.reshape(len(knots), -1).T
    kept = np.isin(np.arange(len(knots)), (0, len(knots) - 1))
    for _ in range(ROUNDS):
        lines = [np.interp(knots, knots[kept], each[kept]) for each in heights]
        gaps = np.abs(heights - lines).max(axis=0)
        worst = np.maximum.reduceat(gaps, np.flatnonzero(kept))[np.cumsum(kept) - 1]
        if worst.max() <= tolerance:
            return knots[kept], values[kept]
        kept |= (gaps == worst) & (gaps > tolerance)
    kept |= worst > tolerance
    return knots[kept], values[kept]
