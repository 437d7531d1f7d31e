"""Tables for the families that have a response of their own kind."""

import numpy as np

from benchmarks.designs import OTHER_FAMILIES, any_response, autoregressive

__all__ = ["OTHER_FAMILIES", "simulate"]


def simulate(family, n, p, seed=0, size=0.8, signals=3):
    """A formula, and a table whose first few columns matter."""
    rng = np.random.default_rng(seed)
    return any_response(
        rng, autoregressive(rng, n, p, 0.3), family, size, range(signals)
    )
