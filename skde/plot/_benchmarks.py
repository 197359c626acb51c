"""The benchmark runner's results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._utils.errors import check_name
from skde.benchmarks import Results
from skde.plot._display import Display, display_on, label_log_axis, literal


def plot_error_curves(
    results: Results, problem: str | None = None, *, dim: int | None = None, ax: Any = None
) -> Display:
    """Plot each optimizer's median error on one problem, with the quartiles shaded.

    Parameters
    ----------
    results : skde.benchmarks.Results
        The runs.
    problem : str, optional
        The problem's name. It is needed only if the results hold several.
    dim : int, optional
        The problem's dimension, likewise.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` hold a line per optimizer.
    """
    columns = {name: np.array(column) for name, column in results.columns.items()}
    chosen = np.ones(len(results), bool) if dim is None else columns["dim"] == dim
    if problem is not None:
        problem = check_name("problem", problem, dict.fromkeys(results.columns["problem"]))
        chosen &= columns["problem"] == problem
    cases = sorted(
        set(zip(columns["problem"][chosen].tolist(), columns["dim"][chosen].tolist(), strict=True))
    )
    if len(cases) != 1:
        raise ValueError(f"Choose one problem and dim; those given match {cases or 'no run'}.")
    display = display_on(ax)
    spent = results.fractions * columns["max_evals"][chosen][0]
    for label in results.optimizers:
        if len(curves := results.curves[chosen & (columns["optimizer"] == label)]):
            low, median, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
            (line,) = display.ax_.plot(spent, median, label=literal(label))
            display.ax_.fill_between(spent, low, high, color=line.get_color(), alpha=0.2, lw=0)
            display.artists_[label] = line
    title = literal("{}, {}-D".format(*cases[0]))
    display.ax_.set(xlabel="evaluations", ylabel="error", yscale="log", title=title)
    display.ax_.ticklabel_format(axis="x", scilimits=(0, 4))
    display.ax_.legend()
    return display


def plot_targets_reached(
    results: Results, targets: Sequence[float] | None = None, *, ax: Any = None
) -> Display:
    """Plot the share of error targets that each optimizer has reached, over all its runs.

    Parameters
    ----------
    results : skde.benchmarks.Results
        The runs.
    targets : sequence of float, optional
        By default 51, from 1e2 down to 1e-8.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` hold a line per optimizer.
    """
    levels = np.logspace(2, -8, 51) if targets is None else np.array(targets, float, ndmin=1)
    if not len(results) or not len(levels):
        raise ValueError("There is nothing to plot: give at least one run and one target.")
    display = display_on(ax)
    for label in results.optimizers:
        curves = results.curves[np.array(results.columns["optimizer"]) == label]
        shares = (curves[..., None] <= levels).mean(axis=(0, 2))
        (display.artists_[label],) = display.ax_.plot(
            results.fractions, shares, label=literal(label)
        )
    display.ax_.set(
        xlabel="share of the budget",
        ylabel="share of targets reached",
        xscale="log",
        ylim=(0, 1.02),
    )
    label_log_axis(display.ax_.xaxis)
    display.ax_.legend()
    return display
