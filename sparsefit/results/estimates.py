"""The results of `threshold` and `denoise`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Mask
from sparsefit._options import check_choice
from sparsefit._storage import (
    State,
    pack_frame,
    pack_index,
    stamp,
    unpack_frame,
    unpack_index,
    unstamp,
)
from sparsefit._wording import listed
from sparsefit.plots import estimates as plots
from sparsefit.plots.axes import get_axes
from sparsefit.results.summary import Summary, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLES = ("path", "levels")


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """What the two results share."""

    data: Any
    estimate: Any
    selected: Mask
    sigma: float | Floats
    df: float
    title: str
    rule: str
    sigma_source: str
    notes: tuple[str, ...]
    converged: bool

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.selected.sum():,} of "
            f"{self.selected.size:,} selected, df {number(self.df)}>"
        )

    def __getstate__(self) -> State:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        state |= {name: _pack_values(state[name]) for name in ("data", "estimate")}
        return stamp(
            state | {name: pack_frame(state[name]) for name in TABLES if name in state}
        )

    def __setstate__(self, state: State) -> None:
        state = unstamp(state)
        state |= {name: _unpack_values(state[name]) for name in ("data", "estimate")}
        state |= {name: unpack_frame(state[name]) for name in TABLES if name in state}
        vars(self).update(state)

    def _facts(self) -> dict[str, str]:
        sigmas = listed(np.ravel(self.sigma).tolist(), show=number)
        return {
            "Sigma": f"{sigmas} ({self.sigma_source})",
            "Selected": f"{self.selected.sum():,} of {self.selected.size:,}",
            "Df": number(self.df),
        }


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdResult(Estimate):
    """A thresholded sequence.

    Attributes
    ----------
    estimate : array, Series or DataFrame
        The estimated means, with the shape, type and index of `data`, the input.
    selected : array of bool
        Which values, rows or groups (in the sorted order of their labels) were kept.
    sigma, df : float
        The noise level, and the effective degrees of freedom.
    lam, nu, s : float
        The chosen parameters. `nu` and `s` are None if the method has none.
    background : float
        What an unselected value is estimated as: 0, except for counts.
    path : DataFrame
        A row per candidate. `deviance` and `criterion` are in units of sigma squared.
    converged : bool
        False if SLIC's cycle stopped short.
    """

    lam: float
    nu: float | None
    s: float | None
    background: float
    path: pd.DataFrame

    def summary(self) -> Summary:
        """What was chosen and why, and the selected values, largest first."""
        table = self._rows()
        shape = " x ".join(f"{size:,}" for size in np.shape(self.data))
        blocks = (
            f" in {self.selected.size:,} blocks"
            if self.selected.size < np.size(self.data)
            else ""
        )
        parameters = {"lam": self.lam, "nu": self.nu, "s": self.s}
        chosen = (f"{k} = {number(v)}" for k, v in parameters.items() if v is not None)
        facts = {
            "Values": shape + blocks,
            "Rule": self.rule,
            "Chosen": ", ".join(chosen),
        }
        if self.background:
            facts["Background"] = number(self.background)
        data, estimate = table.to_numpy().T
        order = np.argsort(-np.abs(data - self.background), kind="stable")
        table = table.iloc[order[estimate[order] != self.background]]
        return Summary(self.title, facts | self._facts(), "Selected", table, self.notes)

    def plot(self, kind: str = "estimate", ax: "Axes | None" = None) -> "Axes":
        """Draw the data and the "estimate", or the "criterion" over lam and nu."""
        check_choice("kind", kind, ("estimate", "criterion"))
        ax = get_axes(ax)
        if kind == "criterion":
            plots.criterion(ax, self.path, self.rule)
        else:
            plots.sequence(ax, self._rows(), self.background)
        return ax

    def _rows(self) -> pd.DataFrame:
        """The data and the estimate; their rows' norms if those are blocks."""
        data, estimate = (
            np.asarray(each, float).reshape(len(each), -1)
            for each in (self.data, self.estimate)
        )
        if data.shape[1] == 1:
            columns = {"y": data[:, 0], "estimate": estimate[:, 0]}
        else:
            norms = np.hypot.reduce([data, estimate], axis=2)
            columns = {"norm of y": norms[0], "norm of estimate": norms[1]}
        return pd.DataFrame(columns, getattr(self.data, "index", None))


@dataclass(frozen=True, repr=False, eq=False)
class DenoiseResult(Estimate):
    """A smoothed signal or image.

    Attributes
    ----------
    estimate : array, Series or DataFrame
        The smoothed data, with the shape, type and index of `data`, the input.
    selected : array of bool
        Which details or blocks were kept, band after band in the order of `levels`.
    sigma : float or array
        The noise level, or one per channel. For coloured noise it is the root mean
        square over the levels.
    df : float
        The effective degrees of freedom, the smooth part included.
    wavelet : str
        The wavelet used, or "windowed Fourier".
    levels : DataFrame
        A row per level, finest first, and for an image per direction too. Where the
        default refines an image, this, `selected` and `df` describe its pilot.
    converged : bool
        False if SLIC's cycle or the penalised likelihood of counts stopped short.
    """

    wavelet: str
    compared: tuple[str, ...]
    spin: bool
    levels: pd.DataFrame
    channel_axis: int | None
    x: NDArray[Any] | None

    def summary(self) -> Summary:
        """The transform and the rule, and what was kept at each level."""
        channels, *sides = self._channels(self.data).shape
        size = " x ".join(f"{side:,}" for side in sides)
        size += " samples" if len(sides) == 1 else " pixels"
        choice = (
            f", the best of {', '.join(self.compared)}"
            if len(self.compared) > 1
            else ""
        )
        facts = {
            "Data": size + (f" in {channels:,} channels" if channels > 1 else ""),
            "Wavelet": self.wavelet + choice,
            "Transform": "averaged over shifts"
            if self.spin
            else "orthonormal, periodic",
            "Rule": self.rule,
        }
        caption = "Levels, finest first"
        return Summary(
            self.title, facts | self._facts(), caption, self.levels, self.notes
        )

    def plot(self, kind: str = "estimate", ax: "Axes | None" = None) -> "Axes":
        """Draw the data and the "estimate", or the "residuals".

        An image of three channels is drawn as red, green and blue.
        """
        check_choice("kind", kind, ("estimate", "residuals"))
        ax = get_axes(ax)
        data, estimate = self._channels(self.data), self._channels(self.estimate)
        if data.ndim > 2:
            panels = {"data": data, "estimate": estimate}
            plots.images(ax, panels if kind == "estimate" else {kind: data - estimate})
            return ax
        labels = [range(data.shape[1]), range(len(data))]
        if isinstance(self.data, pd.Series | pd.DataFrame):
            axes = self.data.axes[:: -1 if self.channel_axis == 0 else 1]
            labels[: len(axes)] = axes
        where = pd.Index(labels[0]) if self.x is None else pd.Index(self.x, name="x")
        if kind == "residuals":
            plots.signals(ax, where, labels[1], data - estimate, None)
        else:
            plots.signals(ax, where, labels[1], data, estimate)
        return ax

    def _channels(self, values: Any) -> Floats:
        array = np.asarray(values, float)
        array = (
            array[None]
            if self.channel_axis is None
            else np.moveaxis(array, self.channel_axis, 0)
        )
        return array.reshape(len(array), *[n for n in array.shape[1:] if n > 1] or [1])


def _pack_values(values: Any) -> State:
    axes = [pack_index(axis) for axis in getattr(values, "axes", [])]
    name = values.name if isinstance(values, pd.Series) else None
    return {"array": np.asarray(values), "axes": axes, "name": name}


def _unpack_values(state: State) -> Any:
    axes = [unpack_index(axis) for axis in state["axes"]]
    if len(axes) == 1:
        return pd.Series(state["array"], *axes, name=state["name"])
    return pd.DataFrame(state["array"], *axes) if axes else state["array"]
