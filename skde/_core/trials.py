"""The batch that `ask` returns, and the results that come back."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skde._typing import Floats, Ints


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
        self.ids, self._points = ids, points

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
        return np.array(self._points, dtype) if copy else np.asarray(self._points, dtype)

    def __repr__(self) -> str:
        return f"Trials(ids={self.ids}, points={self._points!r})"


class Results(NamedTuple):
    """Of several trials. The lists are None where no trial has an entry."""

    values: Floats
    #: Each trial's total.
    violations: Floats | None = None
    #: Why evaluations failed.
    errors: Sequence[str | None] | None = None
    #: Each trial's signed value of each constraint.
    constraints: Any = None
    outputs: Sequence[Any] | None = None

    @classmethod
    def of(cls, values: Floats, constraints: Sequence[Floats | None]) -> "Results":
        if all(row is None or not len(row) for row in constraints):
            return cls(values)
        totals = [0.0 if row is None else np.maximum(row, 0).sum() for row in constraints]
        return cls(values, np.array(totals), constraints=constraints)

    def total_violations(self) -> Floats:
        return np.zeros(len(self.values)) if self.violations is None else self.violations

    def take(self, rows: Any) -> "Results":
        lists = (None if own is None else [own[row] for row in rows] for own in self[2:])
        return Results(self.values[rows], self.total_violations()[rows], *lists)
