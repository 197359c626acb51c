"""The one loop that keeps workers busy: a plan says what to do, and a pool does it."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from skde._run.outcomes import Raised
from skde._run.pools import Job, Pool

#: The longest single wait, in seconds. On Windows, Ctrl-C is seen only between waits.
POLL = 0.1
#: Workers idle enough to tell the user when most of them have waited for so many seconds.
IDLE_SECONDS = 2.0


def window_for(n_workers: int) -> int:
    """Return how many jobs must be out to keep the workers busy, if results are used in order."""
    return 1 if n_workers == 1 else 2 * n_workers


class Plan(ABC):
    """Chooses jobs and takes their outcomes. It never sees a worker."""

    #: Whether the results of running jobs are worth waiting for after an error.
    patient = True
    #: When running jobs are given up.
    deadline = math.inf

    @abstractmethod
    def next_job(self) -> Job | None:
        """Return a job, or None if it has none until another ends."""

    @abstractmethod
    def finish(self, job: Job, outcome: Any) -> None:
        """Take a job's result, or `Lost`."""

    def salvage(self, job: Job, outcome: Any) -> None:
        """Take an outcome that an interruption may have caused."""
        self.finish(job, outcome)

    def holds_back(self) -> bool:
        """Whether `batch_size="workers"` would give idle workers a job."""
        return False


class Scheduler:
    def __init__(self, pool: Pool, clock: Callable[[], float] = time.monotonic) -> None:
        self.pool, self.clock = pool, clock
        #: Seconds spent waiting, in all and with most workers held idle.
        self.waited = self.starved = 0.0
        self.warned = False

    def run(self, plan: Plan) -> None:
        """Go on until the plan has no job and none is running. What has finished is never lost."""
        try:
            self._work(plan)
        except Exception:
            while plan.patient and self._should_wait(plan):
                with suppress(Exception):
                    self._collect(plan)
            raise
        finally:
            for job, outcome in self.pool.collect_finished():
                if not isinstance(outcome, Raised):
                    with suppress(Exception):
                        plan.salvage(job, outcome)

    def _work(self, plan: Plan) -> None:
        pool = self.pool
        while True:
            while (pool.has_room() or not pool.running) and (job := plan.next_job()):
                pool.start(job)
            if not self._should_wait(plan):
                return
            starving = 2 * len(pool.running) < pool.size and plan.holds_back()
            began = self.clock()
            self._collect(plan)
            self._note_wait(self.clock() - began, starving)

    def _should_wait(self, plan: Plan) -> bool:
        return bool(self.pool.running) and not (
            self.pool.abortable and self.clock() >= plan.deadline
        )

    def _collect(self, plan: Plan) -> None:
        if ended := self.pool.collect(POLL):
            job, outcome = ended
            if isinstance(outcome, Raised):
                raise outcome.error
            plan.finish(job, outcome)

    def _note_wait(self, seconds: float, starving: bool) -> None:
        self.waited += seconds
        self.starved += seconds * starving
        if not self.warned and self.starved > max(IDLE_SECONDS, self.waited / 2):
            self.warned = True
            warnings.warn(
                f"Most of the {self.pool.size} workers are idle, because each choice waits for "
                'earlier results. Pass batch_size="workers" to keep them busy; the points tried '
                "then depend on their number.",
                UserWarning,
                stacklevel=2,
            )
