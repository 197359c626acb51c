"""Ranges of numbers that include both ends."""

import math
import numbers
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import check_random_state

from skde._utils.typing import Floats

#: A number is on a grid if it is off by at most this share of a step, as 0.1 + 0.2 is.
ON_GRID = 1e-9


def from_logarithms(x: Floats, low: Any, high: Any, log_low: Any, log_high: Any) -> Floats:
    """Return exp(x) within [low, high]. The ends come out exactly."""
    values = np.minimum(np.maximum(np.exp(x), low), high)
    return np.where(x <= log_low, low, np.where(x >= log_high, high, values))


class Grid:
    """The values of a range with a step. As in a box, the coordinate is the value before rounding.

    So a result that was obtained between two values has a coordinate of its own.
    """

    def __init__(self, first: float, limit: float, step: float) -> None:
        self.first = float(first)
        self.limit = float(limit)
        self.step = float(step)
        self.size = math.floor((self.limit - self.first) / self.step + ON_GRID) + 1
        self._n_decimals = max(_n_decimals(self.first), _n_decimals(self.step))
        #: The ends of the coordinate, which give the first and the last value a whole cell each.
        self.low = self.first - self.step / 2
        self.high = max(self.first + (self.size - 0.5) * self.step, self.limit)

    def at(self, indices: Any) -> Floats:
        values = self.first + np.clip(indices, 0, self.size - 1) * self.step
        # Python's rounding is exact in decimals, and NumPy's is not.
        rounded = [round(value, self._n_decimals) for value in np.ravel(values).tolist()]
        return np.clip(rounded, self.first, self.limit).reshape(np.shape(values)) + 0.0

    def nearest(self, x: Any) -> Floats:
        return self.at(np.rint((x - self.first) / self.step))

    def tidied(self, values: Any) -> Floats:
        """Put those on the grid that miss it only by an error of arithmetic."""
        nearest = self.nearest(values)
        return np.where(abs(nearest - values) <= ON_GRID * self.step, nearest, values)


def _n_decimals(number: float) -> int:
    return -int(Decimal(f"{number:.15g}").as_tuple().exponent)


@dataclass(frozen=True, repr=False)
class Range:
    low: float
    high: float
    log: bool = False
    step: float | None = field(default=None, kw_only=True)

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
        if self.step is None:
            del vars(self)["step"]  # a checkpoint's digest of it stays as in earlier releases
        else:
            self._check_step(self.step)

    def _check_step(self, step: float) -> None:
        if self.log:
            raise ValueError(f"{self!r} has a step and a log scale. Drop one, or list the values.")
        if not isinstance(step, numbers.Real) or not 0 < step < math.inf:
            raise ValueError(f"{self!r} needs a positive number as its step.")
        if 0 < self.high - self.low < step * (1 - ON_GRID):
            raise ValueError(f"{self!r} has a step that is wider than the range. Make it smaller.")
        if step < 1e-12 * max(abs(self.low), abs(self.high)):
            raise ValueError(f"{self!r} has a step too fine for numbers of its size. Leave it out.")

    def __repr__(self) -> str:
        text = f"low={self.low!r}, high={self.high!r}, log={self.log!r}"
        if self.step is not None:
            text += f", step={self.step!r}"
        return f"{type(self).__name__}({text})"

    def _grid(self) -> Grid | None:
        if self.step is None or self.low == self.high:
            return None
        return Grid(self.low, self.high, self.step)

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
        if (grid := self._grid()) is not None:
            return grid.at(np.floor(unit * grid.size))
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
    step : float, optional
        Try only `low`, `low + step`, and so on up to `high`. Added results may lie between these.

    Examples
    --------
    >>> from skde import Real
    >>> sorted(set(Real(0.1, 0.4, step=0.1).rvs(50, random_state=0).tolist()))
    [0.1, 0.2, 0.3, 0.4]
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
    step : int, optional
        Try only `low`, `low + step`, and so on up to `high`. Added results may lie between these.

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
        if self.step is not None and self.step != int(self.step):
            raise ValueError(f"{self!r} needs a whole number as its step. Round it, or use Real.")
        if max(abs(self.low), abs(self.high)) > 2**53:
            raise ValueError(f"{self!r} is too wide: keep its ends within 2**53, or use Real.")

    def _values(self, unit: Floats) -> Any:
        return np.rint(super()._values(unit)).astype(np.int64)
