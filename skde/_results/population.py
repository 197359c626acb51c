"""The one table of results, with the only ordering and the only test of failure and feasibility.

A result is a (violation, value) pair, ordered in that sequence: feasible first, then the smaller
violation, then the smaller value. A failed or missing result is (inf, inf). With several
objectives a value is a row, and feasible results are ordered in layers: the front, then the front
of the rest, and so on.
"""

from collections.abc import Callable, Iterator

import numpy as np

from skde._results.pareto import spread_out, undominated
from skde._utils.typing import Floats, Ints, Mask, Rows

#: Takes the values of a layer that does not fit whole and a number, and returns so many rows.
Thinning = Callable[[Floats, int], Ints]


class Population:
    """Points with their results. Index it by rows; `+` joins two.

    Parameters
    ----------
    x : ndarray of shape (n, d)
        The points' coordinates.
    values : ndarray of shape (n,) or (n, n_objectives), optional
        Their values, with inf where there is none. By default no point has one.
    violations : ndarray of shape (n,), optional
        Their total violations: 0 if feasible, and inf if failed or not yet evaluated.
    constraints : ndarray of shape (n, n_constraints), optional
        Each constraint's signed value, with NaN where it is unknown.
    """

    constraints: Floats | None = None
    #: For an algorithm that takes them: objects of shape (n,), each `Residuals` or None.
    residuals: np.ndarray | None = None

    def __init__(
        self,
        x: Floats,
        values: Floats | None = None,
        violations: Floats | None = None,
        *,
        constraints: Floats | None = None,
    ) -> None:
        if values is None:
            values = np.full(len(x), np.inf)
        if violations is None:
            violations = np.full(len(x), np.inf)
        self.x = x
        self.values = values
        self.violations = violations
        self.constraints = constraints

    @classmethod
    def empty(cls, dim: int, n_objectives: int = 1) -> "Population":
        """Return a table with no rows, for points of `dim` coordinates."""
        return cls.unevaluated(np.empty((0, dim)), n_objectives)

    @classmethod
    def unevaluated(cls, x: Floats, n_objectives: int) -> "Population":
        """Return a table of points that have no results yet."""
        return cls(x, values=np.full((len(x), *value_shape(n_objectives)), np.inf))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Rows | Mask) -> "Population":
        part = Population(self.x[rows], values=self.values[rows], violations=self.violations[rows])
        if self.constraints is not None:
            part.constraints = self.constraints[rows]
        if self.residuals is not None:
            part.residuals = self.residuals[rows]
        return part

    def __setitem__(self, rows: Rows, other: "Population") -> None:
        self.x[rows] = other.x
        self.values[rows] = other.values
        self.violations[rows] = other.violations
        if self.constraints is not None:
            self.constraints[rows] = other._constraints_of_width(self.n_constraints)
        if self.residuals is not None or other.residuals is not None:
            self.residuals = self._residuals_by_row()
            self.residuals[rows] = other._residuals_by_row()

    def __add__(self, other: "Population") -> "Population":
        joined = Population(
            np.concatenate([self.x, other.x]),
            values=np.concatenate([self.values, other.values]),
            violations=np.concatenate([self.violations, other.violations]),
        )
        if self.constraints is not None or other.constraints is not None:
            # If the user has changed the number of constraints, the later number holds.
            width = other.n_constraints or self.n_constraints
            parts = [self._constraints_of_width(width), other._constraints_of_width(width)]
            joined.constraints = np.concatenate(parts)
        if self.residuals is not None or other.residuals is not None:
            joined.residuals = np.concatenate([self._residuals_by_row(), other._residuals_by_row()])
        return joined

    def _residuals_by_row(self) -> np.ndarray:
        if self.residuals is None:
            return np.full(len(self), None)
        return self.residuals

    def _constraints_of_width(self, width: int) -> Floats:
        if self.constraints is not None and self.n_constraints == width:
            return self.constraints
        return np.full((len(self), width), np.nan)

    def copy(self) -> "Population":
        """Return a table that shares no array with this one."""
        return self[np.arange(len(self))]

    @property
    def n_objectives(self) -> int:
        """The number of values that each point has."""
        if self.values.ndim == 1:
            return 1
        return self.values.shape[1]

    @property
    def n_constraints(self) -> int:
        """The number of constraints whose signed values are kept."""
        if self.constraints is None:
            return 0
        return self.constraints.shape[1]

    @property
    def signed_violations(self) -> Floats:
        """`constraints`, with no columns if there are none."""
        return self._constraints_of_width(self.n_constraints)

    @property
    def failed(self) -> Mask:
        """Which points have no result: their evaluation failed, or has not been made."""
        return self.violations == np.inf

    @property
    def feasible(self) -> Mask:
        """Which points have a value and meet every constraint."""
        return self.violations == 0

    @property
    def infeasible(self) -> Mask:
        """Which points are known to break a constraint."""
        return ~(self.feasible | self.failed)

    @property
    def has_value(self) -> Mask:
        """Which points have all their values. An infeasible one may."""
        return _are_whole(self.values)

    @property
    def all_feasible(self) -> bool:
        """Whether every point is feasible."""
        return not np.count_nonzero(self.violations)

    def fail(self, rows: Ints | list[int]) -> None:
        """Turn these results into failures."""
        self.values[rows] = np.inf
        self.violations[rows] = np.inf
        if self.constraints is not None:
            self.constraints[rows] = np.nan
        if self.residuals is not None:
            self.residuals[rows] = None

    def feasible_values(self) -> Floats:
        """Return the values, with inf for each point that is not feasible."""
        values = self.values.copy()
        values[~self.feasible] = np.inf
        return values

    def front_rows(self) -> Ints:
        """With several objectives, return the feasible rows that no other dominates."""
        return next(self._layers(), np.empty(0, np.intp))

    def _layers(self) -> Iterator[Ints]:
        rest = np.flatnonzero(self.feasible)
        while len(rest):
            is_in_layer = undominated(self.values[rest])
            yield rest[is_in_layer]
            rest = rest[~is_in_layer]

    def survivors(self, n: int, thin: Thinning | None = None) -> Ints:
        """With several objectives, return the `n` best rows, layer by layer."""
        thin = thin or spread_out
        parts = []
        n_left = n
        for layer in self._layers():
            if len(layer) > n_left:
                layer = layer[thin(self.values[layer], n_left)]
            parts.append(layer)
            n_left -= len(layer)
            if not n_left:
                return np.concatenate(parts)
        others = np.flatnonzero(~self.feasible)
        parts.append(others[self.violations[others].argsort(kind="stable")][:n_left])
        return np.concatenate(parts)

    def order(self) -> Ints:
        """Return the rows from best to worst. Ties keep their order."""
        if self.n_objectives > 1:
            return self.survivors(len(self))
        if self.all_feasible:
            return self.values.argsort(kind="stable")
        return np.lexsort((self.values, self.violations))

    def best_row(self) -> int:
        """Return the first row of `order`."""
        if self.all_feasible and self.n_objectives == 1:
            return int(self.values.argmin())
        return int(self.order()[0])

    def best(self, n: int = 1) -> "Population":
        """Return the `n` best rows, best first."""
        if self.n_objectives > 1:
            return self[self.survivors(n)]
        return self[self.order()[:n]]

    def sort_key(self, row: int) -> tuple[float, float]:
        """Return a key that is smaller for a better result, in any table."""
        return float(self.violations[row]), float(self.values[row])

    def deciding_numbers(self, rivals: "Population") -> tuple[Floats, Floats]:
        """Compare row by row. Return this table's numbers and the rivals'; the smaller one wins.

        They are the values where the violations are equal, and the violations elsewhere.
        """
        if self.all_feasible and rivals.all_feasible:
            return self.values, rivals.values
        by_value = self.violations == rivals.violations
        return (
            np.where(by_value, self.values, self.violations),
            np.where(by_value, rivals.values, rivals.violations),
        )

    def admit(self, added: "Population", thin: Thinning | None = None) -> None:
        """Let `added` take the rows of the members they outrank. The others stay in place."""
        size = len(self)
        if self.n_objectives > 1:
            kept = (self + added).survivors(size, thin)
            dropped = np.setdiff1d(np.arange(size), kept)
        else:
            order = (self + added).order()
            kept = order[:size]
            dropped = order[size:]
        self[dropped[dropped < size]] = added[kept[kept >= size] - size]


def value_shape(n_objectives: int) -> tuple[int, ...]:
    """Return the shape of one point's value: a number, or a row of them."""
    if n_objectives == 1:
        return ()
    return (n_objectives,)


def mark_failures(values: Floats, violations: Floats | None) -> tuple[Floats, Floats]:
    """Return values and violations as a `Population` holds them, from those that were told.

    NaN and +inf are failures, except as a value of an infeasible point, which needs none.
    """
    has_value = _are_whole(values)
    if violations is None:
        violations = np.zeros(len(values))
    if np.count_nonzero(has_value) == len(values) and not np.count_nonzero(violations):
        return values, np.zeros(len(values))
    failed = ~(violations < np.inf) | (~has_value & (violations == 0))
    values = np.where(values < np.inf, values, np.inf)
    values[failed] = np.inf
    return values, np.where(failed, np.inf, violations)


def _are_whole(values: Floats) -> Mask:
    if values.ndim == 1:
        return values < np.inf
    return values.max(axis=1) < np.inf  # NaN is the maximum of any row that has it
