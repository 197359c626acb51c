"""The loop behind `fit` and `minimize`: ask, evaluate, tell."""

import math
import warnings
from contextlib import closing
from time import perf_counter
from typing import Self

import numpy as np

from skde._engine.engine import Engine
from skde._engine.trials import Trials
from skde._results.evaluation import Evaluation
from skde._results.report import Report
from skde._run.agendas import Batch, Stream, Window
from skde._run.mapping import map_points
from skde._run.objective import Objective, timed, trial_id
from skde._run.pools import InlinePool
from skde._run.progress import Progress
from skde._run.recorder import Recorder
from skde._run.scheduler import Scheduler, window_for
from skde._run.stopping import Reason, Stopping, why_done
from skde._run.workers import Workers
from skde._utils.typing import Floats


class Driver:
    """Use as a context manager: leaving it ends the workers and closes the checkpoint."""

    def __init__(
        self,
        engine: Engine,
        objective: Objective,
        workers: Workers,
        stopping: Stopping,
        verbose: int = 0,
    ) -> None:
        self.engine = engine
        self.objective = objective
        self.workers = workers
        self.stopping = stopping
        try:
            self.pool = workers.pool(objective)
        except BaseException:
            engine.close()
            raise
        self.scheduler = Scheduler(self.pool)
        progress = Progress(verbose, engine.run.fixed_budget, "eval", engine.run.n_evals)
        self.recorder = Recorder(engine, progress)
        #: Whether each result is wanted at once, by a checkpoint, a progress bar or the clock.
        self._is_watched = engine.durable or bool(verbose) or stopping.deadline < math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.pool.close()
        finally:
            self.engine.unclaim_pending()
            self.engine.close()
            self.recorder.progress.close()
        summary = self.recorder.failures.summary()
        if summary is not None:
            warnings.warn(summary, UserWarning, stacklevel=4)

    def run(self) -> Reason:
        engine = self.engine
        reason = None
        # A resumed run that had stopped stays stopped; one cut off mid-round ends that round.
        if len(engine.history) and not engine.unclaimed:
            reason = self.stopping.check(engine)
        if reason is None and self._streams():
            reason = self._run_as_stream()
        while reason is None and not engine.done:
            trials = engine.ask(self._round_size())
            if not len(trials):  # other processes hold the rest of the budget
                break
            self.evaluate(trials, is_round=True)
            reason = self.stopping.after_round(engine)
        return reason or why_done(engine)

    def _streams(self) -> bool:
        """Whether trials are asked for one at a time, as workers become free."""
        workers = self.workers
        if workers.executor is not None:
            return True
        if self.objective.vectorized or callable(workers.n_jobs):
            return False
        # A shared trial that waited in our queue would seem overdue to `reclaim`.
        return self.engine.shared or (workers.batch_size == "workers" and self.pool.size > 1)

    def _run_as_stream(self) -> Reason | None:
        # On an executor, or among other processes, no order is fixed. So none is waited for.
        if self.workers.executor is not None or self.engine.shared:
            stream = Stream(self.recorder, self.stopping)
        else:
            stream = Window(self.recorder, self.stopping, window_for(self.pool.size))
        with closing(stream):
            self.scheduler.run(stream)
        if stream.reason is None and self.stopping.is_late() and not self.engine.done:
            return Reason.TIME
        return stream.reason

    def _round_size(self) -> int | None:
        """Return how many trials to ask for; None for the rest of a generation."""
        size = self.workers.batch_size
        if self.engine.shared and callable(self.workers.n_jobs):
            return size if isinstance(size, int) else 1
        if size is None or self.engine.unclaimed:
            return None
        if size == "workers":
            return self.pool.size
        return int(size)

    def evaluate(self, trials: Trials, *, is_round: bool = False) -> None:
        """Record every trial, unless time runs out or the objective raises.

        `is_round` says that the user's `batch_size` decided how many trials there are.
        """
        objective = self.objective
        trials = self.recorder.feasible(trials)
        if not len(trials):
            return
        is_inline = isinstance(self.pool, InlinePool)
        if callable(self.workers.n_jobs):
            reports = map_points(self.workers.n_jobs, objective, trials)
            self.recorder.record_all(zip(trials.ids[:, None], reports, strict=True))
        elif is_inline and objective.vectorized:
            self.recorder.record(trials.ids, objective(trials))
        elif is_inline and objective.on_error == "raise" and not self._is_watched:
            self._evaluate_in_one_go(trials)
        else:
            n_jobs = min(len(trials), self.pool.size) if objective.vectorized else len(trials)
            could_be_larger = is_round and self.workers.batch_size != "workers"
            batch = Batch(self.recorder, self.stopping, trials, n_jobs, could_grow=could_be_larger)
            self.scheduler.run(batch)

    def _evaluate_in_one_go(self, trials: Trials) -> None:
        """The fast path: plain numbers are recorded together, as late as possible."""
        objective = self.objective
        func = objective.func
        args = objective.args
        takes_floats_as_they_are = (
            objective.objectives.n == 1 and not objective.objectives.maximizes
        )
        ids = trials.ids
        #: The numbers that are yet to be recorded, and the row of the first of them.
        values: list[float | Floats] = []
        first = 0
        durations: list[float] = []

        def record_values() -> None:
            nonlocal first
            report = Report(np.array(values, float), durations=durations[: len(values)])
            rows = slice(first, first + len(values))
            first = rows.stop
            values.clear()
            durations.clear()
            self.recorder.record(ids[rows], report)

        token = trial_id.set(lambda: int(ids[first + len(values)]))
        try:
            for point in trials:
                start = perf_counter()
                value = func(point, *args) if args else func(point)  # the plain call is quicker
                durations.append(perf_counter() - start)
                if isinstance(value, float) and takes_floats_as_they_are:
                    values.append(value)
                elif isinstance(value, Evaluation):
                    report = timed(objective.result_of(value), start)
                    record_values()
                    first += 1
                    self.recorder.record(ids[first - 1 : first], report)
                else:
                    values.append(objective.objectives.read_returned(value))
        finally:
            trial_id.reset(token)
            record_values()
