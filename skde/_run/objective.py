"""The user's function, with its return value checked."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._engine.trials import Trials
from skde._results.evaluation import (
    Evaluation,
    holds_evaluations,
    read_evaluations,
    with_plain_outputs,
)
from skde._results.objectives import ONE_OBJECTIVE, Objectives
from skde._results.report import Report
from skde._run.failures import reason_for
from skde._utils.errors import check_name

#: While the function runs: what gives the id of its trial.
trial_id: ContextVar[Callable[[], Any] | None] = ContextVar("trial_id", default=None)


def current_trial_id() -> Any:
    """Return the id of the trial that the function is evaluating, such as for naming a folder.

    It works in `fit` and `minimize`, on every kind of worker, in the thread that was given the
    point. With `ask`, the ids are in `Trials.ids`.

    Returns
    -------
    id : int, ndarray or None
        As in the column "id" of `read_checkpoint`. A vectorized function gets one for each
        point, and a call from anywhere else gets None.
    """
    getter = trial_id.get()
    return None if getter is None else getter()


def timed(report: Report, start: float) -> Report:
    """Share the time since this reading of `time.perf_counter` among the report's trials."""
    n = len(report.values)
    report.durations = [(time.perf_counter() - start) / n] * n
    return report


@dataclass(kw_only=True)
class BadOutputs(Report):
    """A report whose outputs were refused. Its values are told before `error` is raised."""

    error: Exception


@dataclass
class Objective:
    """Calls the user's function on trials, and returns a `Report`. Workers get a copy."""

    func: Callable[..., Any]
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    on_error: str = "raise"
    objectives: Objectives = ONE_OBJECTIVE

    def __post_init__(self) -> None:
        if not callable(self.func):
            raise TypeError(f"The objective must be a function of one point; got {self.func!r}.")
        check_name("on_error", self.on_error, ("raise", "record"))

    def __call__(self, trials: Trials) -> Report:
        """Evaluate a batch if vectorized, or else the only point of one."""
        if self.vectorized:
            argument = trials._points
            token = trial_id.set(trials.ids.copy)
        else:
            argument = trials[0]
            token = trial_id.set(trials.ids.item)
        start = time.perf_counter()
        try:
            returned = self.func(argument, *self.args)
        except Exception as error:
            if self.on_error == "raise":
                raise
            return timed(self.objectives.failures(len(trials), reason_for(error)), start)
        finally:
            trial_id.reset(token)
        if not self.vectorized:
            return timed(self.result_of(returned), start)
        if holds_evaluations(returned):
            return timed(self._from_evaluations(returned, len(trials)), start)
        return timed(Report(self.objectives.read_batch(returned, len(trials))), start)

    def result_of(self, returned: Any) -> Report:
        """Read what the function returned for one point."""
        if isinstance(returned, Evaluation):
            return self._from_evaluations(returned, 1)
        return Report(np.array([self.objectives.read_returned(returned)]))

    def _from_evaluations(self, returned: Any, n: int) -> Report:
        results = read_evaluations(returned, n, self.objectives)
        try:
            return with_plain_outputs(results)
        except (TypeError, ValueError) as error:
            return BadOutputs(
                results.values,
                violations=results.violations,
                constraints=results.constraints,
                names=results.names,
                residuals=results.residuals,
                error=error,
            )
