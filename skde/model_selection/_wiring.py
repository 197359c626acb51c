"""Joining the parts of one search: its judge, its engine, its workers and its schedule."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from joblib.parallel import get_active_backend

from skde._engine.engine import Engine
from skde._run.pools import Pool
from skde._run.progress import Progress
from skde.model_selection._candidates import Candidate
from skde.model_selection._ensemble.library import Library
from skde.model_selection._fits import Fitter
from skde.model_selection._schedule.budget import n_planned_trials
from skde.model_selection._schedule.fit_schedule import FitSchedule
from skde.model_selection._schedule.judge import AllFolds, Judge
from skde.model_selection._schedule.racing import Race
from skde.model_selection._setup import Setup
from skde.model_selection._sklearn import Callbacks, n_rows_of
from skde.model_selection._timed.costs import Costs
from skde.model_selection._timed.judge import ClockJudge
from skde.model_selection._timed.ladder import make_ladder
from skde.model_selection._timed.schedule import TimedSchedule
from skde.model_selection._timed.standings import Standings
from skde.model_selection._trade_offs import SeveralMetrics
from skde.optimizers._start import start_engine

#: The optimizer chooses its method and its first sample by its budget. With a time limit, `n_iter`
#: may be far more than there will be, so it begins with at most the first number, and without
#: `n_iter` with the second.
MOST_FIRST_BUDGET = 1000
TIMED_FIRST_BUDGET = 16


def make_engine(search: Any, setup: Setup) -> Engine:
    optimizer = setup.optimizer
    if setup.n_iter is None:
        optimizer.max_evals = TIMED_FIRST_BUDGET
    else:
        optimizer.max_evals = n_planned_trials(
            setup.n_iter, len(setup.initial), _make_judge(search, setup)
        )
    first_budget = optimizer.max_evals
    if setup.deadline < math.inf:
        first_budget = min(first_budget, MOST_FIRST_BUDGET)
    engine = start_engine(
        optimizer,
        setup.space,
        first_budget,
        costly=True,
        x0=setup.starts or None,
        context=setup.context,
    )
    engine.set_budget(optimizer.max_evals)
    return engine


def _make_judge(search: Any, setup: Setup) -> Judge:
    assert setup.n_iter is not None
    n_splits = setup.n_splits
    if search.racing and n_splits > 1:
        return Race(n_splits)
    tries_every_setting = setup.space.size <= setup.n_iter and setup.deadline == math.inf
    metrics = setup.metrics.traded_off
    if len(metrics) > 1:
        return SeveralMetrics(n_splits, metrics, tries_every_setting=tries_every_setting)
    return AllFolds(n_splits, tries_every_setting=tries_every_setting)


@contextmanager
def counted_schedule(
    search: Any, setup: Setup, engine: Engine, callbacks: Callbacks, kept: list[Candidate]
) -> Iterator[FitSchedule]:
    """The workers and the progress bar last as long as the block."""
    assert setup.n_iter is not None
    n_candidates = int(min(setup.n_iter, setup.space.size + len(setup.initial) + len(kept)))
    max_fits = n_candidates * setup.n_splits
    if search.verbose:
        bound = "at most " if setup.optimizer.constraints else ""
        print(
            f"Fitting {setup.n_splits} folds for each of {bound}{n_candidates} candidates, "
            f"totalling {bound}{max_fits} fits"
        )
    library = None
    if setup.task.requests is not None:
        library = Library(setup.n_splits, setup.metrics.mean_winning_score)
    pool = setup.task.pool(search.n_jobs, search.pre_dispatch, setup.timeout)
    with (
        _fitting(search, setup, pool, callbacks) as fitter,
        closing(Progress(search.verbose == 1, max_fits, "fit")) as progress,
        callbacks.searching(max_fits),
    ):
        yield FitSchedule(
            engine,
            fitter,
            _make_judge(search, setup),
            initial_params=setup.initial,
            kept=kept,
            batch_size=search.batch_size,
            closes_at=setup.deadline,
            progress=progress,
            library=library,
        )


@contextmanager
def timed_schedule(
    search: Any, setup: Setup, engine: Engine, callbacks: Callbacks, kept: list[Candidate]
) -> Iterator[TimedSchedule]:
    """The workers and the progress bar last as long as the block, and so serve the refit too."""
    seconds = float(search.max_time)
    if search.verbose:
        print(f"Searching for {seconds:g} s, on up to {setup.n_splits} folds")
    n_refits = 1 if search.refit else 0
    if search.ensemble is not None and setup.task.requests is not None:
        n_refits = search.ensemble
    pool = setup.task.pool_against_the_clock(search.n_jobs, setup.timeout, seconds)
    pool.closes_by = setup.deadline
    with (
        _fitting(search, setup, pool, callbacks) as fitter,
        closing(Progress(search.verbose == 1, math.ceil(seconds), "s")) as progress,
    ):
        judge = ClockJudge(
            standings=Standings(make_ladder(setup.task)),
            costs=Costs(setup.space),
            pool=pool,
            timeout=setup.timeout or math.inf,
            seconds=seconds,
            deadline=setup.deadline,
            n_refits=n_refits,
            n_rows=n_rows_of(setup.task.X),
        )
        yield TimedSchedule(
            engine, fitter, judge, initial_params=setup.initial, kept=kept, progress=progress
        )


@contextmanager
def _fitting(search: Any, setup: Setup, pool: Pool, callbacks: Callbacks) -> Iterator[Fitter]:
    fitter = Fitter(
        task=setup.task,
        pool=pool,
        callbacks=callbacks,
        steer=setup.metrics.steering_score,
        error_score=search.error_score,
        verbose=search.verbose,
        n_iter=setup.n_iter,
        timeout=setup.timeout,
    )
    # Within a Dask worker, the backend's context frees its thread.
    with closing(fitter), get_active_backend()[0].retrieval_context():
        yield fitter
