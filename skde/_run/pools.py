"""Places where jobs run: what they have in common, this process, and a user's executor."""

import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from joblib import cpu_count

from skde._run.outcomes import Lost, Raised, attempt

Work = Callable[[Any], Any]


class Job(NamedTuple):
    #: What the plan knows it by. This stays here.
    key: Any
    #: What the worker is sent.
    payload: Any


class Pool(ABC):
    """Calls `work(payload)` for each job. An outcome is its result, `Raised` or `Lost`."""

    #: Whether running jobs can be left behind.
    abortable = True

    def __init__(self, work: Work, size: int) -> None:
        self.work, self.size = work, size
        #: How many jobs may be out at once, for a number of workers.
        self.capacity: Callable[[int], float] = float
        self.running: dict[Any, Job] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()

    @abstractmethod
    def _submit(self, payload: Any) -> Any:
        """Return a future of the outcome."""

    def has_room(self) -> bool:
        return len(self.running) < self.capacity(self.size)

    def start(self, job: Job) -> None:
        future = self._submit(job.payload)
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

    def _submit(self, payload: Any) -> Any:
        future: Future[Any] = Future()
        future.set_result(self.work(payload))
        return future


class ExecutorPool(Pool):
    """Workers that we do not own: jobs may queue behind others, and cannot be ended."""

    def __init__(self, work: Work, executor: Any, size: int | None, timeout: float | None) -> None:
        super().__init__(work, size or getattr(executor, "_max_workers", None) or cpu_count())
        self.executor, self.timeout = executor, timeout
        #: When each running job was first seen to have left the queue.
        self._began: dict[Any, float] = {}
        self._markers: dict[Any, Path] = {}
        self._n_submitted = 0
        #: Futures given up, whose workers are still taken.
        self._abandoned: list[Any] = []

    @cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="skde-", ignore_cleanup_errors=True)

    def _submit(self, payload: Any) -> Any:
        if self.timeout is None:
            return self.executor.submit(attempt, self.work, payload)
        self._n_submitted += 1
        marker = Path(self._folder.name, str(self._n_submitted))
        future = self.executor.submit(_mark_and_attempt, str(marker), self.work, payload)
        self._markers[future] = marker
        return future

    def _under_way(self, futures: list[Any]) -> list[Any]:
        # A process pool calls a future running while it is still in the pool's inner queue.
        eager = hasattr(self.executor, "_call_queue")
        return [
            future
            for future in futures
            if self._markers[future].exists() or (not eager and getattr(future, "running", bool)())
        ]

    def has_room(self) -> bool:
        self._abandoned = [future for future in self._abandoned if not future.done()]
        return len(self.running) + len(self._abandoned) < self.capacity(self.size)

    def start(self, job: Job) -> None:
        if not self.has_room() and not self.running:
            raise TimeoutError(
                f"All {self.size} workers of the executor are held by evaluations that timed out, "
                "and an executor cannot end them. Use n_jobs or workers without an executor."
            )
        super().start(job)

    def collect(self, seconds: float) -> tuple[Job, Any] | None:
        if self.timeout is None:
            return super().collect(seconds)
        if self._ended.empty() and (queued := [f for f in self.running if f not in self._began]):
            self._began |= dict.fromkeys(self._under_way(queued), time.monotonic())
        for future, began in self._began.items():
            if time.monotonic() - began > self.timeout and not future.done():
                self._forget(future)
                self._abandoned.append(future)
                return self.running.pop(future), Lost(f"Timed out after {self.timeout:g} s")
        return super().collect(min(seconds, self.timeout / 10))

    def _take(self, future: Any) -> tuple[Job, Any]:
        self._forget(future)
        return super()._take(future)

    def _forget(self, future: Any) -> None:
        self._began.pop(future, None)
        if marker := self._markers.pop(future, None):
            marker.unlink(missing_ok=True)

    def close(self) -> None:
        for future in [*self.running, *self._abandoned]:
            future.cancel()
        if self._n_submitted:
            self._folder.cleanup()


def _mark_and_attempt(marker: str, work: Work, payload: Any) -> Any:
    with suppress(OSError):  # a worker on another machine
        Path(marker).touch()
    return attempt(work, payload)
