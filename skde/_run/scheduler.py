"""The one loop that keeps workers busy: an agenda says what to do, and a pool does it."""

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


class Agenda(ABC):
    """Chooses jobs and takes their outcomes. It never sees a worker."""

    #: Whether the results of running jobs are worth waiting for after an error.
    patient = True
    #: When running jobs are given up.
    deadline: float = math.inf
    #: What the user is told if it `holds_back` for long.
    why_idle = (
        'each choice waits for earlier results. Pass batch_size="workers" to keep them busy; the '
        "points tried then depend on their number."
    )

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
        """Whether the remedy in `why_idle` would give idle workers a job."""
        return False

    def tick(self) -> None:  # noqa: B027 - most agendas do not watch the clock
        """Note that time has passed. It is called after each wait."""


class Scheduler:
    """Gives an agenda's jobs to a pool, and their outcomes back to the agenda."""

    def __init__(self, pool: Pool, clock: Callable[[], float] | None = None) -> None:
        self.pool = pool
        self.clock = clock or time.monotonic
        #: Seconds spent waiting: in all, and with most workers held idle.
        self.waited = 0.0
        self.waited_idle = 0.0
        self.has_warned = False

    def run(self, agenda: Agenda) -> None:
        """Go on until the agenda has no job and none is running. Finished work is never lost."""
        try:
            self._work(agenda)
        except Exception:
            while agenda.patient and self._should_wait(agenda):
                with suppress(Exception):
                    self._collect(agenda)
            raise
        finally:
            for job, outcome in self.pool.collect_finished():
                if not isinstance(outcome, Raised):
                    with suppress(Exception):
                        agenda.salvage(job, outcome)

    def _work(self, agenda: Agenda) -> None:
        pool = self.pool
        while True:
            # A pool that has no room and nothing running says why when it is given a job.
            while pool.has_room() or not pool.running:
                job = agenda.next_job()
                if job is None:
                    break
                pool.start(job)
            if not self._should_wait(agenda):
                return
            most_are_idle = 2 * len(pool.running) < pool.size and agenda.holds_back()
            began = self.clock()
            self._collect(agenda)
            agenda.tick()
            seconds = self.clock() - began
            self.waited += seconds
            if most_are_idle:
                self.waited_idle += seconds
                self._warn_if_it_matters(agenda)

    def _should_wait(self, agenda: Agenda) -> bool:
        gives_up = self.pool.abortable and self.clock() >= agenda.deadline
        return bool(self.pool.running) and not gives_up

    def _collect(self, agenda: Agenda) -> None:
        seconds = POLL
        if self.pool.abortable:
            seconds = max(0, min(POLL, agenda.deadline - self.clock()))
        ended = self.pool.collect(seconds)
        if ended is not None:
            job, outcome = ended
            if isinstance(outcome, Raised):
                raise outcome.error
            agenda.finish(job, outcome)

    def _warn_if_it_matters(self, agenda: Agenda) -> None:
        if not self.has_warned and self.waited_idle > max(IDLE_SECONDS, self.waited / 2):
            self.has_warned = True
            warnings.warn(
                f"Most of the {self.pool.size} workers are idle, because {agenda.why_idle}",
                UserWarning,
                stacklevel=2,
            )
