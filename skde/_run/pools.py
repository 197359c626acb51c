"""Places where jobs run: what they all have in common, and this very thread."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from skde._run.outcomes import Lost, Raised

Work = Callable[[Any], Any]


class Job(NamedTuple):
    #: What the agenda knows it by. This stays here.
    key: Any
    #: What the worker is sent.
    payload: Any
    #: It is given up so long after it has begun, if the pool can do that.
    seconds: float = math.inf


class Pool(ABC):
    """Calls `work(payload)` for each job. An outcome is its result, `Raised` or `Lost`."""

    #: Whether running jobs can be left behind.
    abortable = True

    def __init__(self, work: Work, size: int) -> None:
        self.work = work
        self.size = size
        #: How many jobs may be out at once, for a number of workers.
        self.capacity: Callable[[int], float] = float
        #: How long any job may take, if the pool can end one.
        self.timeout: float | None = None
        #: Until when `close` may wait for the workers to end.
        self.closes_by = math.inf
        #: The jobs that are out, by their futures, whose class depends on the pool.
        self.running: dict[Any, Job] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()

    @abstractmethod
    def _submit(self, job: Job) -> Any:
        """Return a future of the outcome."""

    def time_limit(self, job: Job) -> float:
        return min(job.seconds, self.timeout or math.inf)

    def n_left_behind(self) -> int:
        """Return how many jobs were given up, and still run in this process."""
        return 0

    def has_room(self) -> bool:
        return len(self.running) < self.capacity(self.size)

    def start(self, job: Job) -> None:
        future = self._submit(job)
        self.running[future] = job
        future.add_done_callback(self._ended.put)

    def collect(self, seconds: float) -> tuple[Job, Any] | None:
        """Return a job that has ended and its outcome, waiting at most so long."""
        try:
            future = self._ended.get(timeout=seconds)
        except Empty:
            return None
        return self._take(future) if future in self.running else None

    def collect_finished(self) -> Iterator[tuple[Job, Any]]:
        return map(self._take, [future for future in self.running if future.done()])

    def _take(self, future: Any) -> tuple[Job, Any]:
        try:
            outcome = future.result()
        except BaseException as error:  # Ctrl-C may have reached the worker too
            outcome = self._explain(error)
        return self.running.pop(future), outcome

    def _explain(self, error: BaseException) -> Raised | Lost:
        return Raised(error)

    def close(self) -> None:
        for future in self.running:
            future.cancel()


class InlinePool(Pool):
    """This very thread."""

    abortable = False

    def has_room(self) -> bool:
        return not self.running

    def _submit(self, job: Job) -> Any:
        future: Future[Any] = Future()
        future.set_result(self.work(job.payload))
        return future
