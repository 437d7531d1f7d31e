"""Drawings of the candidates that a model compared."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit.plots.axes import short
from sparsefit.plots.drawable import Drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHOSEN = "C3"
# The default colours, less the grey of the unnamed lines and the red of the choice.
COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C9", "C8")
MOST_NAMES, MOST_LINES = 12, 500
CP_LINES = {"plain_cp": "plain Cp", "mirror_cp": "corrected Cp"}


def criterion(ax: "Axes", fit: Drawable) -> None:
    """The criterion over what was searched, with the chosen point."""
    path, shape = fit.path, fit._record.shape
    if "candidate" in path:
        _candidates(ax, path)
        return
    across = _searched(path, shape)
    chosen, height = path[path["chosen"]], "criterion"
    if across == "lam" and shape in path:
        powers = np.unique(path[shape])
        _surface(ax, path, shape, powers)
        chosen, height = (
            chosen.assign(row=np.searchsorted(powers, chosen[shape])),
            "row",
        )
    else:
        _curves(ax, path, across, fit._record.options["select"])
    point = chosen[across], chosen[height]
    ax.plot(*point, "o", c=CHOSEN, mec="white", ms=8, clip_on=False, label="chosen")
    _scale(ax, path[across])
    rule = fit._record.rule.removeprefix("none: ").partition(", ")[0]
    ax.set_title(rule, fontsize="medium")
    if height == "criterion":
        ax.legend(fontsize="small")


def coefficients(ax: "Axes", fit: Drawable) -> None:
    """The sizes of the effects on the path of the chosen fit, the largest named."""
    path, shape = fit.path, fit._record.shape
    if "lam" not in path:
        raise ValueError("autofit has no path of lam. Try plot('criterion').")
    across, best = _searched(path, shape), int(path["chosen"].argmax())
    label = "coefficient times its column's sd"
    if fit._record.additive:
        label = "sd of the term's penalised part"
        # A refit has no path of its own: it starts from the stage before it.
        own, first = (path["stage"] == path["stage"][row] for row in (best, 0))
        path = path[first if own.sum() == 1 < first.sum() else own]
        ax.set_title(f"stage: {path['stage'].iloc[0]}", fontsize="medium")
    elif across == "lam" and shape in path:
        path = path[path[shape] == path[shape][best]]
        ax.set_title(f"{shape} = {path[shape][best]:g}", fontsize="medium")
    path = path.sort_values(across, ascending=False)
    sizes = _sizes(fit, path.index.to_numpy())
    where, values = path[across].to_numpy(), sizes.to_numpy()
    mark = getattr(fit._record, across)
    at_choice = np.abs(values[np.abs(where - mark).argmin()])
    order = np.lexsort((-np.abs(values).max(axis=0), -at_choice))
    # Of many columns only the selected ones are named, since the rest are a thicket.
    count = len(order) if len(order) <= MOST_NAMES else np.count_nonzero(at_choice)
    named = order[: min(count, MOST_NAMES)]
    style = ".-" if len(path) < 15 else "-"
    ax.plot(where, values[:, order[len(named) : MOST_LINES]], style, c="0.8", lw=0.6)
    ax.axhline(0, color="0.3", lw=0.8)
    for rank, column in enumerate(named):
        colour = COLOURS[rank % len(COLOURS)]
        ax.plot(where, values[:, column], style, color=colour, lw=1.4)
    ax.axvline(mark, color=CHOSEN, lw=1, ls="--")
    if len(order) > MOST_LINES:
        label += f"\n(the {MOST_LINES} largest of {len(order):,})"
    ax.set_ylabel(label)
    _scale(ax, path[across])
    _name_ends(ax, list(sizes.columns[named]), values[-1, named])


def _candidates(ax: "Axes", path: pd.DataFrame) -> None:
    """A dot for each kind of model, in red and with its weight if it has any."""
    names = [
        f"{name} ({weight:.0%})" if weight else name
        for name, weight in zip(path["candidate"], path["weight"], strict=True)
    ]
    ax.plot(path["criterion"], names, "o", c="0.6")
    used = np.flatnonzero(path["weight"])
    ax.plot(path["criterion"][used], used, "o", c=CHOSEN, ms=8, label="chosen")
    ax.set(xlabel="estimated test error", ylim=(len(path) - 0.5, -0.5))
    ax.grid(axis="y", color="0.9")


def _searched(path: pd.DataFrame, shape: str) -> str:
    """The horizontal axis: lam, unless each path has a single candidate."""
    return shape if shape in path and path[shape].is_unique else "lam"


def _sizes(fit: Drawable, rows: Indices) -> pd.DataFrame:
    """Some rows of `coef_path` in comparable units, without the columns of zeros."""
    sample = fit._sample
    if fit._record.additive:
        table = fit.coef_path.iloc[rows]
        return table.loc[:, table.any()]
    table = fit.coef_path.iloc[rows]
    if table.columns.nlevels > 1:  # the norm over the classes
        table = (table.T**2).groupby(level=1, sort=False).sum().T ** 0.5
    table = table.iloc[:, int(sample.spec.intercept) :]
    columns = np.flatnonzero(table.to_numpy().any(axis=0))
    return table.iloc[:, columns] * sample.deviations(columns)


def _curves(ax: "Axes", path: pd.DataFrame, across: str, select: str) -> None:
    """A line for the criterion: for each kind of Cp, or for each stage of a fit."""
    path = path.sort_values(across)
    lines = {"": path["criterion"]}
    if "mirror_cp" in path and not select.startswith("cv"):
        lines = {label: path[column] for column, label in CP_LINES.items()}
    elif "stage" in path:
        lines = dict(iter(path.groupby("stage", sort=False)["criterion"]))
    for (label, line), colour in zip(lines.items(), COLOURS * 2, strict=False):
        style = ".-" if len(line) < 15 else "-"
        ax.plot(path[across][line.index], line, style, color=colour, label=label)
    ax.set_ylabel("criterion")
    if len(path) > 30:
        low = min(line.min() for line in lines.values())
        high = _ceiling(path["criterion"], 0.5)
        if low < high < path["criterion"].max():
            ax.set_ylim(low - 0.08 * (high - low), high)


def _surface(ax: "Axes", path: pd.DataFrame, shape: str, powers: Floats) -> None:
    """A band of colour for each path, which has a grid of lam of its own."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import PowerNorm

    norm = PowerNorm(0.5, path["criterion"].min(), _ceiling(path["criterion"], 0.7))
    colours = ScalarMappable(norm, "viridis_r")
    for row, value in enumerate(powers):
        band = path[path[shape] == value].sort_values("lam")
        lam, values = band["lam"].to_numpy(), band["criterion"].to_numpy()
        edges = np.r_[lam[0] / 1.02, (lam[1:] + lam[:-1]) / 2, lam[-1] * 1.02]
        heights = [row - 0.5, row + 0.5]
        ax.pcolormesh(edges, heights, values[None], norm=norm, cmap=colours.cmap)
    ax.figure.colorbar(colours, ax=ax, label="criterion", extend="max")
    ax.set_yticks(range(len(powers)), [f"{value:g}" for value in powers])
    ax.set_ylabel(shape)


def _ceiling(values: pd.Series, share: float) -> float:
    """A top for the scale, since values far from the minimum would flatten the rest."""
    finite = values[np.isfinite(values)]
    return float(min(2 * finite.quantile(share) - finite.min(), finite.max()))


def _scale(ax: "Axes", values: pd.Series) -> None:
    """The horizontal axis, in the direction in which a path is followed."""
    from matplotlib import ticker

    positive = values[values > 0]
    if values.name == "lam" and positive.max() > 5 * positive.min():
        if len(positive) < len(values):
            ax.set_xscale("symlog", linthresh=positive.min())
        else:
            ax.set_xscale("log")
            if positive.max() < 200 * positive.min():
                ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    if values.min() < values.max():
        ax.set_xlim(values.max(), values.min())
    else:
        ax.set_xticks([values.max()], [f"{values.max():.4g}"])
    ax.set_xlabel(str(values.name))


def _name_ends(ax: "Axes", names: list[str], ends: Floats) -> None:
    """Write each line's name beside its end, with the names moved apart."""
    from scipy.optimize import isotonic_regression

    if not names:
        return
    low, high = ax.get_ylim()
    order = np.argsort(ends)
    # The nearest heights that are a line of text apart are an isotonic regression.
    steps = np.arange(len(ends)) * (high - low) / 18
    heights = isotonic_regression(ends[order] - steps).x
    heights = np.clip(heights, low, high - steps[-1]) + steps
    for rank, height in zip(order, heights, strict=True):
        colour = COLOURS[rank % len(COLOURS)]
        ax.annotate(
            short(names[rank]),
            (1, ends[rank]),
            (1.04, height),
            ax.get_yaxis_transform(),
            color=colour,
            fontsize="small",
            va="center",
            arrowprops={"arrowstyle": "-", "color": colour, "relpos": (0, 0.5)}
            | {"lw": 0.5, "shrinkA": 0, "shrinkB": 0, "patchA": None},
        )
