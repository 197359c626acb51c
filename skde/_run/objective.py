"""The user's function, with its return value checked."""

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
        try:
            returned = self.func(argument, *self.args)
        except Exception as error:
            if self.on_error == "raise":
                raise
            return self.objectives.failures(len(trials), reason_for(error))
        finally:
            trial_id.reset(token)
        if not self.vectorized:
            return self.result_of(returned)
        if holds_evaluations(returned):
            return self._from_evaluations(returned, len(trials))
        return Report(self.objectives.read_batch(returned, len(trials)))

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
