"""The results of a search or a study against its parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from skde._study import Study
from skde._utils.errors import check_name
from skde._utils.typing import Floats
from skde.plot._display import Display, display_on, label_log_axis, literal, pyplot

STYLES: dict[str, dict[str, Any]] = {
    "evaluated": {"s": 18, "color": "C0"},
    "dropped": {"s": 18, "facecolors": "none", "edgecolors": "0.55"},
    "infeasible": {"s": 22, "marker": "v", "facecolors": "none", "edgecolors": "C3"},
    "failed": {"s": 28, "marker": "x", "color": "C3"},
    "best": {"s": 140, "marker": "*", "color": "C1", "edgecolors": "k", "zorder": 3},
}


@dataclass
class _Axis:
    """One parameter's place on an axis, per candidate; NaN where it was not set."""

    name: str
    positions: Floats
    labels: list[str] | None = None
    log: bool = False

    @classmethod
    def of(cls, study: Study, name: str) -> "_Axis":
        settings = study.settings
        if (numbers := study.numbers(check_name("parameter", name, study.names))) is not None:
            positions = np.array([setting.get(name, np.nan) for setting in settings], float)
            return cls(name, positions, log=study.is_logarithmic(name, numbers))
        values = [setting[name] for setting in settings if name in setting]
        labels = sorted(set(map(str, values)))
        places = [labels.index(str(s[name])) if name in s else np.nan for s in settings]
        return cls(name, np.array(places, float), labels)

    def decorate(self, ax: Any, which: str) -> None:
        scale = "log" if self.log else "linear"
        ax.set(**{f"{which}label": literal(self.name), f"{which}scale": scale})
        if self.log:
            label_log_axis(getattr(ax, f"{which}axis"))
        if self.labels is not None:
            short = [literal(text if len(text) <= 18 else f"{text[:17]}…") for text in self.labels]
            crowded = which == "x" and len("".join(short)) > 28
            slant = {"rotation": 30, "ha": "right"} if crowded else {}
            getattr(ax, f"set_{which}ticks")(range(len(short)), short, **slant)
            ax.set(**{f"{which}lim": (-0.5, len(short) - 0.5)})

    def scaled(self, positions: Floats) -> Floats:
        own, given = (np.log(p) if self.log else p for p in (self.positions, positions))
        return (given - np.nanmin(own)) / (np.nanmax(own) - np.nanmin(own))

    def grid(self) -> Floats:
        ends = np.nanmin(self.positions), np.nanmax(self.positions)
        return np.geomspace(*ends, 60) if self.log else np.linspace(*ends, 60)


def plot_parameters(
    search: Any,
    params: str | Sequence[str] | None = None,
    *,
    metric: str | None = None,
    ax: Any = None,
) -> Display:
    """Plot the score against each parameter.

    Failed candidates are crosses along the bottom. Dropped ones are hollow, at their estimated
    score, and infeasible ones are triangles. A title marks a best value at the edge of its range.

    Parameters
    ----------
    search : fitted search, optimizer, table or result
        What has run. A table is a DataFrame or a dict with the columns of `read_checkpoint`.
    params : str or list of str, optional
        By default all. A parameter that several kinds of model have then gets a panel for each,
        named as in "model__C (SVC)".
    metric : str, optional
        By default the one that steered the search, or the column "value". With several
        objectives, name one, such as "value_0".
    ax : matplotlib Axes or array of them, optional
        One for each parameter.

    Returns
    -------
    display : Display
        Its `ax_` is an array, and its `artists_` are keyed by (parameter, kind of candidate).
    """
    if isinstance(params, str):
        params = [params]
    study = Study.of(search, metric, joined=() if params is None else params)
    if params is None:
        params = study.names
    axes = [_Axis.of(study, name) for name in params]
    scores = study.scores
    if not axes or (ax is not None and np.size(ax) != len(axes)):
        raise ValueError(f"There are {len(axes)} parameters to plot. Give one Axes for each.")
    panels = _new_panels(len(axes)) if ax is None else np.ravel(ax)
    display = Display(panels[0].figure, panels)
    for axis, panel in zip(axes, panels, strict=True):
        for kind, rows in study.groups.items():
            heights = scores[rows]
            style = STYLES[kind]
            if kind == "failed" or not np.isfinite(heights).any():
                heights = np.full(rows.sum(), 0.03)
                style = style | {"transform": panel.get_xaxis_transform()}
                # Points that are placed by the axes' height do not widen the view by themselves.
                panel.update_datalim(
                    np.column_stack([axis.positions[rows], heights]), updatey=False
                )
            display.artists_[axis.name, kind] = panel.scatter(
                axis.positions[rows], heights, label=kind, **style
            )
        axis.decorate(panel, "x")
        if side := study.at_edge.get(axis.name):
            panel.set_title(f"best at the {side} end", fontsize="small", color="C3")
    panels[0].set_ylabel(literal(study.label))
    panels[0].legend(fontsize="small")
    return display


def _new_panels(n: int) -> np.ndarray:
    n_rows = math.ceil(n / 4)
    n_columns = min(n, 4)
    size = (3.2 * n_columns, 3.2 * n_rows)
    grid = pyplot().subplots(n_rows, n_columns, figsize=size, sharey=True, layout="constrained")[1]
    for spare in np.ravel(grid)[n:]:
        spare.remove()
    return np.ravel(grid)[:n]


def plot_contour(
    search: Any, x: str, y: str, *, metric: str | None = None, ax: Any = None
) -> Display:
    """Plot the score over two numeric parameters, smoothed over the candidates.

    The other parameters vary too, so this is a trend and not a slice. Colours are spaced by the
    scores' quantiles.

    Parameters
    ----------
    search : fitted search, optimizer, table or result
        What has run. A table is a DataFrame or a dict with the columns of `read_checkpoint`.
    x, y : str
        The parameters.
    metric : str, optional
        By default the one that steered the search, or the column "value".
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` hold "contour", "colorbar" and each kind of candidate.
    """
    study = Study.of(search, metric, joined=(x, y))
    across = _Axis.of(study, x)
    up = _Axis.of(study, y)
    scores = study.scores
    known = np.isfinite(across.positions + up.positions + scores)
    varied = all(len(np.unique(v[known])) > 1 for v in (across.positions, up.positions, scores))
    if across.labels or up.labels or known.sum() < 4 or not varied:
        raise ValueError(
            f"A contour needs two numeric parameters that vary together in at least 4 candidates "
            f"with different scores; {x!r} and {y!r} do not. Use plot_parameters."
        )
    levels = np.unique(np.quantile(scores[known], np.linspace(0, 1, 11)))
    # Smoothing the place among the levels keeps one terrible score from flooding the map.
    places = np.interp(scores[known], levels, np.arange(len(levels)))
    points = np.column_stack([axis.scaled(axis.positions[known]) for axis in (across, up)])
    smooth = RBFInterpolator(points, places, kernel="linear", smoothing=0.03)
    mesh = np.meshgrid(across.grid(), up.grid())
    surface = smooth(np.column_stack([across.scaled(mesh[0].ravel()), up.scaled(mesh[1].ravel())]))

    display = display_on(ax)
    ax = display.ax_
    artists = display.artists_
    steps = np.arange(len(levels))
    artists["contour"] = ax.contourf(
        *mesh, surface.clip(0, steps[-1]).reshape(mesh[0].shape), steps
    )
    artists["colorbar"] = display.figure_.colorbar(
        artists["contour"], ax=ax, label=literal(study.label)
    )
    artists["colorbar"].set_ticks(steps, labels=[f"{level:.4g}" for level in levels])
    for kind, rows in study.groups.items():
        style = STYLES[kind] | ({"color": "w", "edgecolors": "k"} if kind == "evaluated" else {})
        artists[kind] = ax.scatter(
            across.positions[rows], up.positions[rows], label=kind, clip_on=False, **style
        )
    across.decorate(ax, "x")
    up.decorate(ax, "y")
    ax.legend(fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return display
