"""From the user's options to the place where evaluations run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from joblib import effective_n_jobs
from joblib.parallel import LokyBackend, get_active_backend

from skde._errors import check_count, check_number
from skde._run.dask import is_dask_client
from skde._run.evaluators import (
    Evaluator,
    InProcess,
    InProcessUnwatched,
    Mapped,
    OnJoblibBackend,
    Report,
)
from skde._run.objective import Objective
from skde._run.pools import DaskPool, ExecutorPool, workers_of
from skde._run.processes import ProcessPool
from skde._run.stopping import Stopping


def check_batch_size(batch_size: Any) -> None:
    if batch_size is not None and batch_size != "workers":
        check_count('batch_size, unless None or "workers",', batch_size)


@dataclass
class Workers:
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

    def evaluator(
        self, objective: Objective, report: Report, stopping: Stopping, watched: bool
    ) -> Evaluator:
        """`watched` says that each result is wanted at once, by a checkpoint or a progress bar."""
        shared = (objective, report, stopping)
        if callable(self.n_jobs):
            mapped = Mapped(*shared)
            mapped.mapper = self.n_jobs
            return mapped
        if self.executor is not None:
            size = self.n_jobs if self.n_jobs and self.n_jobs > 0 else workers_of(self.executor)
            pool = (DaskPool if is_dask_client(self.executor) else ExecutorPool)(*shared, size)
            pool.executor, pool.patience = self.executor, self.timeout or math.inf
            return pool
        size = effective_n_jobs(self.n_jobs)
        if self.timeout or (size > 1 and isinstance(get_active_backend()[0], LokyBackend)):
            processes = ProcessPool(*shared, size)
            processes.timeout = self.timeout
            return processes
        if size > 1:
            backend = OnJoblibBackend(*shared)
            backend.size = size
            return backend
        watched = watched or stopping.deadline < math.inf or objective.on_error != "raise"
        return (
            InProcess(*shared) if watched or objective.vectorized else InProcessUnwatched(*shared)
        )
