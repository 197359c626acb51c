"""Local worker processes that can be ended one at a time.

joblib's and loky's pools break as a whole when one worker dies, and cannot end one task. So each
worker here is a bare loky process with a pipe. The rest is joblib's: it ships lambdas and closures,
maps large arrays, and limits the workers' threads.
"""

import faulthandler
import gc
import multiprocessing
import pickle
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Any

import numpy as np
from joblib import parallel_config
from joblib._memmapping_reducer import TemporaryResourcesManager, get_memmapping_reducers
from joblib.externals.loky.backend.process import LokyProcess
from joblib.externals.loky.backend.reduction import dumps
from joblib.externals.loky.backend.utils import kill_process_tree
from joblib.externals.loky.process_executor import _python_exit as shut_down_joblibs_workers
from joblib.parallel import LokyBackend

from skde._run.outcomes import Lost, Raised, attempt
from skde._run.pools import Job, Pool, Work
from skde._run.worker_settings import initializer_of, mapping_options, thread_limits
from skde._utils.platform import OrphanGuard, flush_c_output, kill_process_group, lead_process_group
from skde._utils.threads import pickle_script_by_value

#: As in joblib, a worker that has grown by so many bytes since its first job is replaced.
LEAKED_BYTES = 300_000_000
#: Seconds between two looks at a worker's health, and at its size.
POLL = 0.2
SIZE_CHECK = 1.0
#: Seconds that an idle worker gets to end by itself. Its exit handlers may have files to write,
#: but a thread that the function left running must not hold up the end of the run for long.
GRACE = 5.0
#: In place of a payload, this asks a worker to end.
FAREWELL = b""

#: A process needs several more descriptors while it starts, so they start one at a time.
_starting = threading.Lock()


class ProcessPool(Pool):
    """Runs jobs in processes that it starts, and so can end one that takes too long."""

    def __init__(self, work: Work, backend: Any, size: int, timeout: float | None) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                "timeout needs a process of its own for the function, and a daemonic process, such "
                "as a worker of multiprocessing.Pool or Dask, may not start one. Leave timeout "
                "out, or use concurrent.futures.ProcessPoolExecutor or joblib for the outer loop."
            )
        super().__init__(work, size)
        self.timeout = timeout
        if not isinstance(backend, LokyBackend):
            backend = LokyBackend(nesting_level=backend.nesting_level)
        # As in joblib's workers: limited thread pools, and no processes within processes.
        environment = thread_limits(backend, size)
        nested_backend = backend.get_nested_backend() if size > 1 else None
        self._mapping = mapping_options(backend)
        self._mapped_files = TemporaryResourcesManager(self._mapping.pop("temp_folder"))
        pickle_script_by_value()
        try:
            setup = [self._pack(initializer_of(backend)), self._pack((work, nested_backend))]
            self._guard = OrphanGuard()
        except BaseException:
            self._remove_mapped_files()
            raise
        self._workers = [_Worker(setup, environment, self._guard) for _ in range(size)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        #: One thread for each worker waits for its result and watches the clock.
        self._watchers = ThreadPoolExecutor(size)

    def _pack(self, thing: Any) -> bytes:
        """Pickle it, with large arrays in files."""
        reducers, _ = get_memmapping_reducers(
            temp_folder_resolver=self._mapped_files.resolve_temp_folder_name,
            unlink_on_gc_collect=False,
            **self._mapping,
        )
        return bytes(
            dumps(thing, reducers={kind: reducers[kind] for kind in (np.ndarray, np.memmap)})
        )

    def _remove_mapped_files(self) -> None:
        self._mapped_files._clean_temporary_resources(force=True)

    def _submit(self, job: Job) -> Future[Any]:
        payload = bytes(dumps(job.payload))
        return self._watchers.submit(self._call_idle_worker, payload, self.time_limit(job))

    def _call_idle_worker(self, payload: bytes, seconds: float) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(payload, seconds)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        super().close()
        try:
            for worker in self._workers:
                worker.retire()
            self._watchers.shutdown()
            deadline = min(time.monotonic() + GRACE, self.closes_by)
            for worker in self._workers:
                worker.wait_for_end(deadline)
        finally:
            for worker in self._workers:
                worker.stop()
            self._guard.close()
            self._remove_mapped_files()


class _Worker:
    """A process that is started at need, and replaced when it has died, hung or grown.

    Its setup is the pickles of an initializer and of the work, each of which it answers with None
    or an error. It answers each payload first with None, as the evaluation begins, and then
    with the outcome and whether it has grown.
    """

    def __init__(
        self,
        setup: list[bytes],
        environment: dict[str, str],
        guard: OrphanGuard,
    ) -> None:
        self._setup = setup
        self._guard = guard
        self._environment = environment
        self._process: Any = None
        self._pipe: Any = None
        self._is_retired = False
        self._is_busy = False
        #: Guards the process against `retire`, which another thread calls.
        self._lock = threading.Lock()

    def call(self, payload: bytes, seconds: float) -> Any:
        with self._lock:
            self._refuse_if_retired()
            self._is_busy = True
        try:
            return self._call(payload, seconds)
        finally:
            self._is_busy = False

    def _refuse_if_retired(self) -> None:
        if self._is_retired:
            raise RuntimeError("The run has ended.")

    def _call(self, payload: bytes, seconds: float) -> Any:
        if self._process is not None and not self._begin(payload):
            self.stop()  # it died between two calls, through no fault of this one
        if self._process is None:
            self._start()
            if not self._begin(payload):
                self.stop()
                return Lost("The worker died")
        try:
            outcome, has_grown = self._receive(seconds)
        except TimeoutError:
            self.stop()
            return Lost.timed_out(seconds)
        except (EOFError, ConnectionError):
            self.stop()
            return Lost("The worker died")
        if has_grown:
            self._ask_to_end()
            self.wait_for_end(time.monotonic() + GRACE)
            self.stop()
        return outcome

    def _start(self) -> None:
        with self._lock, _starting:
            self._refuse_if_retired()
            pipe, workers_end = multiprocessing.Pipe()
            process = LokyProcess(target=_serve, args=(workers_end,), env=self._environment)
            with workers_end:
                process.start()
            self._process = process
            self._pipe = pipe
            self._guard.watch(process.pid)
        for packed in self._setup:
            try:
                self._pipe.send_bytes(packed)
                refusal = self._receive()
            except (EOFError, ConnectionError):
                refusal = Lost("The worker died")
            if refusal is not None:
                self.stop()
                if isinstance(refusal, Raised):
                    raise refusal.error
                raise RuntimeError("A worker died while it started. See what it printed.")

    def _begin(self, payload: bytes) -> bool:
        """Return once the call has begun, so that a timeout counts nothing else."""
        try:
            self._pipe.send_bytes(payload)
            self._receive()
        except (EOFError, ConnectionError):
            return False
        return True

    def _receive(self, seconds: float = np.inf) -> Any:
        deadline = time.monotonic() + seconds
        while not self._pipe.poll(min(POLL, max(0, deadline - time.monotonic()))):
            # A program that the worker started may hold the pipe open after its death.
            with self._lock:
                if not self._process.is_alive() and not self._pipe.poll():
                    raise EOFError
            if time.monotonic() >= deadline:
                raise TimeoutError
        return self._pipe.recv()

    def _kill(self) -> None:
        if self._process is not None:
            # The group holds the programs that it started. One that is still starting leads none.
            if not kill_process_group(self._process.pid) and self._process.is_alive():
                kill_process_tree(self._process)
            self._guard.forget(self._process.pid)
            self._process.join()

    def _ask_to_end(self) -> None:
        if self._pipe is not None:
            with suppress(ConnectionError):
                self._pipe.send_bytes(FAREWELL)

    def wait_for_end(self, deadline: float) -> None:
        # `join` would also wait for the programs that have inherited the worker's descriptors.
        while time.monotonic() < deadline:
            with self._lock:
                if self._process is None or not self._process.is_alive():
                    return
            time.sleep(POLL / 20)

    def stop(self) -> None:
        with self._lock:
            self._kill()
            if self._pipe is not None:
                self._pipe.close()
            self._process = None
            self._pipe = None

    def retire(self) -> None:
        """Let an idle process end by itself. Kill a busy one, which frees its watching thread."""
        with self._lock:
            self._is_retired = True
            if self._is_busy:
                self._kill()
            else:
                self._ask_to_end()


def _serve(pipe: Any) -> None:
    """The worker's side."""
    lead_process_group()
    with suppress(AttributeError, OSError, RuntimeError, ValueError):  # without a real stderr
        faulthandler.enable()
    with suppress(EOFError, ConnectionError):
        for step in (_initialize, pickle.loads):
            loaded = attempt(step, pipe.recv_bytes())
            if isinstance(loaded, Raised | Lost):
                pipe.send(loaded)
                return
            pipe.send(None)
        _answer_calls(pipe, *loaded)
    # Otherwise the exit would wait for the idle workers of a model that has its own n_jobs.
    shut_down_joblibs_workers()


def _initialize(packed: bytes) -> None:
    initializer, arguments = pickle.loads(packed)
    if initializer is not None:
        initializer(*arguments)


def _answer_calls(pipe: Any, work: Work, nested_backend: Any) -> None:
    limits: Any = nullcontext()
    if nested_backend is not None:
        limits = parallel_config(nested_backend[0], n_jobs=nested_backend[1])
    growth = _Growth()
    with limits:
        for packed in iter(pipe.recv_bytes, FAREWELL):
            payload = attempt(pickle.loads, packed)
            pipe.send(None)
            outcome = payload if isinstance(payload, Raised) else attempt(work, payload)
            # If a later call hangs, the worker is killed, which would lose what this one printed.
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            flush_c_output()
            answer = attempt(dumps, (outcome, growth.is_too_large()))
            pipe.send_bytes(dumps((answer, False)) if isinstance(answer, Raised) else answer)


class _Growth:
    """Notices a function that leaks memory. As in joblib, that needs psutil."""

    def __init__(self) -> None:
        self._first_size: int | None = None
        self._next_check = 0.0
        self._process: Any = None
        with suppress(ImportError):
            self._process = import_module("psutil").Process()

    def is_too_large(self) -> bool:
        if self._process is None or time.monotonic() < self._next_check:
            return False
        self._next_check = time.monotonic() + SIZE_CHECK
        if self._first_size is None:
            self._first_size = self._size()
        if self._size() - self._first_size < LEAKED_BYTES:
            return False
        gc.collect()
        return self._size() - self._first_size >= LEAKED_BYTES

    def _size(self) -> int:
        return self._process.memory_info().rss
