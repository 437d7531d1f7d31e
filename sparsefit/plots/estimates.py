"""Drawings of sequences, signals and images beside their estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsefit._arrays import Floats, Indices
from sparsefit.plots.axes import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATA, ESTIMATE = "0.7", "C0"
MOST_POINTS = 20_000
MOST_TRACES = 8
MOST_IMAGES = 3
COLOURS = 3
# The quantiles of an image that span its scale.
SHOWN = (0.005, 0.995)


def sequence(ax: "Axes", rows: pd.DataFrame, background: float) -> None:
    """Every value as a dot, and a stem for each selected one's estimate."""
    where, (data, estimate) = _coordinates(ax, rows.index), rows.to_numpy().T
    shown, kept = _extremes(data), np.flatnonzero(estimate != background)
    kept = kept[_extremes(estimate[kept])]
    ax.plot(where[shown], data[shown], ".", color=DATA, ms=4, label=rows.columns[0])
    ax.vlines(where[kept], background, estimate[kept], color=ESTIMATE, lw=0.5, zorder=3)
    ax.plot(
        where[kept],
        estimate[kept],
        ".",
        color=ESTIMATE,
        label=rows.columns[1],
        zorder=3,
    )
    ax.axhline(background, color=ESTIMATE, lw=1)
    _legend(ax)


def criterion(ax: "Axes", path: pd.DataFrame, rule: str) -> None:
    """The criterion against lam with a line for each nu, and the chosen point.

    It is against nu where each nu has hardly more than one lam.
    """
    from matplotlib import colormaps

    powers = path["nu"] if "nu" in path else pd.Series(0, path.index)
    along = "nu" if powers.nunique() > max(len(path) / 3, 1) else "lam"
    lines = path.sort_values(along).groupby(powers if along == "lam" else 0 * powers)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(lines)))
    for (nu, line), colour in zip(lines, colours, strict=True):
        label = f"nu = {nu:g}" if len(lines) > 1 else None
        style = ".-" if len(line) < 25 else "-"
        ax.plot(line[along], line["criterion"], style, color=colour, label=label)
    chosen = path[path["chosen"]]
    ax.plot(chosen[along], chosen["criterion"], "o", color="C3", label="chosen")
    # Far from the minimum a criterion can be so large that it flattens the rest.
    low, middle, high = path["criterion"].quantile([0, 0.6, 1])
    if len(path) > 50 and low < middle < (low + high) / 2:
        ax.set_ylim(low - 0.1 * (middle - low), middle + (middle - low))
    ax.set(xlabel=along, ylabel="criterion", title=rule)
    ax.legend(fontsize="small", ncols=1 + len(lines) // 6)


def signals(
    ax: "Axes",
    index: pd.Index,
    names: Sequence[Any],
    data: Floats,
    estimate: Floats | None,
) -> None:
    """One channel on its own scale, or several one above the other."""
    where = _coordinates(ax, index)
    order = np.argsort(where, kind="stable")
    count = min(len(data), MOST_TRACES)
    for row in range(count):
        offset, scale = 0.0, 1.0
        if count > 1:
            scale = 0.9 / (np.ptp(data[row]) or 1)
            offset = -row - scale * (data[row].min() + data[row].max()) / 2
        traces = [("residuals" if estimate is None else "data", data, DATA, 0.6)]
        traces += [] if estimate is None else [("estimate", estimate, ESTIMATE, 1.2)]
        for label, values, colour, width in traces:
            shown = order[_extremes(values[row, order])]
            heights = offset + scale * values[row, shown]
            ax.plot(
                where[shown],
                heights,
                color=colour,
                lw=width,
                label=None if row else label,
            )
    if count > 1:
        ax.set_yticks(-np.arange(count), [literal(name) for name in names[:count]])
        ax.set_ylabel(_channels(count, len(data)) + ", each on its own scale")
    _legend(ax)


def images(ax: "Axes", panels: dict[str, Floats]) -> None:
    """Panels side by side on one scale: in colour if they have three channels, and
    otherwise in grey, with a row for each channel."""
    channels, height, width = next(iter(panels.values())).shape
    if channels == COLOURS:
        black, white = _colour_range([*panels.values()][-1])
        mosaic = np.moveaxis(np.dstack(list(panels.values())), 0, -1)
        ax.imshow(np.clip((mosaic - black) / (white - black or 1), 0, 1))
        ax.set_yticks([])
    else:
        count = min(channels, MOST_IMAGES)
        mosaic = np.hstack([np.vstack(list(each[:count])) for each in panels.values()])
        low, high = np.quantile(mosaic, SHOWN)
        picture = ax.imshow(mosaic, cmap="gray", vmin=low, vmax=high)
        ax.figure.colorbar(picture, ax=ax, shrink=0.6)
        rows = np.arange(count if channels > 1 else 0)
        ax.set_yticks((rows + 0.5) * height, [str(row) for row in rows])
        ax.set_ylabel(_channels(count, channels) if channels > 1 else "")
    ax.set_xticks((np.arange(len(panels)) + 0.5) * width, list(panels))
    ax.tick_params(length=0)


def _colour_range(image: Floats) -> tuple[float, float]:
    """A photograph's usual black and white, if its values suit them; else its own."""
    low, high = np.quantile(image, SHOWN)
    for white in (1, 255, 65535):
        if -0.1 * high < low and white / 4 < high < 1.1 * white:
            return 0, white
    return low, high


def _channels(shown: int, total: int) -> str:
    return "channels" if shown == total else f"first {shown} of {total:,} channels"


def _coordinates(ax: "Axes", index: pd.Index) -> Any:
    """The index if it holds numbers or dates, else positions; and the axis's label."""
    label = "position"
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        index, label = index.tz_localize(None), "time"
    elif index.dtype.kind not in "iuf":
        index = pd.RangeIndex(len(index))
    ax.set_xlabel(label if index.name is None else literal(index.name))
    return index.to_numpy()


def _extremes(values: Floats) -> Indices:
    """All positions, or the lowest and highest of each run, which draw the same."""
    if values.size <= MOST_POINTS:
        return np.arange(values.size)
    run = -(-2 * values.size // MOST_POINTS)
    runs = np.pad(values, (0, -values.size % run), "edge").reshape(-1, run)
    starts = np.arange(len(runs)) * run
    return np.union1d(starts + runs.argmin(axis=1), starts + runs.argmax(axis=1))


def _legend(ax: "Axes") -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
