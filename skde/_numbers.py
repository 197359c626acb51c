"""Reading the numbers that a user's code returns."""

from typing import Any

import numpy as np


def unmasked(numbers: Any) -> np.ndarray:
    """Return an array with NaN for masked entries, whose hidden data NumPy would use."""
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
    return np.asarray(unmasked(array.tolist())) if _holds_masked(array) else array


def _holds_masked(array: np.ndarray) -> bool:
    return array.dtype.kind == "O" and any(item is np.ma.masked for item in array.flat)
