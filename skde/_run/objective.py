"""The user's function, with its return value checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._core.trials import Results
from skde._errors import check_name
from skde._numbers import unmasked
from skde._typing import Floats


class NotScalarError(ValueError, RuntimeError):
    """Programs written for SciPy's `differential_evolution` expect a RuntimeError."""


@dataclass
class Objective:
    func: Callable[..., Any]
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    on_error: str = "raise"

    def __post_init__(self) -> None:
        if not callable(self.func):
            raise TypeError(f"The objective must be a function of one point; got {self.func!r}.")
        check_name("on_error", self.on_error, ("raise", "record"))

    def __call__(self, points: Any) -> Results:
        """Evaluate a batch if vectorized, or else the only point of one."""
        try:
            returned = self.func(points if self.vectorized else points[0], *self.args)
        except Exception as error:
            if self.on_error == "raise":
                raise
            return failure(len(points), f"{type(error).__name__}: {error}")
        if self.vectorized:
            return Results(_as_values(returned, len(points)))
        return Results(np.array([as_number(returned)]))


def failure(n: int, reason: str) -> Results:
    return Results(np.full(n, np.nan), errors=[reason] * n)


def as_number(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    try:
        array = unmasked(returned)
        if array.size == 1 and array.dtype.kind in "biufO":
            return float(array.item())
    except (TypeError, ValueError):
        pass
    if returned is None:
        advice = "Does it lack a return statement? For a failure, return NaN."
    elif isinstance(returned, tuple | dict):
        advice = "Return only the number to minimize."
    else:
        advice = "Reduce it to one number or, if func takes a batch, pass vectorized=True."
    raise NotScalarError(
        f"func(x, *args) must return a scalar value; it returned {returned!r:.200}. {advice}"
    )


def _as_values(returned: Any, n: int) -> Floats:
    values = unmasked(returned)
    if values.dtype.kind not in "biuf" or values.size != n or n not in (1, *values.shape):
        raise ValueError(
            f"A vectorized objective must return one real number for each of its {n} points; it "
            f"returned shape {values.shape} of {values.dtype}. Reduce over the coordinates only."
        )
    return values.astype(float, copy=False).reshape(n)
