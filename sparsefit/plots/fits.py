"""Drawings of a fitted model against its data, and the choice among all its plots."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from pandas.api import types

from sparsefit._arrays import Floats, Indices
from sparsefit._options import check_choice, refuse_unused
from sparsefit._runtime import import_extra
from sparsefit._wording import listed, shown
from sparsefit.families.base import weights_of
from sparsefit.plots import paths
from sparsefit.plots.axes import get_axes, short
from sparsefit.plots.drawable import Drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS, MOST_DOTS, MOST_TICKS, MOST_BARS = 12, 10_000, 12, 25


def draw(fit: Drawable, kind: str | None, ax: Any, terms: Any) -> Any:
    """The work of `Result.plot`."""
    plots = {
        "criterion": paths.criterion,
        "path": paths.coefficients,
        "coefficients": effects,
        "residuals": residuals,
        "qq": quantiles,
    }
    if kind is None:
        kind = "components" if fit._record.additive and fit.selected else "criterion"
    if kind in ("residuals", "qq", "components"):
        fit._sample.with_rows(f"plot({kind!r})")
    if check_choice("kind", kind, [*plots, "components"]) == "components":
        return components(fit, ax, terms)
    refuse_unused("unless kind='components'", terms=terms)
    ax = get_axes(ax)
    plots[kind](ax, fit)
    return ax


def residuals(ax: "Axes", fit: Drawable) -> None:
    """Residuals of even spread under the model, and their means in bins."""
    sample, family, name = fit._sample, fit._family, fit._family.residual_name
    fitted = fit.predict().to_numpy()
    values = fit.resid.to_numpy() / np.sqrt(np.maximum(family.variance(fitted), 1e-200))
    if sample.weights is not None:
        values = (values.T * np.sqrt(sample.weights)).T
        name = f"weighted {name}" if family.least_squares else name
    fitted, values, across = fitted.ravel(), values.ravel(), short(sample.spec.response)
    if sample.times is not None:
        fitted, across = fit.predict(which="linear").to_numpy(), "log relative risk"
    _dots(ax, fitted, values)
    ax.axhline(0, color="0.3", lw=0.8)
    if (count := min(sample.nobs // 15, 25)) > 2 and np.ptp(fitted):
        # Equal fitted values share a bin, so the order of the rows plays no part.
        edges = np.quantile(fitted, np.arange(1, count) / count)
        bins = np.unique(np.searchsorted(edges, fitted), return_inverse=True)[1]
        means = [np.bincount(bins, v) / np.bincount(bins) for v in (fitted, values)]
        ax.plot(*means, ".-", color="C0", label="mean in bins")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel=f"fitted {across}", ylabel=name)


def quantiles(ax: "Axes", fit: Drawable) -> None:
    """Dunn and Smyth's randomised quantile residuals, which the model makes normal."""
    from scipy.special import ndtri

    sample, family = fit._sample, fit._family
    precision = weights_of(sample) / (fit._record.sigma**2 or 1)
    law, total = family.law(fit.predict().to_numpy(), precision), sample.y * precision
    below, above = law.cdf(total), law.sf(total)
    if hasattr(law.dist, "pmf"):  # A count is spread evenly over its own chance.
        total, share = np.round(total), np.random.default_rng(0).random(sample.nobs)
        below = law.cdf(total - 1) + share * law.pmf(total)
        above = law.sf(total) + (1 - share) * law.pmf(total)
    sizes = ndtri(np.maximum(np.minimum(below, above), 1e-300))
    normal = ndtri((np.arange(sample.nobs) + 0.5) / sample.nobs)
    _dots(ax, normal, np.sort(np.where(below < above, sizes, -sizes)), "C0")
    ax.axline((0, 0), slope=1, color="0.3", lw=0.8)
    name = "standardised" if family.least_squares else "quantile"
    ax.set(xlabel="normal quantile", ylabel=f"{name} residual")


def effects(ax: "Axes", fit: Drawable) -> None:
    """The largest coefficients on one scale, or with curves the terms' spreads."""
    model, spec = fit._predictor, fit._sample.spec
    if not fit.selected:
        raise ValueError("No term was selected, so there is no coefficient to draw.")
    names, label = fit.selected, "standard deviation of the effect"
    if model.curves:
        sizes = model.parts(fit._sample.stored(model.columns)).std(axis=0)
    else:
        names = [spec.columns[j] for j in model.columns]
        label = "coefficient times its column's standard deviation"
        sizes = (model.slopes.T * fit._sample.deviations(model.columns)).T
    sizes = sizes.reshape(len(names), -1)
    lengths = np.hypot.reduce(np.abs(sizes), axis=1)
    count = np.count_nonzero(lengths)
    order = np.argsort(-lengths, kind="stable")[: min(count, MOST_BARS)]
    places, height = np.arange(len(order)), 0.8 / sizes.shape[1]
    for k, widths in enumerate(sizes[order].T):
        name = short((spec.classes or [""])[k])
        ax.barh(places - 0.4 + (k + 0.5) * height, widths, height, label=name)
    if sizes.shape[1] > 1:
        ax.legend(fontsize="small", frameon=False)
    ax.axvline(0, color="0.3", lw=0.8)
    ax.set_yticks(places, [short(names[j], 36) for j in order], fontsize="small")
    ax.set(xlabel=label, ylim=(len(order) - 0.4, -0.6))
    if count > MOST_BARS:
        ax.set_title(f"The {MOST_BARS} largest of {count:,}", fontsize="medium")


def components(fit: Drawable, ax: Any, terms: Any) -> Any:
    """A panel for each term, with its part of the fit and its partial residuals."""
    count = fit.resid.size // fit._sample.nobs  # of classes, or 1
    places = _choose_terms(fit, terms)
    model = fit._predictor.only(rising := np.unique(places))
    parts = model.parts(fit._sample.stored(model.columns)).reshape(
        -1, len(rising), count
    )
    drawn = (parts - parts.mean(axis=0))[:, np.searchsorted(rising, places)]
    axes = _grid(len(places)) if ax is None else np.ravel(ax)
    if len(axes) != len(places):
        raise ValueError(
            f"There are {len(places)} terms to draw, so ax must hold as many axes, not "
            f"{len(axes)}. Leave ax out, or name {len(axes)} in terms."
        )
    slope = fit._family.slope(fit.predict(which="linear").to_numpy())
    working = fit.resid.to_numpy() / np.maximum(slope, 1e-12 * slope.max())
    # The effects set the scale, and keep half of it however far the residuals stray.
    low, high, span = drawn.min(), drawn.max(), np.ptp(drawn) or 1
    bulk = np.quantile(drawn.T + (working if count == 1 else 0), [0.02, 0.98])
    margins = np.clip([low - bulk[0], bulk[1] - high], span / 20, span / 2)
    for panel, place, part in zip(axes, places, drawn.swapaxes(0, 1), strict=True):
        panel.set_ylim(low - margins[0], high + margins[1])
        term = fit._sample.spec.terms.index(fit.selected[place])
        _component(panel, fit, term, part, working)
    if parts.shape[2] > 1:
        axes[0].legend(fontsize="small", frameon=False)
    if ax is None:
        figure = axes[0].figure
        figure.supylabel(
            "effect" + " and partial residuals" * (count == 1), fontsize="medium"
        )
        if terms is None and len(places) < len(fit.selected):
            title = f"The {len(places)} largest of {len(fit.selected):,} selected terms"
            figure.suptitle(title, fontsize="medium")
    return axes if ax is None else ax


def _choose_terms(fit: Drawable, terms: Any) -> Indices:
    """Positions among the selected terms."""
    selected = fit.selected
    if not selected:
        raise ValueError("No term was selected, so there is no component to draw.")
    if terms is None:
        sizes = fit._predictor.spreads(fit._sample)
        return np.sort(np.argsort(-sizes, kind="stable")[:MOST_PANELS])
    names = list(terms) if types.is_list_like(terms) else [terms]
    if wrong := [name for name in names or [names] if name not in selected]:
        raise ValueError(
            f"terms must name selected terms, not {shown(wrong[0])}. Choose from "
            f"{listed(selected, 8)}."
        )
    return np.array([selected.index(name) for name in names])


def _grid(count: int) -> Any:
    """A flat array of new axes that share their vertical scale."""
    across = min(count, 2 if count == 4 else 3 if count < 10 else 4)
    down = math.ceil(count / across)
    figure = import_extra("matplotlib.pyplot", "plot").figure(
        figsize=(0.8 + 2.8 * across, 0.4 + 2.6 * down), layout="constrained"
    )
    axes = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _component(
    ax: "Axes", fit: Drawable, term: int, part: Floats, working: Floats
) -> None:
    where, label, levels = _abscissa(fit, term, part[:, 0])
    values, firsts = np.unique(where, return_index=True)
    if working.ndim == 1:
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(where))
        _dots(ax, where if levels is None else where + jitter, part[:, 0] + working)
    for k, heights in enumerate(part[firsts].T):
        name = short((fit._sample.spec.classes or [""])[k])
        if levels is None:
            ax.plot(values, heights, color=f"C{k}", lw=1.5, label=name)
        else:
            ends = values - 0.35, values + 0.35
            ax.hlines(heights, *ends, f"C{k}", lw=2, zorder=3, label=name)
    if levels is not None:
        step = math.ceil(len(levels) / MOST_TICKS)
        names = [short(level, 14) for level in levels[::step]]
        slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor", "size": 7}
        style: Any = slanted if sum(map(len, names)) > 26 else {}
        ax.set_xticks(range(0, len(levels), step), names, **style)
    ax.set_xlabel(short(label, 40))


def _abscissa(
    fit: Drawable, term: int, part: Floats
) -> tuple[Floats, str, list[Any] | None]:
    """A term's column or its levels' numbers, else its own effect; and their names."""
    spec = fit._sample.spec
    if found := spec.coding(term):
        return fit._sample.codes(term).astype(float), spec.terms[term], found[0]
    if spec.starts[term + 1] - spec.starts[term] == 1:
        return fit._sample.raw.column(spec.starts[term]), spec.terms[term], None
    return part, f"effect of {spec.terms[term]}", None


def _dots(ax: "Axes", x: Floats, y: Floats, color: str = "0.6") -> None:
    """Every row; many are drawn small, and as an image in vector formats."""
    many = len(x) > MOST_DOTS
    size = float(np.clip(60 / math.sqrt(len(x)), 1.5, 5))
    ax.plot(x, y, "," if many else ".", color=color, ms=size, rasterized=many)
