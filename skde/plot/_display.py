"""What every plot returns, and the drawing that they share."""

from dataclasses import dataclass, field
from typing import Any

from skde._utils.errors import import_extra

#: So many characters fit side by side under a small panel.
AXIS_CHARACTERS = 34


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


def label_log_axis(axis: Any) -> None:
    """Give a short logarithmic axis a few plain numbers. matplotlib's own would overlap there."""
    ticker = import_extra("matplotlib.ticker", "plot")
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_formatter(ticker.NullFormatter())
    if high > 1000 * low:  # it has three powers of ten, which matplotlib thins out as needed
        return
    if high < 10 * low:  # nearly linear
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.ScalarFormatter())
        return
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        locator = ticker.LogLocator(subs=multiples, numticks=99)
        labels = [f"{tick:g}" for tick in locator.tick_values(low, high) if low <= tick <= high]
        if len(labels) * (max(map(len, labels)) + 2) <= AXIS_CHARACTERS:
            break
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's text as a formula, or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
