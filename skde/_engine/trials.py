"""The batch that `ask` returns."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from skde._utils.typing import Floats, Ints


class Trials:
    """Points to evaluate, with the ids by which their results are told.

    Iteration and an integer index give points. A slice, a mask or a list of positions gives
    `Trials`. The points are copies: editing them does not affect the optimizer.

    Attributes
    ----------
    ids : ndarray of shape (n,)
        One integer per trial, never reused within a run.
    """

    __slots__ = ("_points", "ids")

    def __init__(self, ids: Ints, points: Floats | list[dict[str, Any]]) -> None:
        self.ids = ids
        self._points = points

    @property
    def x(self) -> Floats:
        """The points of a box, with shape (n, d)."""
        if isinstance(self._points, list):
            raise AttributeError("These trials are dicts and have no array. Use list(trials).")
        return self._points

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._points)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | Integral):
            return self._points[int(index)]
        rows = np.arange(len(self))[index]
        if isinstance(self._points, list):
            return Trials(self.ids[rows], [self._points[row] for row in rows])
        return Trials(self.ids[rows], self._points[rows])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy:
            return np.array(self._points, dtype)
        return np.asarray(self._points, dtype)

    def __repr__(self) -> str:
        return f"Trials(ids={self.ids}, points={self._points!r})"
