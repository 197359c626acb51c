"""How the front ends start an optimizer's engine, and read its trials."""

import copy
import os
from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone

from skde._checkpoint.database import as_path
from skde._checkpoint.describe import Described
from skde._checkpoint.identity import STARTS, Identity, SearchContext
from skde._checkpoint.reader import read_columns, read_records
from skde._checkpoint.recorded_engine import RecordedEngine
from skde._checkpoint.shared_engine import SharedEngine
from skde._constraints.known import KnownConstraints
from skde._engine.algorithm import Algorithm, Run
from skde._engine.engine import Engine
from skde._engine.problem import Budget, Problem
from skde._engine.taped_engine import TapedEngine
from skde._results.front import FrontTracker
from skde._results.objectives import Objectives
from skde._tables.columns import as_columns
from skde._tables.records import ONLY_RUN, Records
from skde._utils.typing import Floats
from skde.optimizers._inputs import Added
from skde.space._base import Space
from skde.space._sampling import make_seed


class Startable(Protocol):
    """What `start_engine` needs of an `Optimizer`."""

    init: Any
    random_state: Any
    checkpoint: str | os.PathLike[str] | None
    shared: bool
    constraints: Any

    def get_params(self, deep: bool) -> dict[str, Any]: ...

    def close(self) -> None: ...

    def _sampler(self) -> str: ...

    def _objectives(self) -> Objectives: ...

    def _begin(
        self, problem: Problem, starts: Floats, seed: int, budget: Budget
    ) -> tuple[Run, Algorithm]: ...

    def _attach(self, engine: Engine) -> None: ...


def records_of(engine: Engine) -> Records:
    if isinstance(engine, RecordedEngine):
        return read_records(engine.path, engine.number)
    return Records.in_memory(engine)


def trials_of(engine: Engine) -> dict[str, np.ndarray]:
    if isinstance(engine, RecordedEngine):
        return read_columns(engine.path, engine.number)
    names = {ONLY_RUN: engine.layout.violation_names}
    directions = engine.problem.objectives.directions
    return as_columns(Records.in_memory(engine), engine.space.describe(), directions, names)


def front_of(engine: Engine) -> dict[str, np.ndarray]:
    """Return the rows of `trials_of` that are on the front, in its order."""
    assert isinstance(engine.leaders, FrontTracker)
    ids = engine.leaders.current().members.ids
    trials = trials_of(engine)
    by_id = trials["id"].argsort()
    rows = by_id[np.searchsorted(trials["id"], ids, sorter=by_id)]
    return {name: column[rows] for name, column in trials.items()}


def added_before_running(optimizer: Any) -> list[Added]:
    """Return the results that carry over to the run that starts now."""
    if hasattr(optimizer, "_engine") and optimizer._engine.ledger.next_id > 0:
        return []
    return getattr(optimizer, "_added", [])


def start_engine(
    optimizer: Startable,
    space: Space,
    budget: int | None,
    *,
    open_ended: bool = False,
    costly: bool = False,
    correctable: bool = False,
    has_residuals: bool = False,
    constraints: KnownConstraints | None = None,
    x0: Any = None,
    added: Sequence[Added] = (),
    context: SearchContext | None = None,
) -> Engine:
    """Begin the optimizer's run, or resume its checkpoint. Every front end starts here.

    `constraints` take the place of the optimizer's own.
    `correctable` lets `Engine.correct` work without a checkpoint, at some cost in memory.
    `context` tells a search's run from others in the same file.
    """
    optimizer.close()
    given = [points for points in (x0, optimizer.init) if not isinstance(points, str | None)]
    starts = np.concatenate([np.empty((0, space.dim)), *map(space.encode, given)])
    seed = make_seed(optimizer.random_state)
    if optimizer.shared not in (False, True) or (optimizer.shared and optimizer.checkpoint is None):
        raise ValueError("shared must be True or False, and True needs a checkpoint to share.")
    if constraints is None:
        constraints = KnownConstraints.of_optimizer(optimizer.constraints, space)
    problem = Problem(
        space=space,
        constraints=constraints,
        budget=Budget(budget, open_ended),
        objectives=optimizer._objectives(),
        noisy=getattr(optimizer, "noisy", False),
        costly=costly,
        has_residuals=has_residuals,
    )
    if costly and problem.objectives.directions:
        raise ValueError(
            "A search maximizes its scores, and takes no objectives from its optimizer. Leave "
            "them out, and use scoring and optimize_metric."
        )
    engine: Engine
    if optimizer.checkpoint is None and correctable:
        engine = TapedEngine(
            partial(_as_it_is(optimizer)._begin, problem, starts), seed, problem.budget
        )
    elif optimizer.checkpoint is None:
        engine = Engine(*optimizer._begin(problem, starts, seed, problem.budget))
    else:
        settings = _lasting_settings(optimizer) | {STARTS: starts}
        identity = Identity(settings, space, seed, problem.budget, context)
        begin = partial(clone(optimizer)._begin, problem, starts)
        kind = SharedEngine if optimizer.shared else RecordedEngine
        engine = kind(as_path(optimizer.checkpoint), identity, begin)
    optimizer._attach(engine)
    for results in added:
        results.give_to(engine)
    return engine


def _as_it_is(optimizer: Startable) -> Startable:
    """Return a copy with today's parameters and no run. A clone would also copy the user's data."""
    twin = copy.copy(optimizer)
    for name in ("_engine", "_added"):
        vars(twin).pop(name, None)
    return twin


def _lasting_settings(optimizer: Startable) -> dict[str, Any]:
    """Return the parameters that must be the same when a checkpoint's run is resumed."""
    settings = {"algorithm": type(optimizer).__name__, **optimizer.get_params(deep=False)}
    settings["init"] = optimizer._sampler()
    for name in ("space", "max_evals", "checkpoint", "shared", "constraints", "objectives"):
        settings.pop(name, None)
    objectives = optimizer._objectives()
    if objectives.directions:  # in their order, which a dict's description would lose
        settings["objectives"] = Described(list(map(list, objectives.directions)))
        settings.pop("n_objectives", None)
    if not isinstance(optimizer.random_state, Integral):
        settings.pop("random_state", None)
    return settings
