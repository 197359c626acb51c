"""A map-like callable as the workers. As in SciPy, it sees points and returns numbers."""

import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skde._core.trials import Results
from skde._run.objective import Objective, as_number, failure
from skde._run.outcomes import Lost, Raised, attempt


class _Failure(float):
    """A NaN that says why."""

    reason: str | None


class _PointFunction:
    def __init__(self, objective: Objective) -> None:
        self.objective, self.caller = objective, (os.getpid(), threading.get_ident())

    def __call__(self, point: Any) -> float:
        points = [point] if isinstance(point, dict) else np.asarray(point)[None]
        here = self.caller == (os.getpid(), threading.get_ident())
        outcome = self.objective(points) if here else attempt(self.objective, points)
        if isinstance(outcome, Raised):
            raise outcome
        values, _, errors = failure(1, outcome.reason) if isinstance(outcome, Lost) else outcome
        if not errors:
            return values[0]
        failed = _Failure("nan")
        failed.reason = errors[0]
        return failed


class BadMapError(ValueError, RuntimeError):
    """Programs written for SciPy's `differential_evolution` expect a RuntimeError."""


def map_points(mapper: Callable[..., Any], objective: Objective, points: Any) -> Iterator[Results]:
    """Yield the result of each point as the map gives it."""
    n_results, raised = 0, None
    try:
        values = mapper(_PointFunction(objective), points)
        for value in values if np.iterable(values) else ():
            n_results += 1
            if n_results <= len(points):
                errors = [value.reason] if isinstance(value, _Failure) else None
                yield Results(np.array([as_number(value)]), errors=errors)
    except Raised as carrier:
        raised = carrier.error
    if raised is not None:
        raise raised
    if n_results != len(points):
        raise BadMapError(
            "The map-like callable must be of the form f(func, iterable), and return func's "
            f"result for every item, in order. It returned {n_results} for {len(points)}."
        )
