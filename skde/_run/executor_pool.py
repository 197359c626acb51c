"""The workers of a user's `concurrent.futures.Executor`."""

import tempfile
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from joblib import cpu_count

from skde._run.outcomes import Lost, attempt
from skde._run.pools import Job, Pool, Work

#: An executor that does not tell its size counts as blocked once evaluations have timed out and
#: no other has begun for so many timeouts.
BLOCKED_TIMEOUTS = 10


class ExecutorPool(Pool):
    """Workers that we do not own: jobs may queue behind others, and cannot be ended."""

    def __init__(self, work: Work, executor: Any, size: int | None, timeout: float | None) -> None:
        self.executor = executor
        super().__init__(work, size or self._n_workers() or cpu_count())
        self.timeout = timeout
        #: When each running job was first seen to have left the queue.
        self._began: dict[Any, float] = {}
        self._last_under_way = time.monotonic()
        #: The file that each job creates as it begins.
        self._markers: dict[Any, Path] = {}
        self._n_marked = 0
        #: Futures given up, whose workers are still taken.
        self._abandoned: list[Any] = []

    def _n_workers(self) -> int | None:
        """Return how many the executor really has, whatever `n_jobs` says, if that is known."""
        return getattr(self.executor, "_max_workers", None)

    @cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="skde-", ignore_cleanup_errors=True)

    def _submit(self, job: Job) -> Any:
        if self.timeout is None:
            return self.executor.submit(attempt, self.work, job.payload)
        self._n_marked += 1
        marker = Path(self._folder.name, str(self._n_marked))
        future = self.executor.submit(_mark_and_attempt, str(marker), self.work, job.payload)
        self._markers[future] = marker
        return future

    def _n_held(self) -> int:
        """Return how many workers are held by evaluations that timed out."""
        self._abandoned = [future for future in self._abandoned if not future.done()]
        return len(self._abandoned)

    def has_room(self) -> bool:
        return len(self.running) + self._n_held() < self.capacity(self.size)

    def start(self, job: Job) -> None:
        if not self.has_room() and not self.running:
            raise self._blocked()
        super().start(job)

    def collect(self, seconds: float) -> tuple[Job, Any] | None:
        if self.timeout is None:
            return super().collect(seconds)
        if self._ended.empty():
            self._start_clocks()
        for future, began in list(self._began.items()):
            limit = self.time_limit(self.running[future])
            is_overdue = time.monotonic() - began > limit and not future.done()
            if is_overdue and self._is_same_attempt(future):
                self._forget(future)
                self._abandoned.append(future)
                return self.running.pop(future), Lost.timed_out(limit)
        if self._is_blocked(self.timeout):
            for future in self.running:
                future.cancel()
            self.running.clear()  # so that no one waits for them; their trials stay pending
            raise self._blocked()
        return super().collect(min(seconds, self.timeout / 10))

    def _start_clocks(self) -> None:
        # A process pool calls a future running while it is still in the pool's inner queue.
        can_be_asked = not hasattr(self.executor, "_call_queue")
        for future in self.running.keys() - self._began.keys():
            says_running = can_be_asked and hasattr(future, "running") and future.running()
            if says_running or self._markers[future].exists():
                self._began[future] = time.monotonic()

    def _is_same_attempt(self, future: Any) -> bool:
        """Whether the evaluation whose clock has run out is the one that is going on."""
        return True

    def _is_blocked(self, timeout: float) -> bool:
        """Whether our queued jobs wait only for workers that hang."""
        if self._began or any(future.done() for future in self.running) or not self._n_held():
            self._last_under_way = time.monotonic()
            return False
        n_workers = self._n_workers()
        if n_workers is None:
            return time.monotonic() - self._last_under_way > BLOCKED_TIMEOUTS * timeout
        return self._n_held() >= n_workers

    def _blocked(self) -> TimeoutError:
        return TimeoutError(
            f"The executor has no free worker: {self._n_held()} are held by evaluations that timed "
            "out, and an executor cannot end them. Use n_jobs or workers without an executor."
        )

    def _take(self, future: Any) -> tuple[Job, Any]:
        self._forget(future)
        return super()._take(future)

    def _forget(self, future: Any) -> None:
        self._last_under_way = time.monotonic()
        self._began.pop(future, None)
        if marker := self._markers.pop(future, None):
            marker.unlink(missing_ok=True)

    def close(self) -> None:
        for future in [*self.running, *self._abandoned]:
            future.cancel()
        if self._n_marked:
            self._folder.cleanup()


def _mark_and_attempt(marker: str, work: Work, payload: Any) -> Any:
    with suppress(OSError):  # a worker on another machine
        Path(marker).touch()
    return attempt(work, payload)
