"""Members and their results, and the one rule by which results compare.

A result is a (violation, value) pair, ordered in that sequence: feasible first, then the smaller
violation, then the smaller value. A failed or missing result is (inf, inf).
"""

from collections.abc import Sequence

import numpy as np

from skde._typing import Floats, Ints, Mask, Rows


def ranking(values: Floats, violations: Floats) -> Ints:
    """Return positions from best to worst; ties keep their order."""
    if np.count_nonzero(violations):
        return np.lexsort((values, violations))
    return values.argsort(kind="stable")


def standing(
    values: Floats, violations: Floats, old_values: Floats, old_violations: Floats
) -> tuple[Floats, Floats]:
    """Return (new, old): for each pair of results, the two numbers that decide between them."""
    if not (np.count_nonzero(violations) or np.count_nonzero(old_violations)):
        return values, old_values
    by_value = violations == old_violations
    return np.where(by_value, values, violations), np.where(by_value, old_values, old_violations)


class Population:
    """Points `x` with their `values` and `violations`. Index it by rows; `+` joins two."""

    def __init__(
        self, x: Floats, values: Floats | None = None, violations: Floats | None = None
    ) -> None:
        self.x = x
        self.values = np.full(len(x), np.inf) if values is None else values
        self.violations = np.full(len(x), np.inf) if violations is None else violations

    @classmethod
    def empty(cls, dim: int) -> "Population":
        return cls(np.empty((0, dim)))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Rows | Mask) -> "Population":
        return Population(self.x[rows], self.values[rows], self.violations[rows])

    def __setitem__(self, rows: Rows, members: "Population") -> None:
        self.x[rows] = members.x
        self.values[rows] = members.values
        self.violations[rows] = members.violations

    def __add__(self, other: "Population") -> "Population":
        return Population(
            np.concatenate([self.x, other.x]),
            np.concatenate([self.values, other.values]),
            np.concatenate([self.violations, other.violations]),
        )

    def order(self) -> Ints:
        return ranking(self.values, self.violations)

    def best(self, n: int = 1) -> "Population":
        return self[self.order()[:n]]

    def admit(self, added: "Population") -> None:
        """Let added take the slots of the members they outrank. The others stay in place."""
        order = (self + added).order()
        kept, dropped = order[: len(self)], order[len(self) :]
        self[dropped[dropped < len(self)]] = added[kept[kept >= len(self)] - len(self)]


class Observed(Population):
    """Results that also keep each constraint's signed value: (n, m), with NaN where unknown."""

    def __init__(self, results: Population, constraints: Floats) -> None:
        super().__init__(results.x, results.values, results.violations)
        self.constraints = constraints

    @classmethod
    def of(cls, results: Population, rows: Sequence[Floats | None] = ()) -> "Observed":
        if isinstance(results, Observed):
            return results
        width = max((len(row) for row in rows if row is not None), default=0)
        constraints = np.full((len(results), width), np.nan)
        for i, row in enumerate(rows):
            if row is not None and len(row) == width:
                constraints[i] = row
        return cls(results, constraints)

    def __getitem__(self, rows: Rows | Mask) -> "Observed":
        return Observed(super().__getitem__(rows), self.constraints[rows])

    def __add__(self, other: Population) -> "Observed":
        """Where their numbers of constraints differ, the later one holds."""
        parts = [self.constraints, Observed.of(other).constraints]
        width = parts[1].shape[1] or parts[0].shape[1]
        parts = [p if p.shape[1] == width else np.full((len(p), width), np.nan) for p in parts]
        return Observed(super().__add__(other), np.concatenate(parts))
