"""One row of numbers per generation."""

from array import array
from collections.abc import Iterable
from math import nan

import numpy as np


class History:
    """Columns of doubles. A parameter that a generation does not have is NaN in its row."""

    def __init__(self, measures: Iterable[str]) -> None:
        """`measures` name the columns that say how far the run has come."""
        self._columns = {name: array("d") for name in ("n_evals", *measures)}
        #: The parameters of the latest generation, and whether its first result has made a row.
        self._parameters: dict[str, float] = {}
        self._has_row = False

    @classmethod
    def from_columns(cls, columns: dict[str, np.ndarray]) -> "History":
        history = cls(measures=())
        for name, column in columns.items():
            if name != "generation":
                history._columns[name] = array("d", column)
        return history

    def __len__(self) -> int:
        return len(self._columns["n_evals"])

    def begin(self, parameters: dict[str, float]) -> None:
        """Note the parameters with which a generation is bred."""
        self._parameters = parameters

    def note_results(self, n_evals: int) -> None:
        if not self._has_row:
            self._append_row()
            self._has_row = True
        self._columns["n_evals"][-1] = n_evals

    def note_measures(self, measures: dict[str, float]) -> None:
        """Write them into the latest row, if that has not ended."""
        if self._has_row:
            for name, number in measures.items():
                self._columns[name][-1] = number

    def end(self) -> None:
        """Let the next result begin a new row."""
        self._has_row = False

    def _append_row(self) -> None:
        for name in self._parameters:
            if name not in self._columns:
                self._columns[name] = array("d", [nan]) * len(self)
        for name, column in self._columns.items():
            column.append(self._parameters.get(name, nan))

    def columns(self) -> dict[str, np.ndarray]:
        columns = {name: np.array(column) for name, column in self._columns.items()}
        counts = columns.pop("n_evals").astype(np.int64)
        return {"generation": np.arange(len(self)), "n_evals": counts, **columns}
