"""The workers of a joblib backend, given one job at a time.

`Parallel` takes its jobs from an iterator that cannot wait for a result. So it only sets the
backend up, and jobs go in through the interface that every backend implements.
"""

import copy
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from joblib import Parallel
from joblib.parallel import BatchedCalls

from skde._run.outcomes import attempt
from skde._run.pools import Job, Pool, Work
from skde._utils.threads import pickle_script_by_value


class JoblibPool(Pool):
    """Runs jobs on a joblib backend, whose workers cannot be ended."""

    abortable = False

    def __init__(self, work: Work, backend: Any, size: int) -> None:
        super().__init__(work, size)
        pickle_script_by_value()
        self._backend = copy.copy(backend)  # or any other Parallel would end our threads
        self._parallel = Parallel(size, backend=self._backend).__enter__()
        self._parallel([])  # sets up the folder in which large arrays are shared
        self._backend.start_call()

    def _submit(self, job: Job) -> Any:
        backend = self._backend
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        def settle(retrieve: Callable[[Any], list[Any]], handle: Any) -> None:
            try:
                future.set_result(retrieve(handle)[0])
            except BaseException as error:
                future.set_exception(error)

        calls = BatchedCalls(
            [(attempt, (self.work, job.payload), {})],
            backend.get_nested_backend(),
            self._parallel._reducer_callback,
        )
        submit = backend.submit if hasattr(backend, "submit") else backend.apply_async
        if backend.supports_retrieve_callback:
            submit(calls, callback=lambda out: settle(backend.retrieve_result_callback, out))
        else:
            handle = submit(calls, callback=lambda _: None)
            arguments = (lambda handle: handle.get(), handle)
            threading.Thread(target=settle, args=arguments, daemon=True).start()
        return future

    def close(self) -> None:
        if self.running:
            self._backend.abort_everything(ensure_ready=False)
        self._backend.stop_call()
        self._parallel.__exit__(None, None, None)
