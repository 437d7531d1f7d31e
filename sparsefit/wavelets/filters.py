"""Orthonormal wavelet filters, from PyWavelets."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sparsefit._arrays import Floats

# PyWavelets calls "dmey" orthogonal, but its filter is so to three digits only.
FAMILIES = ("haar", "db", "sym", "coif")


@dataclass(frozen=True, eq=False)
class Filters:
    """A quadrature mirror pair, read-only: PyWavelets' ``rec_lo`` and ``rec_hi``."""

    name: str
    low: Floats
    high: Floats


def get_filters(wavelet: object, option: str = "wavelet") -> Filters:
    """The filters of a named wavelet. Errors blame the caller's `option`.

    Examples
    --------
    >>> get_filters("db4").low.size
    8
    """
    families = _families()
    if isinstance(wavelet, str) and any(wavelet in names for names in families):
        return _load(wavelet)
    ranges = ", ".join(
        f"{first!r} to {rest[-1]!r}" if rest else repr(first)
        for first, *rest in families
    )
    known = isinstance(wavelet, str) and wavelet.startswith(("bior", "rbio", "dmey"))
    problem = "is not orthonormal" if known else "is not the name of a wavelet"
    raise ValueError(f"{option}={wavelet!r} {problem}. Choose from {ranges}.")


@cache
def _families() -> list[list[str]]:
    import pywt

    return [pywt.wavelist(family) for family in FAMILIES]


@cache
def _load(name: str) -> Filters:
    import pywt

    low, high = map(np.array, pywt.Wavelet(name).filter_bank[2:])
    low.flags.writeable = high.flags.writeable = False
    return Filters(name, low, high)
