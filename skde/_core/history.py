"""One row of numbers per generation."""

from array import array
from math import nan

import numpy as np


class History:
    """Columns of doubles. A parameter that a generation does not have is NaN in its row."""

    def __init__(self) -> None:
        self._columns = {name: array("d") for name in ("n_evals", "best")}
        self._open_state: dict[str, float] = {}
        self._n_results = 0

    @classmethod
    def of(cls, columns: dict[str, np.ndarray]) -> "History":
        history = cls()
        history._columns = {n: array("d", c) for n, c in columns.items() if n != "generation"}
        return history

    def __len__(self) -> int:
        return len(self._columns["best"])

    def begin(self, state: dict[str, float]) -> None:
        """Note the parameters with which a generation is bred."""
        self._open_state = state

    def note_results(self, n_evals: int, best: float) -> None:
        if not self._n_results:
            self._append_row()
        self._n_results += 1
        self._columns["n_evals"][-1], self._columns["best"][-1] = n_evals, best

    def end(self) -> None:
        self._n_results = 0

    def _append_row(self) -> None:
        for name in self._open_state:
            if name not in self._columns:
                self._columns[name] = array("d", [nan]) * len(self)
        for name, column in self._columns.items():
            column.append(self._open_state.get(name, nan))

    def columns(self) -> dict[str, np.ndarray]:
        columns = {name: np.array(column) for name, column in self._columns.items()}
        counts = columns.pop("n_evals").astype(np.int64)
        return {"generation": np.arange(len(self)), "n_evals": counts, **columns}
