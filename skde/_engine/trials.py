"""The batch that `ask` returns."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skde._results.naming import OTHER_COLUMNS
from skde._utils.errors import import_extra
from skde._utils.typing import Floats, Ints


class Trials(Sequence[Any]):
    """Points to evaluate, with the ids by which their results are told.

    Iteration and an integer index give points. A slice, a mask or a list of positions gives
    `Trials`. The points are copies: editing them does not affect the optimizer.
    `pandas.DataFrame(trials)` has a column for each parameter.

    Attributes
    ----------
    ids : ndarray of shape (n,)
        One integer per trial, never reused within a run.
    """

    __slots__ = ("_points", "_results", "ids")

    def __init__(
        self,
        ids: Ints,
        points: Floats | list[dict[str, Any]],
        results: Sequence[str] = ("value",),
    ) -> None:
        self.ids = ids
        self._points = points
        #: The columns that a sheet leaves to fill in.
        self._results = results

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Those of earlier releases lack the results' names."""
        for name, value in ({"_results": ("value",)} | state[1]).items():
            setattr(self, name, value)

    def to_frame(self) -> Any:
        """Return a sheet to fill in, and to give to `tell`. It needs pandas.

        Returns
        -------
        sheet : pandas.DataFrame
            The column "id", one for each parameter, and an empty one for each objective and
            each named violation that the run has met. A parameter with the name of another
            column, such as "id", is under "param_<name>".
        """
        pandas = import_extra("pandas", "sheets")
        columns: dict[str, Any] = {"id": self.ids}
        if isinstance(self._points, list):
            for name in dict.fromkeys(name for point in self._points for name in point):
                cells = [point.get(name, np.nan) for point in self._points]
                # pandas would turn the choices None and 2 into NaN and 2.0.
                kind = object if len(set(map(type, cells))) > 1 else None
                columns[self._column_for(name)] = pandas.Series(cells, dtype=kind)
        else:
            columns |= {f"x{i}": column for i, column in enumerate(self._points.T)}
        return pandas.DataFrame(columns | dict.fromkeys(self._results, np.nan))

    def _column_for(self, parameter: str) -> str:
        is_taken = parameter.lower() in ("error", "value", *map(str.lower, self._results))
        is_coordinate = parameter[:1] in "xX" and parameter[1:].isdigit()
        if is_taken or (OTHER_COLUMNS.match(parameter) and not is_coordinate):
            return f"param_{parameter}"
        return parameter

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
            return Trials(self.ids[rows], [self._points[row] for row in rows], self._results)
        return Trials(self.ids[rows], self._points[rows], self._results)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy:
            return np.array(self._points, dtype)
        return np.asarray(self._points, dtype)

    def __repr__(self) -> str:
        return f"Trials(ids={self.ids}, points={self._points!r})"
