"""Local worker processes that can be ended one at a time.

A process pool breaks as a whole when one worker dies, and cannot end one task. So each worker
here is a pool of one from joblib, which also ships lambdas and closures.
"""

import multiprocessing
import os
import pickle
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from queue import SimpleQueue
from typing import Any

from joblib import parallel_config
from joblib.externals.loky.backend.reduction import dumps
from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError
from joblib.parallel import LokyBackend

from skde._platform import kill_process_group, lead_process_group
from skde._run.outcomes import Lost, attempt
from skde._run.pools import Pool, Work

#: In a worker: what it was sent when it started.
_resident: dict[str, Any] = {}


class ProcessPool(Pool):
    def __init__(self, work: Work, backend: Any, size: int, timeout: float | None) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                "timeout needs a process of its own for the function, and a daemonic process, such "
                "as a worker of multiprocessing.Pool or Dask, may not start one. Leave timeout "
                "out, or use concurrent.futures.ProcessPoolExecutor or joblib for the outer loop."
            )
        super().__init__(work, size)
        if not isinstance(backend, LokyBackend):
            backend = LokyBackend(nesting_level=backend.nesting_level)
        # As in joblib's workers: limited thread pools, and no processes within processes.
        environment = backend._prepare_worker_env(size)
        packed = bytes(dumps((work, backend.get_nested_backend() if size > 1 else None)))
        self._workers = [_Worker(packed, environment, timeout) for _ in range(size)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._minders = ThreadPoolExecutor(size)

    def _submit(self, payload: Any) -> Future[Any]:
        return self._minders.submit(self._mind, payload)

    def _mind(self, payload: Any) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(payload)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        super().close()
        for worker in self._workers:
            worker.retire()
        self._minders.shutdown()


class _Worker:
    def __init__(self, packed: bytes, environment: dict[str, str], timeout: float | None) -> None:
        self._packed, self._environment, self._timeout = packed, environment, timeout
        self._executor: Any = None
        self._pid: int | None = None
        self._retired = False
        self._lock = threading.Lock()

    def call(self, payload: Any) -> Any:
        used = self._executor is not None
        try:
            future = self._begin(payload)
        except TerminatedWorkerError:
            if not used:
                raise
            self._kill()  # it died between two calls, through no fault of this one
            future = self._begin(payload)
        if not wait([future], self._timeout).done:
            self._kill()
            return Lost(f"Timed out after {self._timeout:g} s")
        if isinstance(future.exception(), TerminatedWorkerError):
            self._kill()
            return Lost("The worker died")
        return future.result()

    def _begin(self, payload: Any) -> Future[Any]:
        """Return once the call has begun, so that a timeout does not count a process's start."""
        with self._lock:
            if self._retired:
                raise RuntimeError("The run has ended.")
            if self._executor is None:
                self._starts, sender = multiprocessing.Pipe(duplex=False)
                # joblib replaces a process that has grown, and runs this in the new one too.
                setup = {"initializer": _prepare, "initargs": (self._packed, sender, os.getpid())}
                self._executor = ProcessPoolExecutor(1, env=self._environment, **setup)
                self._sender = sender  # while it is open, the pipe never reads as ended
            future = self._executor.submit(_call, payload)
        while not self._starts.poll(0.05):
            if future.done() and not self._starts.poll():
                future.result()
        self._pid = self._starts.recv()
        return future

    def _kill(self) -> None:
        with self._lock:
            if self._pid is not None:
                kill_process_group(self._pid)  # also the programs it started
            if self._executor is not None:
                self._executor.shutdown(kill_workers=True)
            self._executor = self._pid = None

    def retire(self) -> None:
        self._retired = True
        self._kill()


def _prepare(packed: bytes, starts: Any, parent: int) -> None:
    _resident.update(packed=packed, starts=starts)
    lead_process_group(parent)


def _call(payload: Any) -> Any:
    if "work" not in _resident:  # only here does an error in unpickling reach the user
        _resident["work"], _resident["nested"] = pickle.loads(_resident.pop("packed"))
    _resident["starts"].send(os.getpid())
    nested = _resident["nested"]
    try:
        with parallel_config(nested[0], n_jobs=nested[1]) if nested else nullcontext():
            return attempt(_resident["work"], payload)
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()  # a worker ends by being killed, which would lose what it has printed
