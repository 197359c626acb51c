"""A function together with its box and its best value."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skde._utils.numbers import unmasked
from skde._utils.typing import Floats

Formula = Callable[[Floats], Floats]  # (n, d) -> (n,)
Noise = Callable[[Floats, np.random.Generator], Floats]

# Keeps the noise independent of an optimizer that was given the same seed.
_NOISE_STREAM = 0x6E6F697365


class Problem:
    """A function to minimize that knows its box and its best value.

    Call it with one point, shape ``(dim,)``, for a float, or with a batch, shape
    ``(n, dim)``, for ``n`` values. :func:`skde.minimize` needs no bounds for it.

    Parameters
    ----------
    name : str
        Identifies the problem in results.
    function : callable
        Maps an ``(n, dim)`` array to ``n`` values.
    start_range : array-like of shape (dim, 2)
        The ``(low, high)`` range from which each variable starts.
    optimum : float, default=0.0
        The best known value. A run's error is its best value minus this.
    bounded : bool, default=True
        Whether the search has to stay inside `start_range`.
    noise : callable, optional
        ``noise(values, rng)`` returns the values with noise applied. The problem owns
        ``rng``; :meth:`with_noise_seed` sets it.

    Attributes
    ----------
    dim : int
        The number of variables.
    bounds : ndarray of shape (dim, 2) or None
        `start_range`, or None if the problem is not bounded.
    vectorized : bool
        Always True.

    Examples
    --------
    >>> from skde.benchmarks import Problem
    >>> problem = Problem("taxicab", lambda x: abs(x).sum(axis=1), [(-1, 1)] * 2)
    >>> problem([0.5, -0.25])
    0.75
    """

    vectorized = True

    def __init__(
        self,
        name: str,
        function: Formula,
        start_range: ArrayLike,
        *,
        optimum: float = 0.0,
        bounded: bool = True,
        noise: Noise | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"The function of problem {name!r} must be callable, got {function!r}.")
        if not np.isfinite(optimum):
            raise ValueError(f"The optimum of {name!r} must be finite: give the best known value.")
        self.name = name
        self.start_range = _checked_range(name, start_range)
        self.bounds = self.start_range if bounded else None
        self.dim = len(self.start_range)
        self.optimum = float(optimum)
        self._function = function
        self._noise = noise
        self._rng = np.random.default_rng([_NOISE_STREAM, 0])

    def __call__(self, x: ArrayLike) -> Any:
        """Return the value of one point, or the values of the rows of a batch."""
        points = np.asarray(x, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"{self.name} takes a point of shape ({self.dim},) or a batch of shape "
                f"(n, {self.dim}), got shape {points.shape}."
            )
        batch = points.reshape(-1, self.dim)
        values = np.asarray(unmasked(self._function(batch)), dtype=float)
        if values.shape != (len(batch),):
            raise ValueError(
                f"The function of {self.name} returned shape {values.shape} for {len(batch)} "
                "points. It must return one value for each row, as x.sum(axis=1) does."
            )
        if self._noise is not None:
            values = self._noise(values, self._rng)
        return values if points.ndim == 2 else float(values[0])

    def with_noise_seed(self, seed: int) -> Problem:
        """Return a copy whose noise, if it has any, starts afresh from `seed`."""
        twin = copy.copy(self)
        twin._rng = np.random.default_rng([_NOISE_STREAM, seed])
        return twin

    def __repr__(self) -> str:
        return f"<Problem {self.name}, {self.dim}-D>"


def cube(half_width: float, dim: int) -> list[tuple[float, float]]:
    """Return the box that reaches `half_width` from the origin in every variable."""
    return [(-half_width, half_width)] * dim


def _checked_range(name: str, start_range: ArrayLike) -> Floats:
    box = np.array(start_range, dtype=float)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(
            f"The start range of {name!r} needs a (low, high) pair for each variable, "
            f"got shape {box.shape}."
        )
    wrong = np.flatnonzero(~np.isfinite(box).all(axis=1) | (box[:, 0] > box[:, 1]))
    if wrong.size:
        raise ValueError(
            f"Variable {wrong[0]} of {name!r} needs finite limits with low <= high, "
            f"got {box[wrong[0]].tolist()}."
        )
    box.flags.writeable = False
    return box
