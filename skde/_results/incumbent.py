"""The incumbent: the best result of a run so far."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._results.leaders import Dicts, Leaders, Measures
from skde._results.objectives import Objectives
from skde._results.population import Population
from skde._results.residuals import Residuals
from skde._results.trial_log import Entry
from skde._utils.typing import Floats, Ints

#: Stands for the id of an added result. No later trial wins a tie against it.
ADDED = -1


@dataclass(frozen=True, kw_only=True, eq=False)
class Incumbent:
    """It never changes. A better result makes a new one, so `is` tells whether there was one."""

    #: The coordinates, or None while every evaluation has failed.
    x: Floats | None = None
    value: float = math.inf
    violation: float = math.inf
    #: The smaller id wins a tie, so that the order of telling does not matter.
    id: float = math.inf
    #: An added dict as it was given, since decoding could move its last digit.
    point: dict[str, Any] | None = None
    #: The same as a table of one row, with its constraints, for an algorithm to go on from.
    result: Population | None = None

    @property
    def exists(self) -> bool:
        return self.x is not None

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def feasible_value(self) -> float:
        if self.feasible:
            return self.value
        return math.inf

    @property
    def residuals(self) -> Residuals | None:
        if self.result is None or self.result.residuals is None:
            return None
        return self.result.residuals[0]

    def after_told(self, results: Population, ids: Ints) -> "Incumbent":
        """Return the incumbent once these trials, in ascending order of `ids`, are counted."""
        row = results.best_row()
        if self._loses_to(results, row, int(ids[row])):
            return self._from(results, row, int(ids[row]))
        return self

    def after_added(self, results: Population, points: Dicts = None) -> "Incumbent":
        """Return the incumbent once these added results are counted. They win no tie."""
        row = results.best_row()
        if not self._loses_to(results, row, math.inf):
            return self
        if points:
            return self._from(results, row, ADDED, dict(points[row]))
        return self._from(results, row, ADDED)

    def _loses_to(self, results: Population, row: int, trial: float) -> bool:
        is_ahead = (*results.sort_key(row), trial) < (self.violation, self.value, self.id)
        return is_ahead and not results.failed[row]

    @staticmethod
    def _from(
        results: Population, row: int, trial: int, point: dict[str, Any] | None = None
    ) -> "Incumbent":
        violation, value = results.sort_key(row)
        result = results[np.array([row])]
        return Incumbent(
            x=result.x[0], value=value, violation=violation, id=trial, point=point, result=result
        )


class IncumbentTracker(Leaders):
    """The leader of a run with one objective."""

    def __init__(self, objectives: Objectives) -> None:
        self.objectives = objectives
        self.best = Incumbent()
        self._entries: list[Entry] = []

    def count(self, entry: Entry, results: Population, points: Dicts) -> None:
        before = self.best
        were_added = entry.ids[0] < 0
        if were_added:
            self.best = before.after_added(results, points)
        else:
            self.best = before.after_told(results, entry.ids)
        if self.best is not before:
            self._entries = [entry]

    def entries(self) -> list[Entry]:
        return self._entries

    @property
    def least_violation(self) -> float:
        return self.best.violation

    def summary(self) -> str:
        if not math.isfinite(self.best.value):
            return ""
        (name,) = self.objectives.names
        label = "best" if name == "value" else f"best {name}"
        return f"{label}={self.objectives.flipped(self.best.value):.6g}"

    def measures(self) -> Measures:
        return {"best": self.objectives.flipped(self.best.feasible_value)}
