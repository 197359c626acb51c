"""The loop behind `fit` and `minimize`: ask, evaluate, tell."""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from skde._core.engine import Engine
from skde._core.trials import Trials
from skde._run.objective import Objective, Results
from skde._run.pools import Pool
from skde._run.progress import Progress
from skde._run.stopping import Reason, Stopping, why_done
from skde._run.workers import Workers
from skde._typing import Floats, Ints


class Driver:
    """Use as a context manager: leaving it ends the workers and closes the checkpoint."""

    def __init__(
        self,
        engine: Engine,
        objective: Objective,
        workers: Workers,
        stopping: Stopping,
        verbose: int = 0,
        violations: Callable[[Any], Floats] | None = None,
    ) -> None:
        self.engine, self.workers, self.stopping = engine, workers, stopping
        self.violations = violations
        self.failures: Counter[str] = Counter()
        watched = engine.durable or bool(verbose)
        self.evaluator = workers.evaluator(objective, self._report, stopping, watched)
        run = engine.run
        self.progress = Progress(
            verbose, None if run.open_ended else run.budget, "eval", run.n_evals
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.evaluator.close()
        finally:
            self.engine.orphan_pending()
            self.engine.close()
            self.progress.close()
        if self.failures:
            reasons = "; ".join(f"{n} x {why:.200}" for why, n in self.failures.most_common(3))
            message = f"{self.failures.total()} evaluations were recorded as failed: {reasons}"
            warnings.warn(message, UserWarning, stacklevel=4)

    def _report(self, ids: Ints, results: Results) -> None:
        values, errors = results
        self.engine.tell(ids, values, errors=errors)
        for error in filter(None, errors or ()):
            # Messages that quote their point all differ, and must not fill the memory.
            known = error in self.failures or len(self.failures) < 100
            self.failures[error if known else "other errors"] += 1
        self.progress.show(self.engine.run.n_evals, self.engine.best.value)

    def run(self) -> Reason:
        engine = self.engine
        # A resumed run that had stopped stays stopped; one cut off mid-round ends that round.
        reason = self.stopping.check(engine) if len(engine.history) and not engine.orphans else None
        if isinstance(self.evaluator, Pool) and self.workers.executor is not None:
            reason = self._run_asynchronously(self.evaluator, reason)
        while reason is None and not engine.done:
            self.evaluate(engine.ask(self._round_size()))
            reason = self.stopping.after_round(engine)
        return reason or why_done(engine)

    def _round_size(self) -> int | None:
        size = self.workers.batch_size
        if size is None or self.engine.orphans:
            return None
        return self.evaluator.size if size == "workers" else int(size)

    def evaluate(self, trials: Trials) -> None:
        if self.violations is not None:
            trials = self._feasible(trials)
        if len(trials):
            self.evaluator.evaluate(trials)

    def _feasible(self, trials: Trials) -> Trials:
        """Tell the infeasible trials their violations, without the objective; return the rest."""
        if self.violations is None or not len(trials):
            return trials
        violations = self.violations(trials._points)
        bad = violations != 0
        self.engine.tell(
            trials.ids[bad], np.full(bad.sum(), np.nan), violations[bad], evaluated=False
        )
        return trials[~bad]

    def _run_asynchronously(self, pool: Pool, reason: Reason | None) -> Reason | None:
        engine, generation = self.engine, len(self.engine.history)
        while pool.running or (reason is None and not engine.done):
            if reason is None and pool.n_idle and (engine.orphans or engine.n_askable):
                if len(task := self._feasible(engine.ask(1))):
                    pool.submit(task)
            else:
                pool.collect()
            if self.stopping.time_left() <= 0:
                return reason or Reason.TIME
            if reason is None and len(engine.history):
                advanced, generation = len(engine.history) > generation, len(engine.history)
                reason = (self.stopping.after_round if advanced else self.stopping.check)(engine)
        return reason
