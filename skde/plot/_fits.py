"""How well a fit matches its observations, and how its parameters trade off."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skde.plot._display import Display, display_on, literal

#: With more parameters than this, the correlations' numbers would not fit into their cells.
MOST_LABELLED = 12


def _check_is_a_fit(fit: Any) -> None:
    if not (isinstance(fit, Mapping) and {"fun", "cov", "names"} <= fit.keys()):
        raise TypeError(f"Give a result of skde.least_squares; got {type(fit).__name__}.")


def plot_residuals(fit: Any, positions: Any = None, *, ax: Any = None) -> Display:
    """Plot a fit's residuals. A trend or a wave in them is something that the model lacks.

    A band of twice their root mean square holds about 95% of them, if they are random errors.

    Parameters
    ----------
    fit : OptimizeResult
        A result of `least_squares`.
    positions : array-like, optional
        Where each residual goes on the horizontal axis, such as its time. By default, its index.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` are "residuals" and "band".
    """
    _check_is_a_fit(fit)
    residuals = fit["fun"]
    if not np.isfinite(residuals).all():
        raise ValueError(f"The fit has no residuals. {fit['message']}")
    label = "observation" if positions is None else getattr(positions, "name", None)
    positions = np.arange(len(residuals)) if positions is None else np.ravel(positions)
    if len(positions) != len(residuals):
        raise ValueError(
            f"Give one position for each of the {len(residuals)} residuals; got {len(positions)}."
        )
    display = display_on(ax)
    spread = 2 * np.sqrt(np.mean(residuals**2))
    display.artists_["band"] = display.ax_.axhspan(-spread, spread, color="0.92")
    display.ax_.axhline(0, color="0.5", linewidth=1)
    (display.artists_["residuals"],) = display.ax_.plot(positions, residuals, ".")
    display.ax_.set(xlabel=literal(label or ""), ylabel="residual")
    return display


def plot_correlations(fit: Any, *, ax: Any = None) -> Display:
    """Plot the correlations of a fit's parameters. Near 1 or -1, one can make up for another.

    The cells of a parameter without a standard error are grey: it is undetermined, on a bound, an
    integer or a choice.

    Parameters
    ----------
    fit : OptimizeResult
        A result of `least_squares`.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` are "correlations", an image, and "colorbar".
    """
    _check_is_a_fit(fit)
    errors = np.sqrt(fit["cov"].diagonal())
    with np.errstate(invalid="ignore"):
        correlations = fit["cov"] / errors / errors[:, None]
    display = display_on(ax)
    ax = display.ax_
    image = ax.imshow(correlations, cmap="RdBu_r", vmin=-1, vmax=1)
    names = [literal(name) if isinstance(name, str) else f"x{name}" for name in fit["names"]]
    ticks = range(0, len(names), 1 + len(names) // 30)
    ax.set_xticks(ticks, names[:: ticks.step], rotation=45, ha="right")
    ax.set_yticks(ticks, names[:: ticks.step])
    ax.set_facecolor("0.8")
    if len(names) <= MOST_LABELLED:
        for row, column in np.argwhere(np.isfinite(correlations)):
            number = correlations[row, column]
            color = "white" if abs(number) > 0.6 else "black"
            ax.text(column, row, f"{number:.2f}", ha="center", va="center", color=color, size=8)
    colorbar = display.figure_.colorbar(image, ax=ax, label="correlation")
    display.artists_.update(correlations=image, colorbar=colorbar)
    return display
