"""Sending things to the workers of a Dask client."""

import warnings
from typing import Any


class Parcel:
    """Hides its content from Dask, which would read tuples and strings in it as tasks and keys."""

    def __init__(self, content: Any) -> None:
        self.content = content


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info") and hasattr(executor, "nthreads")


def ship(client: Any, content: Any) -> Any:
    """Send `content` once, and return its future. Unlike scattered data, it outlives a worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_unwrap, Parcel(content), pure=False)


def _unwrap(parcel: Parcel) -> Any:
    return parcel.content
