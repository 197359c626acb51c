"""The trade-offs between several objectives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skde._results.compromise import compromise_row, read_weights
from skde._results.report import Report
from skde._study import finished_trials, is_search, losses_in, numbers_in
from skde._tables.reading import objectives_in
from skde._utils.errors import check_name
from skde._utils.typing import Floats, Ints
from skde.plot._display import Display, display_on, literal, pyplot

STYLES: dict[str, dict[str, Any]] = {
    "dominated": {"s": 12, "color": "0.7"},
    "infeasible": {"s": 22, "marker": "v", "facecolors": "none", "edgecolors": "C3", "alpha": 0.6},
    "front": {"s": 22, "color": "C0", "zorder": 3},
    "compromise": {"s": 140, "marker": "*", "color": "C1", "edgecolors": "k", "zorder": 4},
}
#: The axes reach at most so many of the front's spans beyond it, so that far trials cannot
#: squeeze it into a corner.
WIDEST_VIEW = 1.5


@dataclass
class _TradeOffs:
    #: What is drawn, by name.
    columns: dict[str, Floats]
    #: The rows of each kind in `STYLES`.
    groups: dict[str, Ints]


def _groups(values: Floats, violations: Floats | None) -> dict[str, Ints]:
    results = Report(values, violations=violations).without_points()
    front = results.front_rows()
    return {
        "dominated": np.setdiff1d(np.flatnonzero(results.feasible), front),
        "infeasible": np.flatnonzero(results.infeasible & results.has_value),
        "front": front,
    }


def _of_search(search: Any, metrics: Sequence[str] | None) -> _TradeOffs:
    check_is_fitted(search, "cv_results_")
    table = search.cv_results_
    known = [key.removeprefix("mean_test_") for key in table if key.startswith("mean_test_")]
    traded_off = getattr(search, "_traded_off", [])
    names = _checked(metrics or traded_off or known, known)
    columns = {name: np.array(table[f"mean_test_{name}"], float) for name in names}
    groups = _groups(-np.column_stack(list(columns.values())), None)
    if set(names) <= set(traded_off):
        rows = np.union1d(groups["front"], groups["dominated"])
        groups["front"] = rows[table["on_front"][rows]]
        groups["dominated"] = rows[~table["on_front"][rows]]
    return _TradeOffs(columns, groups)


def _of_table(source: Any, metrics: Sequence[str] | None, weights: Any) -> _TradeOffs:
    table = finished_trials(source)
    objectives = objectives_in(table).names
    names = _checked(metrics or objectives, objectives)
    values = losses_in(table)
    violations = np.maximum(np.nan_to_num(numbers_in(table, "violation"), posinf=np.inf), 0)
    if "state" in table:
        violations[[state == "failed" for state in table["state"]]] = np.inf
    columns = {name: numbers_in(table, name) for name in names}
    groups = _groups(values, violations)
    weights = read_weights(weights, objectives)
    if len(front := groups["front"]):
        groups["compromise"] = front[[compromise_row(values[front], weights)]]
    return _TradeOffs(columns, groups)


def _checked(names: Sequence[str], known: list[str]) -> list[str]:
    if isinstance(names, str) or len(set(names)) < 2:
        raise ValueError(
            f"A front needs at least two objectives or metrics; got {names!r}. For one, use "
            "plot_convergence."
        )
    return [check_name("metric", name, known) for name in dict.fromkeys(names)]


def plot_front(
    source: Any, metrics: Sequence[str] | None = None, *, weights: Any = None, ax: Any = None
) -> Display:
    """Plot the trials by their objectives, and mark those that are on the front.

    Two objectives make one scatter plot, and more make one for each pair. Dominated trials are
    grey, infeasible ones are triangles, and failed ones are left out. Trials that lie far beyond
    the front are outside the view. A star marks the `Optimizer.compromise`, except for a search.

    Parameters
    ----------
    source : optimizer, result of `minimize`, fitted search, or table
        A table is a DataFrame or a dict with the columns of `read_checkpoint`.
    metrics : list of str, optional
        Which to show: columns such as "value_0", or a search's metrics. By default all the
        objectives.
    weights : dict or sequence of float, optional
        Those of the compromise, for all the objectives.
    ax : matplotlib Axes or array of them, optional
        One for each pair.

    Returns
    -------
    display : Display
        With two objectives its `artists_` are keyed by "front", "compromise", "dominated" and
        "infeasible". With more its `ax_` is an array, and the keys are (x, y, kind).
    """
    if is_search(source):
        if weights is not None:
            raise ValueError("A search has no compromise to weigh: its refit picks the winner.")
        trade_offs = _of_search(source, metrics)
    else:
        trade_offs = _of_table(source, metrics, weights)
    pairs = list(combinations(trade_offs.columns, 2))
    if ax is not None and np.size(ax) != len(pairs):
        raise ValueError(f"There are {len(pairs)} pairs to plot. Give one Axes for each.")
    if len(pairs) == 1:
        display = display_on(None if ax is None else np.ravel(ax)[0])
        display.artists_ = _draw(trade_offs, *pairs[0], display.ax_)
    else:
        panels = _triangle(len(trade_offs.columns)) if ax is None else np.ravel(ax)
        display = Display(panels[0].figure, panels)
        for (x, y), panel in zip(pairs, panels, strict=True):
            for kind, artist in _draw(trade_offs, x, y, panel).items():
                display.artists_[x, y, kind] = artist
    if display.artists_:
        np.ravel(display.ax_)[0].legend(fontsize="small")
    return display


def _triangle(n_objectives: int) -> np.ndarray:
    """Return a panel for each pair, so that a column shares its x and a row its y."""
    side = n_objectives - 1
    inches = min(3.2 * side, 14)
    figure = pyplot().figure(figsize=(inches, inches), layout="constrained")
    grid = figure.add_gridspec(side, side)
    pairs = combinations(range(n_objectives), 2)
    return np.array([figure.add_subplot(grid[y - 1, x]) for x, y in pairs])


def _draw(trade_offs: _TradeOffs, x: str, y: str, ax: Any) -> dict[str, Any]:
    across = trade_offs.columns[x]
    up = trade_offs.columns[y]
    artists = {}
    for kind, rows in trade_offs.groups.items():
        if len(rows):
            artists[kind] = ax.scatter(across[rows], up[rows], label=kind, **STYLES[kind])
    front = trade_offs.groups["front"]
    ax.set(xlabel=literal(x), xlim=_view(across, front, ax.get_xlim()))
    ax.set(ylabel=literal(y), ylim=_view(up, front, ax.get_ylim()))
    return artists


def _view(column: Floats, front: Ints, limits: tuple[float, float]) -> tuple[float, float]:
    on_front = column[front][np.isfinite(column[front])]
    if not len(on_front) or not np.ptp(on_front):
        return limits
    reach = WIDEST_VIEW * np.ptp(on_front)
    near = column[(column >= on_front.min() - reach) & (column <= on_front.max() + reach)]
    margin = 0.05 * np.ptp(near)
    return near.min() - margin, near.max() + margin
