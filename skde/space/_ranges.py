"""Ranges of numbers that include both ends."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import check_random_state

from skde._utils.typing import Floats


def from_logarithms(x: Floats, low: Any, high: Any, log_low: Any, log_high: Any) -> Floats:
    """Return exp(x) within [low, high]. The ends come out exactly."""
    values = np.minimum(np.maximum(np.exp(x), low), high)
    return np.where(x <= log_low, low, np.where(x >= log_high, high, values))


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool = False

    #: Half a step, so that the end values of an integer range get a whole cell each.
    _padding: ClassVar[float] = 0.0
    #: Whether it is from `default_space`. That tells a default space from the user's own.
    _is_default: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not all(
            isinstance(end, numbers.Real) and math.isfinite(end) for end in (self.low, self.high)
        ):
            raise ValueError(f"{self!r} needs two finite numbers as its ends.")
        if self.low > self.high:
            raise ValueError(f"{self!r} is reversed: low must not exceed high. Swap them.")
        if self.log and self.low <= 0:
            raise ValueError(f"{self!r} has no logarithm at its low end. Use low > 0 or log=False.")

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw values, as a SciPy distribution does, so that `RandomizedSearchCV` accepts it."""
        if not isinstance(random_state, np.random.Generator):
            random_state = check_random_state(random_state)
        values = self._values(np.asarray(random_state.uniform(size=size)))
        return values.item() if size is None else values

    def _as_default(self) -> Self:
        marked = replace(self)
        vars(marked)["_is_default"] = True
        return marked

    def _values(self, unit: Floats) -> Any:
        low, high = self._scaled_ends()
        values = low + unit * (high - low)
        values = np.clip(np.exp(values) if self.log else values, self.low, self.high)
        return np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, values))

    def _units(self, values: Any) -> Floats:
        low, high = self._scaled_ends()
        scaled = np.log(values) if self.log else np.asarray(values, float)
        return np.clip((scaled - low) / (high - low or 1.0), 0, 1)

    def _scaled_ends(self) -> tuple[float, float]:
        low = self.low - self._padding
        high = self.high + self._padding
        return (math.log(low), math.log(high)) if self.log else (low, high)


class Real(Range):
    """A range of real numbers, both ends included.

    Parameters
    ----------
    low, high : float
        The ends.
    log : bool, default=False
        Search the logarithm, so that each decade gets equal attention.

    Examples
    --------
    >>> from skde import Real
    >>> 1e-5 <= Real(1e-5, 1, log=True).rvs(random_state=0) <= 1
    True
    """


class Integer(Range):
    """A range of integers, both ends included.

    Parameters
    ----------
    low, high : int
        The ends.
    log : bool, default=False
        Search the logarithm, so that each decade gets equal attention.

    Examples
    --------
    >>> from skde import Integer
    >>> sorted(set(Integer(1, 3).rvs(50, random_state=0).tolist()))
    [1, 2, 3]
    """

    _padding = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low != int(self.low) or self.high != int(self.high):
            raise ValueError(f"{self!r} needs whole numbers as its ends. Round them, or use Real.")
        if max(abs(self.low), abs(self.high)) > 2**53:
            raise ValueError(f"{self!r} is too wide: keep its ends within 2**53, or use Real.")

    def _values(self, unit: Floats) -> Any:
        return np.rint(super()._values(unit)).astype(np.int64)
