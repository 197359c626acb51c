"""The residuals of a fit, whose sum of squares is its value."""

from typing import Any, Self

import numpy as np

from skde._utils.numbers import as_floats
from skde._utils.typing import Floats

#: The most residuals that one trial may have. They then take 8 MB, in memory and in a checkpoint.
MOST_RESIDUALS = 1_000_000


class Residuals:
    """One trial's residuals. They cannot change, so all tables and their copies share them."""

    __slots__ = ("vector",)

    def __init__(self, vector: Floats) -> None:
        vector.flags.writeable = False
        self.vector = vector

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Residuals, (self.vector,)  # an unpickled array can be written to again


def read_residuals(given: Any) -> tuple[float, Residuals | None]:
    """Return the sum of squares, and a copy of the residuals unless that sum marks a failure."""
    _check_size(getattr(given, "size", 1))  # before an array is copied
    vector = as_floats("residuals", given).ravel()
    _check_size(vector.size)
    with np.errstate(over="ignore"):
        value = float(np.square(vector).sum())
    if not np.isfinite(value):
        return value, None
    return value, Residuals(vector)


def _check_size(size: int) -> None:
    if size == 0:
        raise ValueError("The residuals are empty. For a failure, give NaN.")
    if size > MOST_RESIDUALS:
        raise ValueError(
            f"A trial may have at most {MOST_RESIDUALS:,} residuals; got {size:,}. Fit to fewer "
            "observations, or give only the sum of squares."
        )
