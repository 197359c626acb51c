"""What every plot returns, and the drawing that they share."""

from dataclasses import dataclass, field
from typing import Any

from skde._errors import import_extra


@dataclass
class Display:
    """What a plotting function drew.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : matplotlib Axes, or an array of them
    artists_ : dict
        The lines, markers and contours, by name.
    """

    figure_: Any
    ax_: Any
    artists_: dict[Any, Any] = field(default_factory=dict)


def pyplot() -> Any:
    return import_extra("matplotlib.pyplot", "plot")


def display_on(ax: Any) -> Display:
    if ax is None:
        ax = pyplot().subplots(layout="constrained")[1]
    return Display(ax.figure, ax)


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's text as a formula, or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
