"""From the user's options to the place where evaluations run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from joblib import effective_n_jobs
from joblib.parallel import LokyBackend, eval_expr, get_active_backend

from skde._run.dask_pool import DaskPool, client_of
from skde._run.executor_pool import ExecutorPool
from skde._run.joblib_pool import JoblibPool
from skde._run.pools import InlinePool, Pool, Work
from skde._run.process_pool import ProcessPool
from skde._utils.errors import check_count, check_number


def check_batch_size(batch_size: Any) -> None:
    if batch_size is not None and batch_size != "workers":
        check_count('batch_size, unless None or "workers",', batch_size)


@dataclass
class Workers:
    """The user's options for where and how many at a time to evaluate. It makes the pool."""

    n_jobs: int | Callable[..., Any] | None = None
    executor: Any = None
    timeout: float | None = None
    batch_size: int | str | None = None

    def __post_init__(self) -> None:
        if callable(self.n_jobs):
            if self.executor is not None or self.timeout is not None:
                raise ValueError("A map as `workers` takes no executor or timeout. Pass a count.")
        elif self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or not self.n_jobs):
            raise ValueError(
                f"The number of workers must be None, a count, or -1 for all; got {self.n_jobs!r}."
            )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a Dask client; "
                f"got {self.executor!r}."
            )
        if self.timeout is not None:
            timeout = check_number("timeout", self.timeout, 0, above=True)
            self.timeout = timeout if timeout < math.inf else None
        check_batch_size(self.batch_size)

    def pool(self, work: Work) -> Pool:
        """Return where a function runs. Its crashes and hangs must cost only their own trials."""
        if callable(self.n_jobs):
            return InlinePool(work, 1)
        if self.executor is not None:
            size = self.n_jobs if self.n_jobs and self.n_jobs > 0 else None
            kind = DaskPool if client_of(self.executor) else ExecutorPool
            return kind(work, self.executor, size, self.timeout)
        backend, _ = get_active_backend()
        size = effective_n_jobs(self.n_jobs)
        if self.timeout or (size > 1 and isinstance(backend, LokyBackend)):
            return ProcessPool(work, backend, size, self.timeout)
        return backend_pool(work, self.n_jobs)


def dispatch_limit(pre_dispatch: int | str, n_workers: int) -> float:
    """Read joblib's argument of this name."""
    if pre_dispatch == "all":
        return math.inf
    return max(1, int(eval_expr(str(pre_dispatch).replace("n_jobs", str(n_workers)))))


def backend_pool(work: Work, n_jobs: int | None) -> Pool:
    """Return the workers that `joblib.Parallel(n_jobs)` would use."""
    backend = get_active_backend()[0]
    if client_of(backend) and n_jobs != 1:
        return DaskPool(work, backend, None, None)
    size = effective_n_jobs(n_jobs)
    if size > 1:
        return JoblibPool(work, backend, size)
    return InlinePool(work, 1)
