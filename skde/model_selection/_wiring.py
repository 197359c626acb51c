"""Joining the parts of one search: its judge, its engine, its workers and its schedule."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from joblib.parallel import get_active_backend

from skde._engine.engine import Engine
from skde._run.progress import Progress
from skde.model_selection._context import Context
from skde.model_selection._ensemble.library import Library
from skde.model_selection._fits import Fitter
from skde.model_selection._schedule.budget import n_planned_trials
from skde.model_selection._schedule.fit_schedule import FitSchedule
from skde.model_selection._schedule.judge import AllFolds, Judge
from skde.model_selection._schedule.racing import Race
from skde.model_selection._setup import Setup
from skde.model_selection._sklearn import Callbacks
from skde.model_selection._trade_offs import SeveralMetrics
from skde.optimizers._start import start_engine


def make_judge(search: Any, setup: Setup, deadline: float) -> Judge:
    n_splits = setup.n_splits
    if search.racing and n_splits > 1:
        return Race(n_splits)
    tries_every_setting = setup.space.size <= setup.n_iter and deadline == math.inf
    metrics = setup.metrics.traded_off
    if len(metrics) > 1:
        return SeveralMetrics(n_splits, metrics, tries_every_setting=tries_every_setting)
    return AllFolds(n_splits, tries_every_setting=tries_every_setting)


def make_engine(search: Any, setup: Setup, judge: Judge) -> Engine:
    optimizer = setup.optimizer
    optimizer.max_evals = n_planned_trials(setup.n_iter, len(setup.initial), judge)
    context = None
    if optimizer.checkpoint is not None:
        steering: list[Any] = [setup.metrics.in_checkpoint(), search.racing, setup.initial]
        if setup.task.stops_early:
            steering.append("early_stopping")
        context = Context(setup.task, search.scoring, steering)
    return start_engine(
        optimizer,
        setup.space,
        optimizer.max_evals,
        costly=True,
        x0=setup.starts or None,
        context=context,
    )


@contextmanager
def make_schedule(
    search: Any, setup: Setup, judge: Judge, engine: Engine, callbacks: Callbacks, deadline: float
) -> Iterator[FitSchedule]:
    """The workers and the progress bar last as long as the block."""
    n_candidates = int(min(setup.n_iter, setup.space.size + len(setup.initial)))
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
    fitter = Fitter(
        task=setup.task,
        pool=setup.task.pool(search.n_jobs, search.pre_dispatch, setup.timeout),
        callbacks=callbacks,
        steer=setup.metrics.steering_score,
        error_score=search.error_score,
        verbose=search.verbose,
        n_iter=setup.n_iter,
        timeout=setup.timeout,
    )
    with (
        closing(fitter),
        closing(Progress(search.verbose == 1, max_fits, "fit")) as progress,
        callbacks.searching(max_fits),
        get_active_backend()[0].retrieval_context(),  # within a Dask worker, frees its thread
    ):
        yield FitSchedule(
            engine,
            fitter,
            judge,
            initial_params=setup.initial,
            batch_size=search.batch_size,
            closes_at=deadline,
            progress=progress,
            library=library,
        )
