"""The workers of a Dask client."""

import math
import time
import warnings
from functools import cached_property
from typing import Any

from skde._errors import import_extra
from skde._run.outcomes import Lost, Raised, attempt
from skde._run.pools import ExecutorPool, Work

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
        super().__init__(work, client_of(owner), size, timeout)
        #: Such as `resources`, which the user gave to the backend or the executor.
        self._options = getattr(owner, "submit_kwargs", None) or getattr(owner, "_kwargs", {})
        self._next_look = math.inf if size else -math.inf
        self.has_room()

    def has_room(self) -> bool:
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + REFRESH
            # A cluster that adapts grows only while some task waits.
            adapts = getattr(self.executor.cluster, "_adaptive", None) is not None
            self.size = max(1, sum(self.executor.nthreads().values()) + adapts)
        return super().has_room()

    @cached_property
    def _shipped(self) -> Any:
        """The work, sent once. Unlike scattered data, it outlives a worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.executor.submit(_unwrap, Parcel(self.work), pure=False)

    def _submit(self, payload: Any) -> Any:
        options = self._options | {"pure": False}
        return self.executor.submit(_attempt, self._shipped, Parcel(payload), **options)

    def _under_way(self, futures: list[Any]) -> list[Any]:
        stacks = self.executor.call_stack().values()
        return [future for future in futures if any(future.key in own for own in stacks)]

    def _explain(self, error: BaseException) -> Raised | Lost:
        crashed = isinstance(error, import_extra("distributed", "dask").KilledWorker)
        return Lost("The worker died", error) if crashed else Raised(error)


def _unwrap(parcel: Parcel) -> Any:
    return parcel.content


def _attempt(work: Work, payload: Parcel) -> Any:
    return attempt(work, payload.content)
