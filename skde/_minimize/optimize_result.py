"""A run as SciPy's `OptimizeResult`, for callbacks and at the end."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skde._constraints.constraints import Constraints
from skde._engine.engine import Engine
from skde._results.front import Front, FrontTracker
from skde._results.population import Population
from skde._run.stopping import Reason, relative_spread
from skde.space._sampling import is_among

NO_VALUE = "No evaluation gave a value: all were NaN, infinite or unfinished."
SUCCESSES = (
    Reason.BUDGET,
    Reason.POLISHED,
    Reason.EXHAUSTED,
    Reason.TARGET,
    Reason.CONVERGED,
    Reason.STALLED,
)


class Result(OptimizeResult):
    """Prints on one screen, and pickles as SciPy's class."""

    def __repr__(self) -> str:
        short = {name: f"<{len(self.population)} members>" for name in self if "population" in name}
        short |= {
            name: f"<{len(self[name])} columns>" for name in self.keys() & {"history", "trials"}
        }
        return repr(OptimizeResult(self | short))

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, (dict(self),)


def snapshot(engine: Engine) -> OptimizeResult:
    if isinstance(engine.leaders, FrontTracker):
        return _snapshot_of_front(engine, engine.leaders.current())
    space = engine.space
    members = engine.outlook.population()
    best = engine.outlook.recommended()
    if best.x is not None and not is_among(best.x[None], members.x)[0]:
        # A descent found it. SciPy's users expect it among the members, so it replaces the worst.
        members = members.copy()
        members[members.order()[-1:]] = Population(
            best.x[None], values=np.array([best.value]), violations=np.array([best.violation])
        )

    x = engine.outlook.best_point()
    if x is None:  # SciPy's result always has one
        x = space.decode(members.x[:1] if len(members) else space.low[None])[0]
    n_generations = len(engine.history) - 1  # the starting sample is none
    if engine.probes.best_before is not None:  # nor is the polish
        n_generations -= 1
    return Result(
        x=x,
        fun=engine.problem.objectives.flipped(best.value),
        nfev=engine.run.n_evals,
        nit=max(0, n_generations),
        population=space.decode(members.x),
        population_energies=engine.problem.objectives.flipped(members.feasible_values()),
    )


def _snapshot_of_front(engine: Engine, front: Front) -> OptimizeResult:
    members = engine.outlook.population()
    return Result(
        x=engine.space.decode_trials(front.members.ids, front.members.x),
        fun=engine.problem.objectives.flipped(front.values.copy()),
        nfev=engine.run.n_evals,
        nit=max(0, len(engine.history) - 1),
        population=engine.space.decode(members.x),
        population_energies=engine.problem.objectives.flipped(members.feasible_values()),
    )


def _final_front(engine: Engine, reason: Reason) -> OptimizeResult:
    result = snapshot(engine)
    result.update(success=reason in SUCCESSES, message=reason.value)
    if not len(result.fun):
        problem = NO_VALUE
        if engine.leaders.least_violation < math.inf:
            result.maxcv = engine.leaders.least_violation
            problem = f"No point satisfies the constraints, MAXCV = {result.maxcv}."
        result.update(success=False, message=f"{problem} {reason.value}")
    return result


def final_result(engine: Engine, reason: Reason, constraints: Constraints) -> OptimizeResult:
    if engine.problem.has_front:
        return _final_front(engine, reason)
    result = snapshot(engine)
    success = reason in SUCCESSES or (reason is Reason.REJECTED and not engine.run.open_ended)
    result.update(constraints.report(result.x), success=success, message=reason.value)
    if engine.problem.noisy:
        result.fun_stderr = getattr(engine.outlook.estimate(), "stderr", math.nan)
    if engine.log.detailed and engine.outlook.best.exists and not result.get("maxcv"):
        result.maxcv = engine.outlook.best.violation
    if not engine.outlook.best.feasible:
        problem = NO_VALUE
        # The best may be a trial that was rejected, while all the feasible ones failed.
        if engine.outlook.best.exists and not engine.every_evaluation_failed:
            problem = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}."
        result.update(success=False, message=f"{problem} {reason.value}")
    return result


def adapt_callback(
    callback: Callable[..., Any],
    tol: float | None,
    *,
    take: Callable[[Engine], OptimizeResult] = snapshot,
    as_scipy: bool = False,
) -> Callable[[Engine], bool]:
    """Return a function that calls either of SciPy's forms and says whether to stop.

    A callback with one parameter gets the result; one with two gets `(x, convergence)`. With
    `as_scipy`, so does any that can take two.
    """
    if not callable(callback):
        raise TypeError(f"callback must be a function; got {callback!r}.")
    parameters = parameters_of(callback)
    if as_scipy:
        takes_two = accepts(callback, 2)
    else:
        takes_two = "convergence" in parameters or (
            accepts(callback, 2) and not accepts(callback, 1)
        )

    def notify(engine: Engine) -> bool:
        result = take(engine)
        result.convergence = convergence(engine, 0.01 if tol is None else tol)
        try:
            if list(parameters) == ["intermediate_result"]:
                return bool(callback(intermediate_result=result))
            if takes_two:
                return bool(callback(result.x, result.convergence))
            return bool(callback(result))
        except StopIteration:
            return True

    return notify


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some built-ins have no signature
        return {}


def accepts(function: Callable[..., Any], n_arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(n_arguments))
    except (TypeError, ValueError):
        return False
    return True


def convergence(engine: Engine, tol: float) -> float:
    """SciPy's fraction: the run has converged when it passes 1. A front has none."""
    if engine.problem.has_front:
        return math.nan
    return tol / (relative_spread(engine) + float(np.finfo(float).eps))
