"""Reading the numbers that a user's code returns."""

from typing import Any

import numpy as np


def unmasked(numbers: Any) -> np.ndarray:
    """Return an array with NaN for pandas' NA and masked entries, whose data NumPy would use."""
    if isinstance(numbers, np.ma.MaskedArray):
        return (
            np.ma.filled(numbers.astype(float), np.nan)
            if np.ma.is_masked(numbers)
            else numbers.data
        )
    if isinstance(numbers, list | tuple) and not all(type(item) is float for item in numbers):
        nested = (np.ma.MaskedArray, list, tuple)
        numbers = [unmasked(item) if isinstance(item, nested) else item for item in numbers]
    array = np.asarray(numbers)
    if array.dtype.kind != "O" or not any(map(is_missing, array.flat)):
        return array
    filled = [np.nan if is_missing(item) else item for item in array.flat]
    return np.reshape(filled, array.shape)


def is_missing(item: Any) -> bool:
    return item is np.ma.masked or type(item).__name__ == "NAType"
