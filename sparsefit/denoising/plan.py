"""What `denoise` asks of a smoother, and what the smoother reports back."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sparsefit._arrays import Floats, Mask
from sparsefit._indices import slices
from sparsefit._runtime import Workers
from sparsefit.denoising.method import Method
from sparsefit.wavelets.bands import Kept

ADAPTIVE = "each level's sparsity"
CACHED = 2**14  # residuals that are formed at once


@dataclass(frozen=True)
class Plan:
    """How to smooth. A `method` of None is the sparsity-adaptive default.

    With `neighbours` the method takes blocks of neighbouring details. With `free` the
    caller left the transform to us.
    """

    method: Method | None
    wavelets: tuple[str, ...]
    depth: int
    spin: bool
    colored: bool
    workers: Workers
    neighbours: bool = False
    free: bool = False

    def best(self, smoother: Callable[[str], "Smoothed"]) -> "Smoothed":
        """The estimate with the least estimated risk among the wavelets."""
        fits = self.workers.map(smoother, self.wavelets, "Wavelets")
        return min(fits, key=lambda fit: fit.risk)

    def unshrunk(self, shape: tuple[int, ...]) -> float:
        """The degrees of freedom of the smooth part, with the channels first."""
        channels, *sizes = shape
        sides = (
            size / 2**self.depth if self.spin else size >> self.depth for size in sizes
        )
        return channels * math.prod(sides)


@dataclass(frozen=True)
class BandFit:
    """What was done to one band. `scales` has the noise level of each channel.

    `covariance` is its share of that between the estimate and the noise, less that
    between y and the noise.
    """

    level: int
    selected: Mask
    df: float
    scales: Floats
    parameters: dict[str, float]
    rule: str
    covariance: float = 0.0
    converged: bool = True


@dataclass(frozen=True)
class Smoothed:
    """An estimate with one wavelet, and its risk estimate up to a constant.

    If it was `refined`, all but the estimate describes its pilot.
    """

    estimate: Floats
    wavelet: str
    levels: list[BandFit]
    df: float
    risk: float
    converged: bool = True
    refined: bool = False


@dataclass(frozen=True)
class Reported(Kept):
    """A shrunken band and its report."""

    report: BandFit


def assemble(
    signals: Floats, estimate: Floats, levels: list[BandFit], wavelet: str, plan: Plan
) -> Smoothed:
    """Add up the bands' degrees of freedom and Stein's risk estimate."""
    y, fit = signals.ravel(), estimate.ravel()
    parts = (y[part] - fit[part] for part in slices(y.size, CACHED))
    risk = sum(r @ r for r in parts) + 2 * sum(level.covariance for level in levels)
    df = plan.unshrunk(signals.shape) + sum(level.df for level in levels)
    converged = all(level.converged for level in levels)
    return Smoothed(estimate, wavelet, levels, df, float(risk), converged)
