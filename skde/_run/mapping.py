"""A map-like callable as the workers. As in SciPy, it sees points and returns numbers."""

import numbers
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skde._engine.trials import Trials
from skde._results.report import Report
from skde._run.objective import Objective
from skde._run.outcomes import Lost, Raised, attempt


class _Number(float):
    """A value that carries the rest of its result, as far as the map lets it."""

    results: Report


class _Row(list[float]):
    """The same for the values of several objectives."""

    results: Report


def _name(point: Any) -> Any:
    """Return what a point is known by after a map has copied it or sent it elsewhere."""
    if isinstance(point, dict):
        return repr(
            [v if isinstance(v, numbers.Number | str | tuple) else 0 for v in point.values()]
        )
    return np.asarray(point, float).tobytes()


class _PointFunction:
    """The objective as a function of one point, which is what a user's `map` takes."""

    def __init__(self, objective: Objective, trials: Trials) -> None:
        self.objective = objective
        self.caller = (os.getpid(), threading.get_ident())
        self.ids = dict(zip(map(_name, trials), trials.ids.tolist(), strict=True))

    def __call__(self, point: Any) -> _Number | _Row:
        points = [point] if isinstance(point, dict) else np.asarray(point)[None]
        trial = Trials(np.array([self.ids.get(_name(point), -1)]), points)
        if self.caller == (os.getpid(), threading.get_ident()):
            outcome = self.objective(trial)
        else:
            outcome = attempt(self.objective, trial)
        if isinstance(outcome, Raised):
            raise outcome
        if isinstance(outcome, Lost):
            outcome = self.objective.objectives.failures(1, outcome.reason)
        # If the map makes it a plain number, an infeasible point must not pass for a feasible one.
        is_feasible = outcome.total_violations()[0] == 0
        value = np.where(is_feasible, outcome.values[0], np.nan).tolist()
        carrier = _Row(value) if isinstance(value, list) else _Number(value)
        carrier.results = outcome
        return carrier


class BadMapError(ValueError, RuntimeError):
    """Programs written for SciPy's `differential_evolution` expect a RuntimeError."""


def map_points(
    mapper: Callable[..., Any], objective: Objective, trials: Trials
) -> Iterator[Report]:
    """Yield the result of each point as the map gives it."""
    points = trials._points
    n_results = 0
    raised = None
    try:
        values = mapper(_PointFunction(objective, trials), points)
        for value in values if np.iterable(values) else ():
            n_results += 1
            if n_results > len(points):
                continue
            if isinstance(value, _Number | _Row):
                yield value.results
            else:
                yield objective.result_of(value)
    except Raised as carrier:
        raised = carrier.error
    if raised is not None:
        raise raised
    if n_results != len(points):
        raise BadMapError(
            "The map-like callable must be of the form f(func, iterable), and return func's "
            f"result for every item, in order. It returned {n_results} for {len(points)}."
        )
