"""The test functions on [0, 1] of Donoho and Johnstone's "Ideal spatial adaptation"."""

import numpy as np

PLACES = np.array([0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81])
JUMPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
HEIGHTS = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
WIDTHS = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000


def blocks(t):
    return (t[..., None] >= PLACES) @ JUMPS


def bumps(t):
    return (1 + np.abs(t[..., None] - PLACES) / WIDTHS) ** -4 @ HEIGHTS


def heavisine(t):
    return 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t)


def doppler(t):
    return np.sqrt(t * (1 - t)) * np.sin(2.1 * np.pi / (t + 0.05))


FUNCTIONS = {
    "blocks": blocks,
    "bumps": bumps,
    "heavisine": heavisine,
    "Doppler": doppler,
}
# The standard deviation of each function under a uniform t.
SPREADS = {"blocks": 1.914, "bumps": 0.665, "heavisine": 2.97, "Doppler": 0.289}


def scaled(name, t, snr):
    """A function at the points `t`, with standard deviation `snr` over [0, 1]."""
    return FUNCTIONS[name](t) * snr / SPREADS[name]


def sampled(name, size, snr):
    """A function at 1/size, ..., 1, with standard deviation `snr` over those points."""
    values = FUNCTIONS[name](np.arange(1, size + 1) / size)
    return values * snr / values.std()
