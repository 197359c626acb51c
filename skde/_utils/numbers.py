"""Reading the numbers that a user's code returns, and the size past which they are clipped."""

from itertools import chain
from typing import Any

import numpy as np

from skde._utils.typing import Floats

#: The difference of two values that are clipped to this size cannot overflow.
HUGE = 1e300


def as_floats(name: str, numbers: Any) -> Floats:
    try:
        if hasattr(numbers, "__next__"):
            numbers = list(numbers)
        array = unmasked(numbers)
        if array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be real numbers, with NaN for a failure; got {numbers!r:.100}.")


def unmasked(numbers: Any) -> np.ndarray:
    """Return an array with NaN for pandas' NA and masked entries, whose data NumPy would use."""
    if isinstance(numbers, np.ma.MaskedArray):
        if np.ma.is_masked(numbers):
            return np.ma.filled(numbers.astype(float), np.nan)
        return numbers.data
    if isinstance(numbers, list | tuple) and not _are_plain(numbers):
        nested = (np.ma.MaskedArray, list, tuple)
        numbers = [unmasked(item) if isinstance(item, nested) else item for item in numbers]
    array = np.asarray(numbers)
    if array.dtype.kind != "O" or not any(map(is_missing, array.flat)):
        return array
    filled = [np.nan if is_missing(item) else item for item in array.flat]
    return np.reshape(filled, array.shape)


def _are_plain(numbers: list[Any] | tuple[Any, ...]) -> bool:
    """Whether they are floats, or lists of floats. Those hide nothing, and are quick to read."""
    kinds = set(map(type, numbers))
    if kinds <= {list, tuple}:
        kinds = set(map(type, chain.from_iterable(numbers)))
    return kinds <= {float}


def is_missing(item: Any) -> bool:
    return item is np.ma.masked or type(item).__name__ == "NAType"
