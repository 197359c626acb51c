"""A search against the clock, from its first fit to the model that it returns."""

import time
from typing import Any

from sklearn.base import clone

from skde._engine.engine import Engine
from skde.model_selection import _checks
from skde.model_selection._attributes import (
    best_unfitted,
    choose_members,
    store_candidates,
    store_members,
)
from skde.model_selection._candidates import Candidate
from skde.model_selection._ensemble.voting import install, unfitted_voting
from skde.model_selection._ensemble.weights import Blend
from skde.model_selection._setup import Setup
from skde.model_selection._sklearn import Callbacks
from skde.model_selection._timed.best_model import refit_in_time, stand_in
from skde.model_selection._timed.results import Results
from skde.model_selection._timed.schedule import TimedSchedule
from skde.model_selection._warm_start import Earlier
from skde.model_selection._wiring import timed_schedule


def fit_against_the_clock(
    search: Any, setup: Setup, engine: Engine, callbacks: Callbacks, kept: list[Candidate]
) -> None:
    with timed_schedule(search, setup, engine, callbacks, kept) as schedule:
        with callbacks.searching(None):
            results, blend = _search_and_choose(search, setup, schedule)
        engine.unclaim_pending()
        if schedule.standings.leaders:
            _checks.report_failures(list(results.rows.values()), search.error_score)
        _report_hangs(schedule)
        if search.refit:
            with callbacks.refitting(best_unfitted(search)):
                _refit(search, setup, schedule, results, blend)
        elif results.ran_out_of_time:
            _checks.warn(
                f"No candidate could be scored within max_time={search.max_time:g}. Raise it."
            )
        pool = schedule.fitter.pool
    if pool.n_left_behind():
        _checks.warn(
            "A fit that ran out of time goes on in a thread, until its compiled code returns. "
            "Pass timeout, and fits run in a process that can be ended."
        )


def _report_hangs(schedule: TimedSchedule) -> None:
    rowless = [candidate for candidate in schedule.hung if not candidate.fits]
    if rowless and schedule.standings.leaders:
        _checks.warn(
            f"{len(rowless)} candidates were ended for taking far longer than the others, and are "
            f"not in cv_results_. The first was {rowless[0].params!r:.300}. Narrow such ranges."
        )


def _search_and_choose(search: Any, setup: Setup, schedule: TimedSchedule) -> tuple[Results, Blend]:
    """If the ensemble needs less time than was kept for it, the search goes on once more."""
    for _ in range(2):
        results = _search(search, setup, schedule)
        if not search.refit:
            return results, Blend({})
        library = results.library(setup.metrics.mean_winning_score)
        rows = list(results.rows.values())
        blend = choose_members(search, setup, rows, library, schedule.judge.choice_ends_at())
        if not schedule.has_time_besides(results.candidates_of(blend.weights)):
            break
    return results, blend


def _search(search: Any, setup: Setup, schedule: TimedSchedule) -> Results:
    metrics = list(setup.scorers or [])
    try:
        schedule.run()
    except KeyboardInterrupt:
        if schedule.standings.leaders:
            results = Results(schedule, metrics)
            store_candidates(search, setup, list(results.rows.values()), results.table)
        raise
    finally:
        search._earlier = Earlier.of(setup, schedule.candidates, schedule.keepsakes.held)
    results = Results(schedule, metrics)
    rows = list(results.rows.values())
    if not schedule.standings.leaders and not results.ran_out_of_time:
        _checks.report_failures(rows, search.error_score)  # which raises if all fits did
        if schedule.standings.unscorable:
            raise ValueError(
                "The fits succeeded, but none has a finite score. Check that scoring suits the "
                'targets; error_score="raise" shows the scorer\'s own error.'
            )
    store_candidates(search, setup, rows, results.table)
    return results


def _refit(
    search: Any, setup: Setup, schedule: TimedSchedule, results: Results, blend: Blend
) -> None:
    rows = list(results.rows.values())
    best_first = sorted(blend.weights, key=lambda row: row is not rows[search.best_index_])
    start = time.perf_counter()
    fitted = refit_in_time(schedule, results.candidates_of(best_first))
    search.refit_time_ = time.perf_counter() - start

    models = {results.rows[candidate]: model for candidate, model in fitted.items()}
    if models and models.keys().isdisjoint(blend.weights):  # a runner-up has stepped in
        blend = Blend(dict.fromkeys(models, 1.0))
    total = sum(blend.weights[row] for row in models)
    shares = {row: weight / total for row, weight in blend.weights.items() if row in models}
    weights = store_members(search, rows, Blend(shares, blend.score))
    members = {f"candidate_{number}": models[rows[number]] for number in weights}
    if not members:
        search.best_estimator_ = stand_in(schedule)
    elif len(members) == 1:
        (search.best_estimator_,) = members.values()
    else:
        unfitted = {name: clone(model) for name, model in members.items()}
        search.best_estimator_ = unfitted_voting(setup.task, unfitted, list(weights.values()))
        search._predicts_column = install(search.best_estimator_, setup.task, members)
    search.best_single_estimator_ = next(iter(models.values()), search.best_estimator_)
