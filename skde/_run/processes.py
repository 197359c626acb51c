"""Local worker processes that can be ended one at a time.

A process pool breaks as a whole when one worker dies, and cannot end one task. So each worker
here is a pool of one from joblib, which also ships lambdas and closures.
"""

import os
import signal
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from joblib import cpu_count
from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

from skde._run.evaluators import Report
from skde._run.objective import Objective, Results, failure
from skde._run.pools import Pool
from skde._run.stopping import Stopping

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

#: In a worker, the objective that it was sent once.
_objective: list[Objective] = []


class ProcessPool(Pool):
    timeout: float | None = None

    def __init__(self, objective: Objective, report: Report, stopping: Stopping, size: int) -> None:
        super().__init__(objective, report, stopping, size)
        self._workers = [_Worker(objective, max(1, cpu_count() // size)) for _ in range(size)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._minders = ThreadPoolExecutor(size)

    def start(self, points: Any) -> Future[Results]:
        return self._minders.submit(self._run, points)

    def _run(self, points: Any) -> Results:
        worker = self._idle.get()
        try:
            return worker.evaluate(points, self.timeout)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        try:
            super().close()
        finally:
            for worker in self._workers:
                worker.retire()
            self._minders.shutdown()


class _Worker:
    def __init__(self, objective: Objective, n_threads: int) -> None:
        self._objective = objective
        self._environment = {name: os.environ.get(name, str(n_threads)) for name in THREAD_LIMITS}
        self._executor: Any = None
        self._pid: int | None = None
        self._retired = False
        self._lock = threading.Lock()

    def evaluate(self, points: Any, timeout: float | None) -> Results:
        if self._executor is None:
            self._launch()
        future = self._executor.submit(_evaluate, points)
        if not wait([future], timeout).done:
            self._kill()
            return failure(len(points), f"Timed out after {timeout:g} s")
        if isinstance(future.exception(), TerminatedWorkerError):
            self._kill()
            return failure(len(points), "The worker died")
        return future.result()

    def _launch(self) -> None:
        """Start the process and wait for it, so that a timeout counts the evaluation alone."""
        with self._lock:
            if self._retired:
                raise RuntimeError("The run has ended.")
            self._executor = ProcessPoolExecutor(1, env=self._environment)
            started = self._executor.submit(_prepare, self._objective, os.getpid())
        self._pid = started.result()

    def _kill(self) -> None:
        with self._lock:
            if self._pid is not None and hasattr(os, "killpg"):
                with suppress(OSError):
                    os.killpg(self._pid, signal.SIGKILL)  # also the programs it started
            if self._executor is not None:
                self._executor.shutdown(kill_workers=True)
            self._executor = self._pid = None

    def retire(self) -> None:
        self._retired = True
        self._kill()


def _prepare(objective: Objective, parent: int) -> int:
    _objective[:] = [objective]
    if hasattr(os, "setsid"):
        # In a group of its own, Ctrl-C cannot turn an evaluation into a false failure.
        os.setsid()
        threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    return os.getpid()


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os.killpg(0, signal.SIGKILL)


def _evaluate(points: Any) -> Results:
    try:
        return _objective[0](points)
    finally:
        _flush_output()


def _flush_output() -> None:
    """A worker ends by being killed, which would lose what it has printed."""
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:
            stream.flush()
