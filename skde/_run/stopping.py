"""Why a run ends."""

import math
import time
from collections.abc import Callable
from enum import Enum

import numpy as np

from skde._engine.engine import Engine
from skde._utils.errors import check_number

#: The cap, per dimension, on a run that has no budget.
DEFAULT_EVALS_PER_DIMENSION = 10_000


class Reason(Enum):
    BUDGET = "The budget of evaluations is spent."
    REJECTED = "The limit on infeasible trials came before the end of the budget."
    POLISHED = "The search has spent its share of the budget, and the polish needed no more."
    EXHAUSTED = "Every point of the space was tried."
    GAVE_UP = "No further point was found that is new and meets the constraints."
    TARGET = "The target value was reached."
    CONVERGED = "The search has converged."
    STALLED = "Nothing better was found for a long while. Set max_evals to go further."
    CAP = "The default cap on evaluations came before convergence. Set max_evals to go further."
    TIME = "The time limit was reached."
    CALLBACK = "The callback asked to stop."
    INTERRUPTED = "The run was interrupted."


class Stopping:
    """The user's rules for ending a run before its budget is spent."""

    def __init__(
        self,
        target: float | None = None,
        max_time: float | None = None,
        tol: float | None = None,
        callback: Callable[[Engine], bool] | None = None,
    ) -> None:
        self.target = None if target is None else check_number("target", target)
        self.tol = None if tol is None else check_number("tol", tol, 0)
        self.callback = callback
        self.deadline = deadline_after(max_time)

    def is_late(self) -> bool:
        return self.deadline < math.inf and time.monotonic() >= self.deadline

    def after_round(self, engine: Engine) -> Reason | None:
        if self.callback is not None and self.callback(engine):
            return Reason.CALLBACK
        return self.check(engine)

    def check(self, engine: Engine) -> Reason | None:
        """Look only at the engine's state, so that a resumed run stops where the first did."""
        if self.target is not None:
            best = engine.outlook.recommended()
            if best.feasible and best.value <= engine.problem.objectives.flipped(self.target):
                return Reason.TARGET
        if self.tol is not None and relative_spread(engine) <= self.tol:
            return Reason.CONVERGED
        is_left_to_tol = self.tol is not None and engine.algorithm.reaches_any_tol
        if not is_left_to_tol and engine.run.open_ended and _has_converged(engine):
            return Reason.STALLED if engine.algorithm.has_stalled() else Reason.CONVERGED
        if self.is_late():
            return Reason.TIME
        return None


def _has_converged(engine: Engine) -> bool:
    has_a_result = engine.leaders.least_violation < math.inf
    return has_a_result and engine.algorithm.converged()


def deadline_after(max_time: float | None) -> float:
    if max_time is None:
        return math.inf
    return time.monotonic() + check_number("max_time", max_time, 0, above=True)


def relative_spread(engine: Engine, atol: float = 0.0) -> float:
    """Return SciPy's measure of convergence, (std - atol) / |mean| of the members' values."""
    if not engine.algorithm.spread_is_telling():
        return math.inf
    members = engine.algorithm.population
    if len(members) < 2 or not members.all_feasible or not np.isfinite(members.values).all():
        return math.inf
    with np.errstate(over="ignore", invalid="ignore"):
        excess = float(members.values.std()) - atol
        level = abs(float(members.values.mean()))
    if excess <= 0:
        return 0.0
    if level == 0:
        return math.inf
    return excess / level


def why_done(engine: Engine) -> Reason:
    if engine.run.novelty.has_given_up:
        return Reason.GAVE_UP
    if engine.run.novelty.n_untried <= 0:
        return Reason.EXHAUSTED
    if engine.run.n_rejected and engine.run.n_evals < (engine.run.budget or 0):
        return Reason.REJECTED
    return Reason.CAP if engine.run.open_ended else Reason.BUDGET
