"""What every plot needs: axes to draw on, and names that stay text."""

from typing import TYPE_CHECKING

from sparsefit._runtime import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def get_axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def literal(name: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def short(name: object, most: int = 24) -> str:
    """A `literal` label, with the middle cut from one of more than `most` letters."""
    text, half = str(name), most // 2
    return literal(text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}")
