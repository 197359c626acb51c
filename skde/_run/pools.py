"""Keeping a pool of workers busy, and the pools made of a user's executor or Dask client."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from joblib import cpu_count

from skde._core.trials import Trials
from skde._errors import import_extra
from skde._run.dask import Parcel, is_dask_client, ship
from skde._run.evaluators import Evaluator, Report
from skde._run.objective import Objective, Results, failure
from skde._run.stopping import Stopping
from skde._typing import Ints


class Pool(Evaluator, ABC):
    #: Seconds after which an evaluation that cannot be ended is given up.
    patience = math.inf

    def __init__(self, objective: Objective, report: Report, stopping: Stopping, size: int) -> None:
        super().__init__(objective, report, stopping)
        self.size = size
        #: future -> (its trials' ids, when it was submitted)
        self.running: dict[Any, tuple[Ints, float]] = {}
        #: Futures given up, whose workers are still taken.
        self.abandoned: set[Any] = set()
        self._finished: SimpleQueue[Any] = SimpleQueue()

    @abstractmethod
    def start(self, points: Any) -> Any:
        """Return a future of the objective's results."""

    def is_crash(self, error: Exception) -> bool:
        """Whether the error means that this evaluation killed its worker and nothing else."""
        return False

    @property
    def n_idle(self) -> int:
        return self.size - len(self.running) - len(self.abandoned)

    def submit(self, task: Trials) -> None:
        future = self.start(task._points)
        self.running[future] = (task.ids, time.monotonic())
        future.add_done_callback(self._finished.put)

    def evaluate(self, trials: Trials) -> None:
        waiting = deque(self.tasks(trials))
        while (waiting or self.running) and self.stopping.time_left() > 0:
            while waiting and self.n_idle:
                self.submit(waiting.popleft())
            self.collect()

    def collect(self) -> None:
        """Wait for one evaluation and report it. If it raised, let the others finish first."""
        try:
            self._collect_one()
        except Exception:
            while self.running and self.stopping.time_left() > 0:
                with suppress(Exception):
                    self._collect_one()
            raise

    def _collect_one(self) -> None:
        oldest = min(self.running, key=lambda future: self.running[future][1], default=None)
        since = time.monotonic() if oldest is None else self.running[oldest][1]
        wait = min(self.stopping.time_left(), since + self.patience - time.monotonic())
        try:
            future = self._finished.get(timeout=None if wait == math.inf else max(wait, 0))
        except Empty:
            if self.stopping.time_left() > 0:
                self._give_up(oldest)
        else:
            self._report(future)

    def _give_up(self, future: Any) -> None:
        if future is None:
            raise TimeoutError(
                f"All {self.size} workers of the executor are held by evaluations that timed out, "
                "and an executor cannot end them. Use n_jobs or workers without an executor."
            )
        ids, _ = self.running.pop(future)
        self.abandoned.add(future)
        self.report(ids, failure(len(ids), f"Timed out after {self.patience:g} s"))

    def _report(self, future: Any) -> None:
        self.abandoned.discard(future)
        if future in self.running:
            ids, _ = self.running.pop(future)
            try:
                results = future.result()
            except Exception as error:
                if not self.is_crash(error):
                    raise
                results = failure(len(ids), "The worker died")
            self.report(ids, results)

    def close(self) -> None:
        """Keep what has finished; what has not stays pending."""
        try:
            for future in [future for future in self.running if future.done()]:
                with suppress(Exception):
                    self._report(future)
        finally:
            for future in [*self.running, *self.abandoned]:
                future.cancel()


class ExecutorPool(Pool):
    executor: Any

    def start(self, points: Any) -> Any:
        return self.executor.submit(self.objective, points)


class DaskPool(Pool):
    executor: Any
    _shipped: Any = None

    def start(self, points: Any) -> Any:
        if self._shipped is None:
            self._shipped = ship(self.executor, self.objective)
        return self.executor.submit(_call, self._shipped, Parcel(points), pure=False)

    def is_crash(self, error: Exception) -> bool:
        return isinstance(error, import_extra("distributed", "dask").KilledWorker)


def _call(objective: Objective, points: Parcel) -> Results:
    return objective(points.content)


def workers_of(executor: Any) -> int:
    if is_dask_client(executor):
        return sum(executor.nthreads().values()) or 1
    return getattr(executor, "_max_workers", None) or cpu_count()
