"""A search of `n_iter` candidates, from its first fit to its refit."""

import time
from functools import partial
from typing import Any

from skde._engine.engine import Engine
from skde.model_selection import _checks
from skde.model_selection._attributes import (
    best_unfitted,
    choose_members,
    store_candidates,
    store_members,
)
from skde.model_selection._candidates import Candidate
from skde.model_selection._cv_results import in_grid_order, make_table
from skde.model_selection._ensemble.voting import fit_ensemble, unfitted_ensemble
from skde.model_selection._fits import Task
from skde.model_selection._schedule.fit_schedule import FitSchedule
from skde.model_selection._setup import Setup
from skde.model_selection._sklearn import Callbacks
from skde.model_selection._warm_start import Earlier
from skde.model_selection._wiring import counted_schedule


def fit_counted(
    search: Any, setup: Setup, engine: Engine, callbacks: Callbacks, kept: list[Candidate]
) -> None:
    with counted_schedule(search, setup, engine, callbacks, kept) as schedule:
        try:
            schedule.run()
        except KeyboardInterrupt:
            if schedule.finished():
                _store(search, setup, schedule)
            raise
        _checks.report_failures(schedule.finished(), search.error_score)
        rows = _store(search, setup, schedule)
        if kept and len(rows) <= len(kept) < setup.space.size:
            _checks.warn(
                f"Nothing new was tried, since the {len(kept)} candidates that warm_start keeps "
                f"use up n_iter={setup.n_iter}. Raise n_iter."
            )
    engine.close()  # the refit may be long, and needs no checkpoint
    if not search.refit:
        return
    _checks.check_can_refit(rows[search.best_index_])
    weights = store_members(search, rows, choose_members(search, setup, rows, schedule.library))
    _refit(search, setup.task, weights, callbacks)


def _store(search: Any, setup: Setup, schedule: FitSchedule) -> list[Candidate]:
    """Return the candidates in the table's order."""
    assert setup.n_iter is not None
    candidates = schedule.finished()
    held = {} if schedule.library is None else schedule.library.predictions
    search._earlier = Earlier.of(setup, candidates, held)
    if setup.space.size <= setup.n_iter:
        candidates = in_grid_order(candidates, setup.space)
    store_candidates(search, setup, candidates, partial(make_table, may_drop=search.racing))
    return candidates


def _refit(search: Any, task: Task, weights: dict[int, float], callbacks: Callbacks) -> None:
    if len(weights) > 1:
        params = search.cv_results_["params"]
        members = {f"candidate_{row}": task.unfitted(params[row]) for row in weights}
        model = unfitted_ensemble(task, members, list(weights.values()))
    else:
        model = best_unfitted(search)
    search.best_estimator_ = model
    with callbacks.refitting(model):
        start = time.perf_counter()
        if len(weights) > 1:
            search._predicts_column, fitted = fit_ensemble(model, task, members, search.n_jobs)
            single = fitted.get(f"candidate_{search.best_index_}")
            if single is None:
                single = task.fit(best_unfitted(search))
        else:
            single = task.fit(model)
        search.best_single_estimator_ = single
        search.refit_time_ = time.perf_counter() - start
