"""Results as they were told, before they become rows of a `Population`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skde._results.population import Population, mark_failures
from skde._results.residuals import Residuals
from skde._utils.typing import Floats, Ints

#: For each trial, the signed value of each constraint, or None if it came with none.
SignedValues = Sequence[Floats | None] | Floats
#: The names of one trial's constraints, or None if they are given by position.
Names = tuple[str, ...] | None


@dataclass(slots=True)
class Report:
    """What was said of several trials. A part is None if no trial has it."""

    #: (n,), or (n, n_objectives) for several. NaN marks a failure.
    values: Floats
    #: Each trial's total.
    violations: Floats | None = None
    #: Why evaluations failed.
    errors: Sequence[str | None] | None = None
    constraints: SignedValues | None = None
    outputs: Sequence[Any] | None = None
    #: For each trial, in the order of its `constraints`. The run's `Layout` applies them.
    names: Sequence[Names] | None = None
    residuals: Sequence[Residuals | None] | None = None
    #: The seconds that the function took, if skde called it.
    durations: Sequence[float | None] | None = None

    @classmethod
    def with_constraints(cls, values: Floats, constraints: SignedValues) -> Self:
        if isinstance(constraints, np.ndarray) and constraints.size:
            totals = np.maximum(constraints, 0).sum(axis=1)
            return cls(values, violations=totals, constraints=constraints)
        if all(row is None or not len(row) for row in constraints):
            return cls(values)
        totals = np.zeros(len(values))
        for i, row in enumerate(constraints):
            if row is not None:
                totals[i] = np.maximum(row, 0).sum()
        return cls(values, violations=totals, constraints=constraints)

    @staticmethod
    def join(reports: Sequence["Report"]) -> "Report":
        def joined(name: str) -> list[Any] | None:
            if all(getattr(report, name) is None for report in reports):
                return None
            items: list[Any] = []
            for report in reports:
                part = getattr(report, name)
                items.extend([None] * len(report.values) if part is None else part)
            return items

        return Report(
            np.concatenate([report.values for report in reports]),
            violations=np.concatenate([report.total_violations() for report in reports]),
            errors=joined("errors"),
            constraints=joined("constraints"),
            outputs=joined("outputs"),
            residuals=joined("residuals"),
            durations=joined("durations"),
        )

    def total_violations(self) -> Floats:
        if self.violations is None:
            return np.zeros(len(self.values))
        return self.violations

    def take(self, rows: Ints | list[int]) -> "Report":
        return Report(
            self.values[rows],
            violations=self.total_violations()[rows],
            errors=_take(self.errors, rows),
            constraints=_take(self.constraints, rows),
            outputs=_take(self.outputs, rows),
            names=_take(self.names, rows),
            residuals=_take(self.residuals, rows),
            durations=_take(self.durations, rows),
        )

    def without_residuals(self) -> "Report":
        if self.residuals is None:
            return self
        return replace(self, residuals=None)

    def in_order_of(self, known_names: list[str]) -> "Report":
        """Return it with named constraints in this order. New names are appended to the list.

        A constraint that a trial does not name holds, and gets -inf: NaN would be a failure.
        """
        if self.names is None or self.constraints is None:
            return self
        given_names = [name for names in self.names for name in names or ()]
        known_names[:] = dict.fromkeys(known_names + given_names)
        rows = []
        for names, row in zip(self.names, self.constraints, strict=True):
            if names is not None and row is not None:
                by_name = dict(zip(names, row.tolist(), strict=True))
                row = np.array([by_name.get(name, -np.inf) for name in known_names])
            rows.append(row)
        return replace(self, constraints=rows, names=None)

    def at(self, x: Floats) -> Population:
        """Return these as the results of the points `x`."""
        values, violations = mark_failures(self.values, self.violations)
        results = Population(x, values=values, violations=violations)
        if self.constraints is not None:
            results.constraints = as_matrix(self.constraints)
        if self.residuals is not None:
            results.residuals = np.array(self.residuals, object)
        return results

    def without_points(self) -> Population:
        """Return these as results that can be compared, where the points do not matter."""
        return self.at(np.empty((len(self.values), 0)))


def as_matrix(rows: SignedValues) -> Floats:
    """Return shape (n, n_constraints), with NaN for a row that is missing or too short."""
    if isinstance(rows, np.ndarray):
        return rows.copy()
    widths = {None if row is None else len(row) for row in rows}
    if len(widths) == 1 and None not in widths:  # the usual case is quick
        return np.array(rows, float)
    width = max((len(row) for row in rows if row is not None), default=0)
    matrix = np.full((len(rows), width), np.nan)
    for i, row in enumerate(rows):
        if row is not None and len(row) == width:
            matrix[i] = row
    return matrix


def _take(items: Any, rows: Ints | list[int]) -> list[Any] | None:
    if items is None:
        return None
    if isinstance(rows, np.ndarray):
        rows = rows.tolist()  # which are quicker to index a list with
    return [items[row] for row in rows]
