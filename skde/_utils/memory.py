"""Refusing sizes that cannot fit, before anything is allocated."""

from contextlib import suppress
from functools import cache
from pathlib import Path

from skde._utils.platform import physical_memory

#: Arrays of shape (members, dim) alive at the peak of a generation, with some margin.
ARRAYS_AT_PEAK = 12


@cache
def memory_limit() -> float:
    """Return the bytes of the machine or of its container, or inf where neither is known."""
    limit = physical_memory()
    with suppress(OSError, ValueError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def check_fits_in_memory(name: str, n_points: float, dim: int) -> None:
    needed = ARRAYS_AT_PEAK * 8 * n_points * (dim + 2)
    if needed > memory_limit():
        raise MemoryError(
            f"{name}={n_points} in {dim} dimensions needs about {needed / 2**30:.0f} GiB of "
            f"memory, and this machine has {memory_limit() / 2**30:.0f} GiB. Lower {name}."
        )
