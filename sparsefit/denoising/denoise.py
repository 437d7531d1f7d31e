"""`denoise`: wavelet smoothing of signals and images."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sparsefit._arrays import Floats
from sparsefit._options import (
    Grid,
    check_choice,
    check_count,
    check_flag,
    check_grid,
    check_sigma,
    refuse_unused,
)
from sparsefit._runtime import Workers, warn
from sparsefit.denoising import poisson
from sparsefit.denoising.additive_noise import smooth_channels
from sparsefit.denoising.inputs import check_counts, is_poisson, like, read_numbers
from sparsefit.denoising.method import (
    GIVEN,
    NOT_CONVERGED,
    SELECTORS,
    TITLES,
    Method,
    check_method,
)
from sparsefit.denoising.noise_level import measure_noise
from sparsefit.denoising.plan import Plan, Smoothed
from sparsefit.denoising.sampling import read_layout
from sparsefit.results.estimates import DenoiseResult
from sparsefit.wavelets.adaptive import default_depth
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.orthonormal import max_level

WAVELETS = ("haar", "db4", "sym8")
# Longer ones give an image no better pilot, and would double the time.
PILOT_WAVELETS = ("haar", "db2")
# More would gain nothing on photographs, and their margins would fill the memory.
IMAGE_LEVELS = 5
# The variance ratio that draws a warning, and the samples needed to measure it.
OVERDISPERSED, LEAST_COUNTS = 2.5, 100
DIRECTIONS = ("vertical", "horizontal", "diagonal")
NOISES = ("white", "colored", "heavy")


def denoise(
    y: ArrayLike,
    *,
    method: str = "auto",
    select: str = "auto",
    lam: Grid = None,
    nu: Grid = None,
    s: float | None = None,
    sigma: float | Sequence[float] | None = None,
    norm: str = "l2",
    wavelet: str = "auto",
    level: int | None = None,
    spin: bool = True,
    noise: str = "white",
    channel_axis: int | None = None,
    x: ArrayLike | None = None,
    family: Any = "gaussian",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> DenoiseResult:
    """Remove noise from a signal or an image by thresholding its wavelet details.

    Parameters
    ----------
    y : array, Series or DataFrame
        A signal of any length, or an image. A DataFrame's columns are channels.
    method : {"auto", "sbite", "subbotin", "mirror", "sqrt", "soft", "hard", "block"}
        "auto" is James-Stein shrinkage at a threshold that follows each level's
        sparsity; on images, Wiener filters then refine it. "block" is "sbite" on blocks
        of about log n neighbouring details. The others are the rules of `threshold`.
        All are tuned level by level.
    select, lam, nu, s, norm
        As in `threshold`, for a named `method`.
    sigma : float or sequence, optional
        The standard deviation of white noise, or one per channel. By default the
        median absolute deviation of each channel's finest details estimates it, away
        from masks, dropouts and clipping.
    wavelet : str
        An orthonormal wavelet of PyWavelets. "auto" takes whichever of "haar", "db4"
        and "sym8" has the least estimated risk. Where all of them do poorly, the
        default method tries windowed Fourier transforms too.
    level : int, optional
        How many levels of details to threshold.
    spin : bool
        Average over all shifts of the reflected data. False uses one periodic
        orthonormal transform, as the papers do.
    noise : {"white", "colored", "heavy"}
        "colored" estimates a noise level for each level and channel. "heavy" is white
        noise with outliers or heavy tails, and removes isolated spikes.
    channel_axis : int, optional
        The axis along which `y` holds several signals or images. The default method
        allows for correlation between their noises. For a named one, their details at
        one place form a block, kept or dropped as a whole.
    x : sequence, optional
        The sampling points or dates, if uneven, unsorted or tied.
    family : {"gaussian", "poisson"}
        With "poisson", `y` holds counts, and the estimate is their intensity. The
        method "soft" or "subbotin" is then the l1-penalised likelihood.
    n_jobs : int, optional
        Threads among which to share the wavelets; -1 is one per core.
    progress : bool, optional
        Whether to show a progress bar. By default long work in a terminal does.

    Returns
    -------
    DenoiseResult
        With `estimate`, `selected`, `sigma`, `df`, `wavelet`, `levels`, `converged`,
        ``summary()`` and ``plot()``.

    Examples
    --------
    >>> import numpy as np
    >>> steps = np.repeat([0.0, 5.0, 2.0], 300)
    >>> fit = denoise(steps + np.random.default_rng(0).normal(size=900))
    >>> fit.wavelet
    'haar'
    >>> bool(np.mean((fit.estimate - steps) ** 2) < 0.03)
    True
    """
    values = read_numbers(y)
    layout = read_layout(y, values, channel_axis, x)
    signals = layout.arrange(values)
    counts = is_poisson(family)
    spin = check_flag("spin", spin)
    colored = check_choice("noise", noise, NOISES) == "colored"
    check_choice("method", method, ("auto", *SELECTORS, "block"))
    if counts:
        check_counts(values, y)
        refuse_unused("for counts, whose mean sets their noise", sigma=sigma)
        check_choice("noise", noise, ("white",), "for counts")
        method = "soft" if method == "auto" and not spin else method
    elif colored:
        refuse_unused("with noise='colored', which estimates it by level", sigma=sigma)

    rule = _read_method(method, select, lam, nu, s, norm, len(signals), counts)
    if rule is not None and (rule.name, rule.select) == ("sqrt", "qut"):
        refuse_unused("with square-root thresholding by QUT", sigma=sigma)
    piloting = signals.ndim > 2 and spin and not (rule or counts or colored)
    wavelets: tuple[str, ...] = PILOT_WAVELETS if piloting else WAVELETS
    if wavelet != "auto":
        wavelets = (get_filters(wavelet).name,)
    if counts and rule is not None:
        check_choice(
            "wavelet", wavelet, ("auto", "haar"), "for the penalised likelihood"
        )
        wavelets = ("haar",)
    depth = _read_depth(level, signals.shape[1:], spin, colored)
    workers, free = Workers(n_jobs, progress), wavelet == "auto" and level is None
    plan = Plan(rule, wavelets, depth, spin, colored, workers, method == "block", free)

    if counts:
        fit, notes = poisson.smooth(signals, plan), _check_dispersion(signals, plan)
        scales = np.sqrt(signals.reshape(len(signals), -1).mean(axis=1))
        source = "the root of the mean count"
    else:
        given = _read_sigma(sigma, len(signals))
        fit, scales, source, notes = smooth_channels(
            signals, given, plan, heavy=noise == "heavy"
        )
    if not fit.converged:
        warn(NOT_CONVERGED)
        notes.append(NOT_CONVERGED)

    names = y.columns if isinstance(y, pd.DataFrame) and layout.channel_axis else None
    return DenoiseResult(
        data=like(y, values),
        estimate=like(y, layout.restore(fit.estimate)),
        selected=np.concatenate(
            [np.zeros(0, bool), *(each.selected for each in fit.levels)]
        ),
        sigma=scales if scales.size > 1 else float(scales[0]),
        df=float(fit.df),
        title=_title(plan, counts),
        rule=_describe(fit, given=rule is not None and rule.fixed),
        sigma_source=source,
        notes=tuple(notes),
        wavelet=fit.wavelet,
        compared=tuple(dict.fromkeys((*wavelets, fit.wavelet))),
        spin=spin,
        levels=_levels(fit, signals.ndim > 2, names, colored),
        converged=fit.converged,
        channel_axis=layout.channel_axis,
        x=layout.points,
    )


def _read_method(
    method: str,
    select: Any,
    lam: Any,
    nu: Any,
    s: Any,
    norm: Any,
    channels: int,
    counts: bool,
) -> Method | None:
    if method == "auto":
        refuse_unused(
            "with method='auto', which has its own rule; name a method",
            select=None if select == "auto" else select,
            lam=lam,
            nu=nu,
            s=s,
            norm=None if norm == "l2" else norm,
        )
        return None
    if method == "block" and not counts:
        check_choice("norm", norm, ("l2",), "with method='block'")
        levelwise = [each for each in SELECTORS["sbite"] if each != "gsure"]
        check_choice("select", select, levelwise, "with method='block'")
        return check_method("sbite", select, lam, nu, s, norm, blocks=True)
    rule = check_method(
        method, select, lam, nu, s, norm, blocks=channels > 1, poisson=counts
    )
    if not counts:
        return rule
    when = "for the penalised likelihood of counts"
    check_choice("select", select, ("auto", "slic", "universal"), when)
    if channels > 1 or (rule.nus is not None and list(rule.nus) != [1]):
        raise ValueError(
            "The penalised likelihood of counts takes one channel and nu=1. For "
            "several channels, use method='auto' with spin=True."
        )
    if rule.lams is not None and (rule.lams.size > 1 or select != "auto"):
        raise ValueError(f"Give either select or a single lam {when}.")
    return rule


def _read_depth(level: Any, sides: tuple[int, ...], spin: bool, colored: bool) -> int:
    side, deepest = min(sides), max_level(min(sides))
    if level is not None:
        if check_count("level", level, 1) > deepest:
            raise ValueError(
                f"level must be at most {deepest} for {side:,} samples, not {level}."
            )
        return int(level)
    if len(sides) == 2:
        depth = min(math.ceil(deepest / 2), IMAGE_LEVELS)
    else:
        # The papers leave 16 smooth coefficients.
        depth = default_depth(side) if spin else max(deepest - 4, 2)
    if colored:
        # A level needs some 32 coefficients for a noise level of its own.
        depth = min(depth, max((max_level(math.prod(sides)) - 5) // len(sides), 1))
    return min(depth, deepest)


def _read_sigma(sigma: Any, channels: int) -> Floats | None:
    given = check_grid("sigma", sigma, -math.inf)
    if given is None:
        return None
    if given.size not in (1, channels):
        raise ValueError(
            f"sigma must be a number or one for each of the {channels} channels, "
            f"not {given.size} numbers."
        )
    return np.resize(np.array([check_sigma(each) for each in given]), channels)


def _check_dispersion(counts: Floats, plan: Plan) -> list[str]:
    """Warn if the noise of Anscombe's transform, which should be 1, is far above it."""
    if counts[0].size < LEAST_COUNTS:
        return []
    ratio = measure_noise(2 * np.sqrt(counts + 3 / 8), plan, None).sigma.max() ** 2
    if ratio < OVERDISPERSED:
        return []
    message = (
        f"The counts look overdispersed: their finest details have {ratio:.3g} times "
        "the variance of Poisson noise, and the excess is kept as signal. If it is "
        "noise, denoise their square roots with family='gaussian'."
    )
    warn(message)
    return [message]


def _title(plan: Plan, counts: bool) -> str:
    if (method := plan.method) is None:
        return "Adaptive wavelet shrinkage" + (" of Poisson counts" if counts else "")
    if counts:
        return "Wavelet smoothing of Poisson counts by the l1-penalised likelihood"
    blocks = "blocks of neighbouring " if plan.neighbours else ""
    return f"{TITLES[method.name]} of {blocks}wavelet details"


def _describe(fit: Smoothed, given: bool) -> str:
    rules = dict.fromkeys(each.rule for each in fit.levels)
    text = GIVEN if given else "; ".join(rules) or "none"
    return f"{text}, as the pilot of Wiener filters" if fit.refined else text


def _levels(fit: Smoothed, image: bool, names: Any, colored: bool) -> pd.DataFrame:
    """A row per band, finest first."""
    rows = []
    for position, each in enumerate(fit.levels):
        row: dict[str, Any] = {"level": each.level}
        if image:
            row["direction"] = DIRECTIONS[position % 3]
        if each.scales.size == 1:
            row["sigma"] = each.scales[0]
        elif colored:
            labels = (
                range(each.scales.size)
                if names is None or not names.is_unique
                else names
            )
            row |= {f"sigma[{k}]": v for k, v in zip(labels, each.scales, strict=True)}
        kept = np.count_nonzero(each.selected)
        sizes = {"n_details": each.selected.size, "n_selected": kept}
        rows.append(row | each.parameters | sizes | {"df": float(each.df)})
    empty = ["level", "lam", "n_details", "n_selected", "df"]
    return pd.DataFrame(rows, columns=None if rows else empty).set_index("level")
