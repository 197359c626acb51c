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
from skde._results.report import Report
from skde._results.value_rows import as_row, as_rows
from skde._run.failures import reason_for
from skde._utils.errors import SEVERAL_OBJECTIVES, check_name
from skde._utils.numbers import unmasked
from skde._utils.typing import Floats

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


class NotScalarError(ValueError, RuntimeError):
    """Programs written for SciPy's `differential_evolution` expect a RuntimeError."""


@dataclass(kw_only=True)
class BadOutputs(Report):
    """A report whose outputs were refused. Its values are told before `error` is raised."""

    error: Exception


@dataclass
class Objective:
    func: Callable[..., Any]
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    on_error: str = "raise"
    n_objectives: int = 1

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
            return Report.of_failures(len(trials), self.n_objectives, reason_for(error))
        finally:
            trial_id.reset(token)
        if not self.vectorized:
            return self.result_of(returned)
        if holds_evaluations(returned):
            return self._from_evaluations(returned, len(trials))
        if self.n_objectives == 1:
            return Report(_as_values(returned, len(trials)))
        if isinstance(returned, tuple):  # as from `return mass, sag`, with a column for each
            returned = np.column_stack([unmasked(column) for column in returned])
        return Report(as_rows(returned, len(trials), self.n_objectives))

    def result_of(self, returned: Any) -> Report:
        """Read what the function returned for one point."""
        if isinstance(returned, Evaluation):
            return self._from_evaluations(returned, 1)
        return Report(np.array([self.value_of(returned)]))

    def value_of(self, returned: Any) -> float | Floats:
        if self.n_objectives == 1:
            return as_number(returned)
        return as_row(returned, self.n_objectives)

    def _from_evaluations(self, returned: Any, n: int) -> Report:
        results = read_evaluations(returned, n, self.n_objectives)
        try:
            return with_plain_outputs(results)
        except (TypeError, ValueError) as error:
            return BadOutputs(
                results.values,
                violations=results.violations,
                constraints=results.constraints,
                names=results.names,
                error=error,
            )


def as_number(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    try:
        array = unmasked(returned)
        if array.size == 1 and array.dtype.kind in "biufO":
            return float(array.item())
    except OverflowError:
        raise NotScalarError(
            "func(x, *args) returned a number too large for a float. Return its logarithm."
        ) from None
    except (TypeError, ValueError):
        pass
    if returned is None:
        advice = "Does it lack a return statement? For a failure, return NaN."
    elif isinstance(returned, tuple | dict):
        advice = "Return one number, or skde.Evaluation(value, violations, outputs)."
    else:
        advice = "Reduce it to one number or, if func takes a batch, pass vectorized=True."
    if returned is not None:
        advice += f" {SEVERAL_OBJECTIVES}"
    raise NotScalarError(
        f"func(x, *args) must return a scalar value; it returned {returned!r:.200}. {advice}"
    )


def _as_values(returned: Any, n: int) -> Floats:
    values = unmasked(returned)
    if values.dtype.kind not in "biuf" or values.size != n or n not in (1, *values.shape):
        raise ValueError(
            f"A vectorized objective must return one real number for each of its {n} points; it "
            f"returned shape {values.shape} of {values.dtype}. Reduce over the coordinates only."
        )
    return values.astype(float, copy=False).reshape(n)
