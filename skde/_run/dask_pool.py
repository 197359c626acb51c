"""The workers of a Dask client."""

import math
import pickle
import time
from collections import Counter
from contextlib import closing
from functools import cached_property
from typing import Any

from skde._run.executor_pool import ExecutorPool
from skde._run.outcomes import Lost, Raised, attempt
from skde._run.pools import Job, Pool, Work
from skde._utils.errors import import_extra
from skde._utils.threads import ignoring_warnings

#: Seconds between two looks at the cluster's size.
REFRESH = 0.1


class Parcel:
    """Hides its content from Dask, which would read tuples and strings in it as tasks and keys."""

    def __init__(self, content: Any) -> None:
        self.content = content


def client_of(thing: Any) -> Any:
    """Return the Dask client that is, or is behind, an executor or a joblib backend; or None."""
    for client in (thing, getattr(thing, "client", None), getattr(thing, "_client", None)):
        if hasattr(client, "scheduler_info") and hasattr(client, "nthreads"):
            return client
    return None


class DaskPool(ExecutorPool):
    """Without a given size it follows the cluster's, which may start at 0 and change."""

    def __init__(self, work: Work, owner: Any, size: int | None, timeout: float | None) -> None:
        self._cluster_size = 1
        self._next_look = -math.inf
        super().__init__(work, client_of(owner), size, timeout)
        self._follows_cluster = not size
        #: Such as `resources`, which the user gave to the backend or the executor.
        self._options = getattr(owner, "submit_kwargs", None) or getattr(owner, "_kwargs", {})
        #: With a timeout, each attempt reports its start and its outcome through the scheduler.
        #: Asking the worker would not do: it cannot answer while compiled code holds the GIL.
        self._reports: Any = None
        if timeout is not None:
            self._reports = _distributed().Queue(client=self.executor)
        #: The worker on which each running or abandoned job last began.
        self._addresses: dict[Any, str] = {}
        #: Outcomes that were reported and not yet collected.
        self._outcomes: dict[Any, Any] = {}

    def _n_workers(self) -> int:
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + REFRESH
            n_threads = sum(self.executor.nthreads().values())
            if getattr(self.executor.cluster, "_adaptive", None) is not None:
                n_threads += 1  # a cluster that adapts grows only while some task waits
            self._cluster_size = max(1, n_threads)
        return self._cluster_size

    def has_room(self) -> bool:
        if self._follows_cluster:
            self.size = self._n_workers()
        return super().has_room()

    @cached_property
    def _shipped(self) -> Any:
        """The work, sent once. Unlike scattered data, it outlives a worker."""
        with ignoring_warnings("Sending large graph"):
            return self.executor.submit(_unwrap, Parcel(self.work), pure=False)

    def _submit(self, job: Job) -> Any:
        options = self._options | {"pure": False}
        if self._n_held() and "workers" not in options:
            options |= {"workers": self._free_workers(), "allow_other_workers": True}
        queue = None if self._reports is None else self._reports.name
        return self.executor.submit(_attempt, self._shipped, Parcel(job.payload), queue, **options)

    def _free_workers(self) -> list[str]:
        """Return the workers that have a thread which is not held by a timed-out evaluation."""
        n_held = Counter(self._addresses[future] for future in self._abandoned)
        n_threads = self.executor.nthreads()
        return [address for address in n_threads if n_threads[address] > n_held[address]]

    def collect(self, seconds: float) -> tuple[Job, Any] | None:
        if self._reports is None:
            return super().collect(seconds)
        self._start_clocks()
        if self._outcomes:
            return self._take(next(iter(self._outcomes)))
        if self._n_held():
            self._move_stranded_jobs()
        return super().collect(seconds)

    def _move_stranded_jobs(self) -> None:
        """Dask may leave a job waiting behind one that hangs, although other workers are idle."""
        free = self._free_workers()
        if not free or "workers" in self._options:
            return
        stranded = set()
        for address, keys in self.executor.processing().items():
            if address not in free:
                stranded.update(keys)
        for future in list(self.running):
            if future.key in stranded and future not in self._began:
                future.cancel()
                Pool.start(self, self.running.pop(future))

    def _start_clocks(self) -> None:
        """Read the reports. If its worker is lost, a job runs again, and so does its clock."""
        by_key = {future.key: future for future in self.running}
        for key, address, outcome in self._reports.get(batch=True):
            if key not in by_key:
                continue
            future = by_key[key]
            if outcome is None:
                self._began[future] = time.monotonic()
                self._addresses[future] = address
            else:
                self._began.pop(future, None)
                self._outcomes[future] = pickle.loads(outcome)

    def _is_same_attempt(self, future: Any) -> bool:
        if future.key in self.executor.processing().get(self._addresses[future], ()):
            return True
        del self._began[future]  # it has just ended, or waits for another worker
        return False

    def _take(self, future: Any) -> tuple[Job, Any]:
        if self._reports is not None and future not in self._outcomes:
            self._start_clocks()
        self._addresses.pop(future, None)
        if future not in self._outcomes:
            return super()._take(future)
        self._forget(future)
        return self.running.pop(future), self._outcomes.pop(future)

    def _explain(self, error: BaseException) -> Raised | Lost:
        if isinstance(error, _distributed().KilledWorker):
            return Lost("The worker died", error)
        return Raised(error)

    def close(self) -> None:
        super().close()
        if self._reports is not None:
            self._reports.close()


def _distributed() -> Any:
    return import_extra("distributed", "dask")


def _unwrap(parcel: Parcel) -> Any:
    return parcel.content


def _attempt(work: Work, payload: Parcel, queue_name: str | None) -> Any:
    if queue_name is None:
        return attempt(work, payload.content)
    worker = _distributed().get_worker()
    key = worker.get_current_task()
    with closing(_distributed().Queue(queue_name)) as reports:
        reports.put([key, worker.address, None])
        outcome = attempt(work, payload.content)
        reports.put([key, worker.address, _distributed().protocol.pickle.dumps(outcome)])
    return outcome
