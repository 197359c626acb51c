"""Members and their results, and the one rule by which results compare.

A result is a (violation, value) pair, ordered in that sequence: feasible first, then the smaller
violation, then the smaller value. A failed or missing result is (inf, inf).
"""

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
