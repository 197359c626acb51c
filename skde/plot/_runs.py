"""How runs converged and adapted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skde._results.objectives import ONE_OBJECTIVE, Objectives
from skde._tables.reading import objectives_in
from skde._utils.errors import check_name
from skde.model_selection._cv_results import scores_of
from skde.optimizers._base import Optimizer
from skde.plot._display import Display, display_on, literal

ADAPTED = ("mean_f", "mean_cr", "mean_alpha", "mean_beta", "rho", "success_rate", "eigen_share")


def _history(run: Any) -> dict[str, np.ndarray]:
    if isinstance(run, Mapping) and "history" in run:
        return run["history"]
    history = getattr(getattr(run, "optimizer_", run), "history_", None)
    if history is None or not len(history["n_evals"]):
        raise ValueError(
            "Expected an optimizer that has run, a result of minimize, or a fitted search; "
            f"got {run!r:.100}."
        )
    return history


def _objectives(run: Any) -> Objectives:
    if isinstance(run, Mapping):
        return objectives_in(run.get("trials", {}))
    if isinstance(run, Optimizer):
        return run._started().problem.objectives
    return ONE_OBJECTIVE


def _name(run: Any) -> str:
    """Return its class, or the function whose result it is."""
    if not isinstance(run, dict):
        return type(run).__name__
    if "cost" in run:
        return "least_squares"
    return "maximize" if _objectives(run).maximizes else "minimize"


def _by_label(runs: Any) -> Mapping[Any, Any]:
    if isinstance(runs, Mapping) and "fun" not in runs:
        return runs
    if not isinstance(runs, Sequence):
        runs = [runs]
    names = [_name(run) for run in runs]
    if len(set(names)) < len(names):
        names = [f"{name} {number}" for number, name in enumerate(names, 1)]
    return dict(zip(names, runs, strict=True))


def plot_convergence(runs: Any, *, optimum: float = 0.0, ax: Any = None) -> Display:
    """Plot the best result so far against the evaluations spent.

    Parameters
    ----------
    runs : run, list of runs, or dict from label to run
        A run is an optimizer, a result of `minimize`, or a fitted search, scikit-learn's too.
        Searches are plotted by their score against their fits, so that racing compares fairly.
        A run with several objectives is plotted by its hypervolume, up to its own reference point.
    optimum : float, default=0
        Subtracted from the values of a minimization. Those of a maximization are subtracted from
        it, unless it is 0. The axis is logarithmic if the differences are not negative and span
        two decades.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` hold a line per label.
    """
    labelled = _by_label(runs)
    quantities = {_quantity(run) for run in labelled.values()}
    if len(quantities) != 1:
        raise ValueError(
            "Give at least one run, and plot searches, minimizations and fronts apart."
        )
    quantity = quantities.pop()
    curves = {label: _curve(run, quantity, optimum) for label, run in labelled.items()}
    display = display_on(ax)
    for label, (spent, best) in curves.items():
        (line,) = display.ax_.step(spent, best, where="post", label=literal(label))
        display.artists_[label] = line
    if quantity == "best value" and _spans_decades([best for _, best in curves.values()]):
        display.ax_.set_yscale("log")
    display.ax_.set_xlabel("fits" if quantity == "best score" else "evaluations")
    if quantity == "best value":
        quantity = _value_label(list(labelled.values()), optimum)
    display.ax_.set_ylabel(literal(quantity))
    display.ax_.legend()
    return display


def _value_label(runs: list[Any], optimum: float) -> str:
    kinds = set(map(_objectives, runs))
    objectives = kinds.pop() if len(kinds) == 1 else ONE_OBJECTIVE
    label = f"best {objectives.names[0]}"
    if not optimum:
        return label
    if objectives.maximizes:
        return f"optimum - {label}"
    return f"{label} - optimum"


def _quantity(run: Any) -> str:
    if hasattr(run, "cv_results_"):
        return "best score"
    if "hypervolume" in _history(run):
        return "hypervolume"
    return "best value"


def _curve(run: Any, quantity: str, optimum: float) -> tuple[np.ndarray, np.ndarray]:
    if quantity == "best score":
        return _search_curve(run)
    history = _history(run)
    if quantity == "hypervolume":
        return history["n_evals"], history["hypervolume"]
    if optimum and _objectives(run).maximizes:
        return history["n_evals"], optimum - history["best"]
    return history["n_evals"], history["best"] - optimum


def _spans_decades(curves: list[np.ndarray]) -> bool:
    values = np.concatenate(curves)
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if not len(positive) or values.min() < 0:
        return False
    return bool(positive.max() > 100 * positive.min())


def _search_curve(search: Any) -> tuple[np.ndarray, np.ndarray]:
    scores = scores_of(search)  # a dropped candidate's estimate must not count as found
    scores[search.cv_results_.get("dropped", [])] = np.nan
    fits = search.cv_results_.get("n_splits_evaluated", np.full(len(scores), search.n_splits_))
    return np.cumsum(fits), np.fmax.accumulate(scores)


def plot_adaptation(
    run: Any, columns: str | Sequence[str] | None = None, *, ax: Any = None
) -> Display:
    """Plot how F, CR, the strategy probabilities and the like changed by generation.

    Parameters
    ----------
    run : optimizer, result of `minimize`, or fitted `DESearchCV`
        What has run.
    columns : str or list of str, optional
        Columns of its history; by default the adapted means and probabilities.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    display : Display
        Its `artists_` hold a line per column.
    """
    history = _history(run)
    if columns is None:
        columns = [name for name in history if name in ADAPTED or name.startswith("probability")]
    if not columns:
        raise ValueError("This run adapted no parameter. Try one such as JADE or SaDE.")
    names = [columns] if isinstance(columns, str) else columns
    lines = {name: history[check_name("column", name, history)] for name in names}
    display = display_on(ax)
    for name, values in lines.items():
        style = "--" if name.startswith("probability") else "-"
        (line,) = display.ax_.plot(history["generation"], values, style, label=literal(name))
        display.artists_[name] = line
    display.ax_.set(xlabel="generation", ylabel="adapted value")
    display.ax_.legend(fontsize="small")
    return display
