"""What is optimized: one number or a row of them, and reading it as the user gives it.

Inside, everything is minimized. A maximized value changes its sign as it is read, and again
wherever it is shown or stored.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skde._results.naming import Directions, in_order, read_directions
from skde._results.pareto import MOST_OBJECTIVES
from skde._results.population import value_shape
from skde._results.report import Report
from skde._utils.errors import SEVERAL_OBJECTIVES, check_count
from skde._utils.numbers import as_floats, unmasked
from skde._utils.typing import Floats


class NotScalarError(ValueError, RuntimeError):
    """Programs written for SciPy's `differential_evolution` expect a RuntimeError."""


@dataclass(frozen=True)
class Objectives(ABC):
    """Every value that a user gives is read by one of its methods."""

    n: int
    #: Empty unless the user has named them.
    directions: Directions = ()

    @staticmethod
    def of(n_objectives: Any, objectives: Any = None) -> "Objectives":
        """Read an optimizer's two parameters."""
        n = check_count("n_objectives", n_objectives)
        directions: Directions = ()
        if objectives is not None:
            directions = read_directions(objectives)
            if n not in (1, len(directions)):
                raise ValueError(
                    f"objectives names {len(directions)}, and n_objectives is {n}. Leave "
                    "n_objectives out."
                )
            n = len(directions)
        if n > MOST_OBJECTIVES:
            raise ValueError(
                f"n_objectives may be at most {MOST_OBJECTIVES}; got {n}. Combine some of them, or "
                "turn them into constraints."
            )
        if n == 1:
            return OneObjective(1, directions)
        return SeveralObjectives(n, directions)

    @cached_property
    def names(self) -> list[str]:
        """The names of their columns in a table."""
        if self.directions:
            return [name for name, _ in self.directions]
        return value_names(self.n)

    @cached_property
    def maximizes(self) -> bool:
        """Whether any of them is maximized."""
        return any(direction == "max" for _, direction in self.directions)

    def flipped(self, values: Any) -> Any:
        """Turn the user's values into those that are minimized, or those into the user's."""
        if not self.maximizes:
            return values
        if self.n == 1:
            return -values
        return values * [-1 if direction == "max" else 1 for _, direction in self.directions]

    def by_name(self, values: Floats) -> dict[str, Floats]:
        """Return a column for each objective."""
        return dict(zip(self.names, values.reshape(len(values), self.n).T.copy(), strict=True))

    def in_order(self, given: Any) -> Any:
        """Return the values without the objectives' names, if they came with them."""
        if not self.directions:
            return given
        return in_order(given, self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one trial's value."""
        return value_shape(self.n)

    def failures(self, n_trials: int, reason: str) -> Report:
        values = np.full((n_trials, *self.shape), np.nan)
        return Report(values, errors=[reason] * n_trials)

    def read_returned(self, returned: Any) -> float | Floats:
        """Read what a function returned for one point."""
        return self.flipped(self._returned(self.in_order(returned)))

    def read_batch(self, returned: Any, n_trials: int) -> Floats:
        """Read what a vectorized function returned."""
        return self.flipped(self._batch(self.in_order(returned), n_trials))

    def read_told(self, given: Any, n_trials: int) -> Floats:
        """Read the values given to `tell` or `add`."""
        return self.flipped(self._told(self.in_order(given), n_trials))

    def read_each(self, given: Sequence[Any]) -> Floats:
        """Read the `value` of one `Evaluation` for each trial."""
        return self.flipped(self._each(self.in_order(given)))

    # Each kind checks the shapes of these four. They have no names left, and the user's signs.

    @abstractmethod
    def _returned(self, returned: Any) -> float | Floats: ...

    @abstractmethod
    def _batch(self, returned: Any, n_trials: int) -> Floats: ...

    @abstractmethod
    def _told(self, given: Any, n_trials: int) -> Floats: ...

    @abstractmethod
    def _each(self, given: Sequence[Any]) -> Floats: ...


def value_names(n_objectives: int) -> list[str]:
    """Return the names of objectives that the user has not named."""
    if n_objectives == 1:
        return ["value"]
    return [f"value_{k}" for k in range(n_objectives)]


class OneObjective(Objectives):
    """A trial's value is a number."""

    def _returned(self, returned: Any) -> float:
        if isinstance(returned, float):
            return returned
        try:
            array = unmasked(returned)
            if array.size == 1 and array.dtype.kind in "biufO":
                return float(array.item())
        except OverflowError:
            raise NotScalarError(
                "func(x, *args) returned a number too large for a float. Return its logarithm."
            ) from None
        except (TypeError, ValueError):
            pass
        raise _not_scalar(returned)

    def _batch(self, returned: Any, n_trials: int) -> Floats:
        values = unmasked(returned)
        has_one_each = values.size == n_trials and n_trials in (1, *values.shape)
        if values.dtype.kind not in "biuf" or not has_one_each:
            raise ValueError(
                f"A vectorized objective must return one real number for each of its {n_trials} "
                f"points; it returned shape {values.shape} of {values.dtype}. Reduce over the "
                "coordinates only or, if these are residuals, use skde.least_squares."
            )
        return values.astype(float, copy=False).reshape(n_trials)

    def _told(self, given: Any, n_trials: int) -> Floats:
        array = as_floats("values", given)
        if array.size != n_trials or (n_trials > 1 and len(array) != n_trials):
            raise ValueError(
                f"Got {array.size} values, with shape {array.shape}, for {n_trials} trials. Give "
                "one value per trial; to tell only some, pass a slice of the trials or their ids. "
                "For residuals, give each trial an Evaluation(residuals=...). "
                f"{SEVERAL_OBJECTIVES}"
            )
        return array.reshape(n_trials)

    def _each(self, given: Sequence[Any]) -> Floats:
        values = [as_floats("The value", value) for value in given]
        if any(value.size != 1 for value in values):
            raise ValueError(
                f"Give one Evaluation with one value for each of the {len(given)} trials. "
                f"{SEVERAL_OBJECTIVES}"
            )
        return np.array([value.item() for value in values])


ONE_OBJECTIVE = OneObjective(1)


class SeveralObjectives(Objectives):
    """A trial's value is a row of numbers. A lone NaN or +inf stands for them all."""

    def _returned(self, returned: Any) -> Floats:
        row = as_floats("The values", returned)
        if row.size == 1 and not row.item() < np.inf and returned is not None:
            return self.flipped(np.full(self.n, row.item()))  # the worst in each direction
        if row.size != self.n or self.n not in row.shape:
            raise ValueError(
                f"With n_objectives={self.n}, each trial needs {self.n} values, or NaN "
                f"for a failure; got {returned!r:.100}."
            )
        return row.reshape(self.n)

    def _batch(self, returned: Any, n_trials: int) -> Floats:
        if isinstance(returned, tuple):  # as from `return mass, sag`, with a column for each
            returned = np.column_stack([unmasked(column) for column in returned])
        return self._told(returned, n_trials)

    def _told(self, given: Any, n_trials: int) -> Floats:
        try:
            array = as_floats("The values", given)
        except ValueError:
            if not isinstance(given, list | tuple) or len(given) != n_trials:
                raise
            # The rows differ in length, as when a failure is a lone NaN.
            return np.array([self._returned(row) for row in given])

        shape = (n_trials, self.n)
        if array.shape == shape or (n_trials == 0 and array.size == 0):
            return array.reshape(shape)
        if n_trials == 1:  # whose values need not be in a list of rows
            return self._returned(given)[None]
        if array.shape == (n_trials,) and not (array < np.inf).any():
            return self.flipped(np.repeat(array[:, None], self.n, axis=1))
        raise ValueError(
            f"With n_objectives={self.n}, {n_trials} trials need values of shape {shape}; "
            f"got {array.shape}. Give a row for each trial."
        )

    def _each(self, given: Sequence[Any]) -> Floats:
        return self._told(given, len(given))


def _not_scalar(returned: Any) -> NotScalarError:
    if returned is None:
        advice = "Does it lack a return statement? For a failure, return NaN."
    elif isinstance(returned, tuple | dict):
        advice = (
            "Return one number, or skde.Evaluation(value, violations, outputs). For residuals, "
            "use skde.least_squares."
        )
    else:
        advice = (
            "If these are residuals, use skde.least_squares. Otherwise reduce it to one number "
            "or, if func takes a batch, pass vectorized=True."
        )
    if returned is not None:
        advice += f" {SEVERAL_OBJECTIVES}"
    return NotScalarError(
        f"func(x, *args) must return a scalar value; it returned {returned!r:.200}. {advice}"
    )
