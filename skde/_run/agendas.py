"""Which trials a function's workers get, and when their results are told."""

from collections import deque
from itertools import pairwise

import numpy as np

from skde._engine.trials import Trials
from skde._results.report import Report
from skde._run.outcomes import Lost
from skde._run.pools import Job
from skde._run.recorder import Recorder
from skde._run.scheduler import Agenda
from skde._run.stopping import Reason, Stopping
from skde._utils.typing import Ints


class _Evaluations(Agenda):
    """A job's key is the ids of its trials."""

    def __init__(self, recorder: Recorder, stopping: Stopping) -> None:
        self.recorder = recorder
        self.engine = recorder.engine
        self.stopping = stopping
        self.deadline = stopping.deadline

    def finish(self, job: Job, outcome: Report | Lost) -> None:
        if isinstance(outcome, Lost):
            outcome = self.engine.problem.objectives.failures(len(job.key), outcome.reason)
        self.take(job.key, outcome)

    def take(self, ids: Ints, report: Report) -> None:
        self.recorder.record(ids, report)

    def salvage(self, job: Job, outcome: Report | Lost) -> None:
        # Ctrl-C also ends the programs that the function runs. Such a trial stays pending.
        if not isinstance(outcome, Lost) and (outcome.values < np.inf).all():
            self.finish(job, outcome)


class Batch(_Evaluations):
    """Given trials, in `n_jobs` parts that are each recorded as they end."""

    def __init__(
        self,
        recorder: Recorder,
        stopping: Stopping,
        trials: Trials,
        n_jobs: int,
        *,
        could_grow: bool,
    ) -> None:
        """`could_grow` says whether `batch_size="workers"` would give more trials."""
        super().__init__(recorder, stopping)
        self.waiting: deque[Job] = deque()
        edges = np.linspace(0, len(trials), n_jobs + 1).astype(int).tolist()
        for start, stop in pairwise(edges):
            part = Trials(trials.ids[start:stop], trials._points[start:stop])
            self.waiting.append(Job(part.ids, part))
        self.could_grow = could_grow
        self.has_begun = False

    def next_job(self) -> Job | None:
        if not self.waiting or (self.has_begun and self.stopping.is_late()):
            return None
        self.has_begun = True
        return self.waiting.popleft()

    def holds_back(self) -> bool:
        return self.could_grow and self.engine.n_askable > 0


class Stream(_Evaluations):
    """A new trial as soon as a worker is free."""

    def __init__(self, recorder: Recorder, stopping: Stopping) -> None:
        super().__init__(recorder, stopping)
        #: Why it hands out no more trials, once it does not.
        self.reason: Reason | None = None
        self.n_generations = len(self.engine.history)

    def next_job(self) -> Job | None:
        engine = self.engine
        while self.reason is None and (engine.unclaimed or engine.n_askable):
            if self.stopping.is_late():
                self.reason = Reason.TIME
                break
            trial = self.recorder.feasible(engine.ask(1))
            if len(trial):
                return Job(trial.ids, trial)
            self._check_stopping()
        return None

    def take(self, ids: Ints, report: Report) -> None:
        super().take(ids, report)
        self._check_stopping()

    def _check_stopping(self) -> None:
        """There are no rounds, so the callback is called when a new generation has a result."""
        engine = self.engine
        if self.reason is not None or not len(engine.history):
            return
        if len(engine.history) > self.n_generations:
            self.n_generations = len(engine.history)
            self.reason = self.stopping.after_round(engine)
        else:
            self.reason = self.stopping.check(engine)

    def close(self) -> None:
        """Record what is still held."""


class Window(Stream):
    """A fixed number of trials out, told in the order of asking, so that timing changes nothing."""

    why_idle = (
        "results are used in order, and a slow evaluation holds up those after it. Set a timeout "
        "just above the longest sound evaluation. Or pass an executor, which waits for none; the "
        "points tried then depend on timing."
    )

    def __init__(self, recorder: Recorder, stopping: Stopping, size: int) -> None:
        super().__init__(recorder, stopping)
        self.size = size
        #: By id, oldest first: the result, once there is one.
        self.out: dict[int, Report | None] = {}

    def next_job(self) -> Job | None:
        while True:
            if len(self.out) < self.size:
                job = super().next_job()
                if job is not None:
                    self.out[int(job.key[0])] = None
                    return job
            if not self._tell_oldest():
                return None

    def holds_back(self) -> bool:
        return len(self.out) >= self.size and self.reason is None and self.engine.n_askable > 0

    def _tell_oldest(self) -> bool:
        if not self.out:
            return False
        oldest, report = next(iter(self.out.items()))
        if report is None:
            return False
        del self.out[oldest]
        super().take(np.array([oldest]), report)
        return True

    def take(self, ids: Ints, report: Report) -> None:
        self.out[int(ids[0])] = report
        self.engine.keep(ids, report)

    def close(self) -> None:
        """After an interruption, tell what waited for an earlier trial."""
        self.recorder.record_all(
            (np.array([trial]), report) for trial, report in self.out.items() if report is not None
        )
