"""Threads of this process, for jobs that must be given up when their time is over.

A thread cannot be killed. It is sent an exception, which ends it at its next line of Python, and
another takes its place at once.
"""

import contextvars
import ctypes
import math
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any

import joblib.parallel

from skde._run.outcomes import Lost
from skde._run.pools import Job, Pool, Work

#: Seconds between two tries to interrupt a thread, and that `close` waits for one to end.
RETRY = 0.02
GRACE = 0.2
#: These import ctypes, and are on the stack throughout.
HARMLESS = (__name__, "__main__")
WARNING_STATE = ("filters", "showwarning", "_showwarnmsg_impl")


class _TimeIsUp(BaseException):
    """Like Ctrl-C, it passes `except Exception`."""


class ThreadPool(Pool):
    def __init__(self, work: Work, size: int) -> None:
        super().__init__(work, size)
        self._idle: list[_Thread] = []
        #: By future, the thread of each running job, and when the job is given up.
        self._busy: dict[Any, _Thread] = {}
        self._ends_at: dict[Any, float] = {}
        self._interrupted: list[_Thread] = []
        self._warning_state = {name: vars(warnings)[name] for name in WARNING_STATE}

    def _submit(self, job: Job) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self._busy[future] = self._idle.pop() if self._idle else _Thread()
        self._ends_at[future] = time.monotonic() + job.seconds
        call = partial(contextvars.copy_context().run, self.work, job.payload)
        self._busy[future].calls.put((call, future))
        return future

    def collect(self, seconds: float) -> tuple[Job, Any] | None:
        now = time.monotonic()
        for future, job in self.running.items():
            if now >= self._ends_at[future] and not future.done():
                self._give_up(future)
                return job, Lost.timed_out(job.seconds)
        until_first_end = min(self._ends_at.values(), default=math.inf) - now
        return super().collect(max(0, min(seconds, until_first_end)))

    def _take(self, future: Any) -> tuple[Job, Any]:
        self._idle.append(self._busy.pop(future))
        del self._ends_at[future]
        return super()._take(future)

    def _give_up(self, future: Any) -> None:
        del self.running[future]
        del self._ends_at[future]
        self._interrupted.append(self._busy.pop(future))
        self._interrupted[-1].interrupt()
        # It may be inside `catch_warnings`, which replaces these for the whole process.
        vars(warnings).update(self._warning_state)

    def n_left_behind(self) -> int:
        return sum(thread.is_alive() for thread in self._interrupted)

    def close(self) -> None:
        for future in list(self.running):
            self._give_up(future)
        while self._idle:
            self._idle.pop().calls.put(None)
        for thread in self._interrupted:
            thread.join(max(0, min(GRACE, self.closes_by - time.monotonic())))


class _Thread(threading.Thread):
    """It makes one call after another, since OpenMP starts new helpers for each new thread."""

    def __init__(self) -> None:
        super().__init__(daemon=True, name="skde")
        #: None ends it.
        self.calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        #: What `joblib.parallel_config` has set, which it keeps for each thread.
        self._joblib_settings = dict(vars(joblib.parallel._backend))
        self.start()

    def run(self) -> None:
        vars(joblib.parallel._backend).update(self._joblib_settings)
        try:
            while self._make_next_call():
                pass
        except _TimeIsUp:
            return

    def _make_next_call(self) -> bool:
        waiting = self.calls.get()
        if waiting is None:
            return False
        call, future = waiting
        try:
            future.set_result(call())
        except BaseException as error:
            if isinstance(error, _TimeIsUp):
                raise
            future.set_exception(error)
        return True

    def interrupt(self) -> None:
        self.calls.put(None)
        self._raise_when_safe()

    def _raise_when_safe(self) -> None:
        """A library that frees memory through ctypes may free it twice if it is interrupted."""
        assert self.ident is not None
        frame = sys._current_frames().get(self.ident)
        if frame is None or not self.is_alive():
            return
        stack = [caller.f_globals for caller, _ in traceback.walk_stack(frame)]
        if any("ctypes" in names for names in stack if names.get("__name__") not in HARMLESS):
            retry = threading.Timer(RETRY, self._raise_when_safe)
            retry.daemon = True
            retry.start()
        else:
            identity = ctypes.c_ulong(self.ident)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_TimeIsUp))
