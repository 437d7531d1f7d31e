"""`denoise`: wavelet smoothing of signals and images."""

import math
from collections.abc import Sequence
from dataclasses import replace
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
from sparsefit.denoising import gaussian, poisson
from sparsefit.denoising.inputs import check_counts, is_poisson, like, read_numbers
from sparsefit.denoising.method import (
    GIVEN,
    NOT_CONVERGED,
    SELECTORS,
    TITLES,
    Method,
    check_method,
)
from sparsefit.denoising.plan import Plan, Smoothed
from sparsefit.denoising.sampling import read_layout
from sparsefit.results.estimates import DenoiseResult
from sparsefit.wavelets.adaptive import default_depth
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.orthonormal import max_level

WAVELETS = ("haar", "db4", "sym8")
# More would gain nothing on photographs, and their margins would fill the memory.
IMAGE_LEVELS = 5
# The variance ratio that draws a warning, and the samples needed to measure it.
OVERDISPERSED, LEAST_COUNTS = 2.5, 100
DIRECTIONS = ("vertical", "horizontal", "diagonal")
SIGMA_SOURCES = {
    "white": "median absolute deviation of the finest details",
    "colored": "root mean square over the levels",
}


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
    method : {"auto", "sbite", "subbotin", "mirror", "sqrt", "soft", "hard"}
        "auto" is James-Stein shrinkage at a threshold that follows each level's
        sparsity. The others are the rules of `threshold`, tuned level by level.
    select, lam, nu, s, norm
        As in `threshold`, for a named `method`.
    sigma : float or sequence, optional
        The standard deviation of white noise, or one per channel. By default the
        median absolute deviation of each channel's finest details estimates it.
    wavelet : str
        An orthonormal wavelet of PyWavelets. "auto" takes whichever of "haar", "db4"
        and "sym8" has the least estimated risk.
    level : int, optional
        How many levels of details to threshold.
    spin : bool
        Average over all shifts of the reflected data. False uses one periodic
        orthonormal transform, as the papers do.
    noise : {"white", "colored"}
        "colored" estimates a noise level for each level and channel.
    channel_axis : int, optional
        The axis along which `y` holds several signals or images. Their details at one
        place form a block, kept or dropped as a whole.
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
    colored = check_choice("noise", noise, SIGMA_SOURCES) == "colored"
    check_choice("method", method, ("auto", *SELECTORS))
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
    wavelets = WAVELETS if wavelet == "auto" else (get_filters(wavelet).name,)
    if counts and rule is not None:
        check_choice(
            "wavelet", wavelet, ("auto", "haar"), "for the penalised likelihood"
        )
        wavelets = ("haar",)
    depth = _read_depth(level, signals.shape[1:], spin, colored)
    plan = Plan(rule, wavelets, depth, spin, colored, Workers(n_jobs, progress))

    if counts:
        fit, notes = poisson.smooth(signals, plan), _check_dispersion(signals, plan)
        scales = np.sqrt(signals.reshape(len(signals), -1).mean(axis=1))
        source = "the root of the mean count"
    else:
        fit, scales, notes = _smooth_gaussian(signals, sigma, plan)
        source = "given" if sigma is not None else SIGMA_SOURCES[noise]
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
        title=_title(rule, counts),
        rule=_describe(fit, given=rule is not None and rule.fixed),
        sigma_source=source,
        notes=tuple(notes),
        wavelet=fit.wavelet,
        compared=wavelets,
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


def _smooth_gaussian(
    signals: Floats, sigma: Any, plan: Plan
) -> tuple[Smoothed, Floats, list[str]]:
    """Smooth the channels that have noise, and pass the others through."""
    given = check_grid("sigma", sigma, -math.inf)
    if given is None:
        scales = gaussian.estimate_sigma(signals, plan)
    elif given.size in (1, len(signals)):
        scales = np.resize(
            np.array([check_sigma(each) for each in given]), len(signals)
        )
    else:
        raise ValueError(
            f"sigma must be a number or one for each of the {len(signals)} channels, "
            f"not {given.size} numbers."
        )
    noisy = scales > 0
    if noisy.all():
        fit = gaussian.smooth(signals, scales, plan)
    elif noisy.any():
        fit = gaussian.smooth(signals[noisy], scales[noisy], plan)
        estimate = signals.copy()
        estimate[noisy] = fit.estimate
        rows = np.eye(len(signals))[:, noisy]
        levels = [replace(each, scales=rows @ each.scales) for each in fit.levels]
        df = fit.df + signals[~noisy].size
        fit = replace(fit, estimate=estimate, levels=levels, df=df)
    else:
        fit = Smoothed(signals.copy(), plan.wavelets[0], [], signals.size, 0.0)
    if plan.colored and fit.levels:
        weights = [0.5 ** (each.level * (signals.ndim - 1)) for each in fit.levels]
        relative = [each.scales / np.where(noisy, scales, 1) for each in fit.levels]
        scales = scales * np.sqrt(np.average(np.square(relative), 0, weights))
    where = f" in {np.sum(~noisy)} of the channels" if noisy.any() else ""
    note = f"No noise was found{where}: the estimate is the input. Try passing sigma."
    return fit, scales, [] if noisy.all() else [note]


def _check_dispersion(counts: Floats, plan: Plan) -> list[str]:
    """Warn if the noise of Anscombe's transform, which should be 1, is far above it."""
    if counts[0].size < LEAST_COUNTS:
        return []
    ratio = gaussian.estimate_sigma(2 * np.sqrt(counts + 3 / 8), plan).max() ** 2
    if ratio < OVERDISPERSED:
        return []
    message = (
        f"The counts look overdispersed: their finest details have {ratio:.3g} times "
        "the variance of Poisson noise, and the excess is kept as signal. If it is "
        "noise, denoise their square roots with family='gaussian'."
    )
    warn(message)
    return [message]


def _title(method: Method | None, counts: bool) -> str:
    if method is None:
        return "Adaptive wavelet shrinkage" + (" of Poisson counts" if counts else "")
    if counts:
        return "Wavelet smoothing of Poisson counts by the l1-penalised likelihood"
    return f"{TITLES[method.name]} of wavelet details"


def _describe(fit: Smoothed, given: bool) -> str:
    rules = dict.fromkeys(each.rule for each in fit.levels)
    return GIVEN if given else "; ".join(rules) or "none"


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
        sizes = {"n_details": each.selected.size, "n_selected": each.selected.sum()}
        rows.append(row | each.parameters | sizes | {"df": float(each.df)})
    empty = ["level", "lam", "n_details", "n_selected", "df"]
    return pd.DataFrame(rows, columns=None if rows else empty).set_index("level")
