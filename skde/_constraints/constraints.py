"""Constraints that are known beforehand, in any form, reduced to how far a point is from them."""

from collections.abc import Callable, Iterator, Mapping, ValuesView
from collections.abc import Set as AbstractSet
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, nnls

from skde._utils.errors import check_name, check_number
from skde._utils.numbers import unmasked
from skde._utils.typing import Floats, Mask
from skde.space._base import Space

#: How far an equality may be off and still hold, unless `minimize` is told otherwise.
EQ_TOL = 1e-6
#: Slacks of length 1 cancel if their sum is shorter than this. A band of 1e-6 is still a band.
CANCELLED = 1e-10


class Slacks(NamedTuple):
    """Constraints in standard form: what must be zero, and what must not be negative."""

    equalities: Floats
    inequalities: Floats


@dataclass
class Constraint:
    """low <= values(points) <= high."""

    #: Returns a row of values for each point.
    rows: Callable[[Any], Floats | list[Floats]]
    low: Floats
    high: Floats

    def values(self, points: Any) -> Floats:
        """Return shape (n, m)."""
        rows = self.rows(points)
        widths = set(map(len, rows))
        for width in widths:
            if self.low.size not in (1, width):
                raise ValueError(
                    f"A constraint returned {width} values for a point, but has "
                    f"{self.low.size} bounds. Give it one pair of bounds, or one for each value."
                )
        if len(widths) == 1:
            return np.asarray(rows, float)
        # In a list of dicts, some may have fewer constraints than others. The rest then hold.
        values = np.full((len(rows), max(widths, default=1)), np.clip(0, self.low[0], self.high[0]))
        for padded, row in zip(values, rows, strict=True):
            padded[: len(row)] = row
        return values

    def excess(self, points: Any, eq_tol: float) -> Floats:
        values = self.values(points)
        with np.errstate(invalid="ignore"):  # inf - inf, in the branch that is not taken
            outside = np.where(values < self.low, self.low - values, values - self.high)
        outside = np.maximum(outside - self.tolerances(eq_tol), 0)
        return np.where((self.low <= values) & (values <= self.high), 0.0, outside)

    def tolerances(self, eq_tol: float) -> Floats:
        return np.where(self.low == self.high, eq_tol, 0.0)


class Constraints:
    """Any number of the user's constraints, as functions of decoded points."""

    def __init__(self, given: Any, space: Space, eq_tol: float, *, by_column: bool = False) -> None:
        """With `by_column`, functions take (d, n) and return (m, n), as SciPy's vectorized do."""
        self.eq_tol = check_number("eq_tol", eq_tol, 0)
        self.space = space
        self.items = [_convert(item, space, by_column) for item in as_list(given)]

    def __bool__(self) -> bool:
        return bool(self.items)

    @property
    def has_equalities(self) -> bool:
        return any(np.any(item.low == item.high) for item in self.items)

    @property
    def leave_no_room(self) -> bool:
        """Whether there is an equality, even if it is written as inequalities."""
        return bool(self) and (self.has_equalities or bool(self.tight.any()))

    @cached_property
    def tight(self) -> Mask:
        """Which inequalities can only be met exactly, as h >= 0 and -h >= 0 can."""
        # With few points for each inequality, slacks could cancel by chance.
        rng = np.random.default_rng(0)
        n_inequalities = self._at_random_points(20, rng).shape[1]
        if n_inequalities < 2:
            return np.zeros(n_inequalities, bool)
        return _cancelling(self._at_random_points(20 + 4 * n_inequalities, rng))

    def _at_random_points(self, n: int, rng: np.random.Generator) -> Floats:
        x = self.space.from_unit(rng.random((n, self.space.dim)))
        return self._slacks_as_written(self.space.decode(x)).inequalities

    def violations(self, points: Any) -> Floats:
        """Return each point's total violation: 0 if feasible, NaN if a constraint failed."""
        excesses = [item.excess(points, self.eq_tol) for item in self.items]
        return np.sum([excess.sum(axis=1) for excess in excesses], axis=0)

    def slacks(self, points: Any) -> Slacks:
        """Each part has a row for each point. The `tight` inequalities count as equalities."""
        equalities, inequalities = self._slacks_as_written(points)
        tight = self.tight
        if not tight.any() or len(tight) != inequalities.shape[1]:
            return Slacks(equalities, inequalities)
        return Slacks(np.hstack([equalities, inequalities[:, tight]]), inequalities[:, ~tight])

    def _slacks_as_written(self, points: Any) -> Slacks:
        equalities = []
        inequalities = []
        for item in self.items:
            values = item.values(points)
            low = item.low + np.zeros(values.shape[1])  # which is quicker than broadcast_to
            high = item.high + np.zeros(values.shape[1])
            with np.errstate(invalid="ignore"):
                above_low = values - low
                below_high = high - values
            equalities.append(above_low[:, low == high])
            inequalities.append(above_low[:, (low < high) & (low > -np.inf)])
            inequalities.append(below_high[:, (low < high) & (high < np.inf)])
        return Slacks(np.hstack(equalities), np.hstack(inequalities))

    def tolerates(self, excesses: list[Floats]) -> bool:
        pairs = zip(self.items, excesses, strict=True)
        return all(np.all(excess <= item.tolerances(self.eq_tol)) for item, excess in pairs)

    def report(self, point: Any) -> dict[str, Any]:
        """Return SciPy's result fields, which know no tolerance; none without constraints."""
        if not self:
            return {}
        points = [point] if isinstance(point, dict) else point[None]
        excesses = [constraint.excess(points, 0.0)[0] for constraint in self.items]
        largest = float(np.concatenate(excesses).max(initial=0))
        return {"constr": excesses, "constr_violation": largest, "maxcv": largest}


def _cancelling(slacks: Floats) -> Mask:
    """Return which columns are part of a sum, with positive weights, that is 0 in every row.

    If none of its terms may be negative, all of them must be 0.
    """
    cancels = np.zeros(slacks.shape[1], bool)
    if (slacks > 0).all(axis=1).any():  # a point has room on all sides
        return cancels
    sizes = abs(slacks).max(axis=0)
    # A column that is never negative, such as the padding of a ragged one, restricts nothing.
    usable = np.flatnonzero(np.isfinite(sizes) & (slacks < 0).any(axis=0))
    columns = slacks[:, usable] / sizes[usable]
    columns /= np.linalg.norm(columns, axis=0)
    wanted = np.append(np.zeros(len(columns)), 1)
    while not cancels[usable].all():
        # The last row makes the weights of the columns that are not yet found sum to 1.
        system = np.vstack([columns, ~cancels[usable]])
        try:
            weights, _ = nnls(system, wanted)
        except (RuntimeError, np.linalg.LinAlgError):  # it has not converged
            break
        if np.linalg.norm(system @ weights - wanted) > CANCELLED:
            break
        cancels[usable[weights > 1e-6]] = True
    return cancels


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, Mapping | str) or not np.iterable(given):
        return [given]
    return list(given)


def _convert(item: Any, space: Space, by_column: bool) -> Constraint:
    values: Callable[[Any], Floats | list[Floats]]
    if callable(item):
        values = partial(_call, partial(_at_most_zero, item, {}), (), by_column)
        return Constraint(values, np.full(1, -np.inf), np.zeros(1))
    if isinstance(item, Mapping):
        kind = check_name("constraint type", str(item.get("type")).lower(), ("eq", "ineq"))
        if not callable(item.get("fun")):
            raise ValueError(f'A dict constraint needs a function under "fun"; got {item!r}.')
        values = partial(_call, item["fun"], tuple(item.get("args", ())), by_column)
        return Constraint(values, np.zeros(1), np.full(1, 0.0 if kind == "eq" else np.inf))
    if isinstance(item, NonlinearConstraint):
        values = partial(_call, item.fun, (), by_column)
    elif not isinstance(item, LinearConstraint | Bounds):
        raise ValueError(
            "A constraint must be a function, a LinearConstraint, a NonlinearConstraint, a Bounds, "
            f'or a dict with "type" and "fun"; got {item!r}.'
        )
    elif space.named:
        raise ValueError("Linear constraints need a box. With a dict, give a function.")
    else:
        matrix = np.eye(space.dim) if isinstance(item, Bounds) else item.A
        if matrix.shape[1] != space.dim:
            raise ValueError(
                f"The matrix of a LinearConstraint has {matrix.shape[1]} columns. "
                f"Give it one for each of the {space.dim} coordinates."
            )
        values = partial(_multiply, matrix)
    low, high = np.broadcast_arrays(np.array(item.lb, float, ndmin=1), np.array(item.ub, float))
    if not np.all(low <= high):
        raise ValueError(f"A constraint's bounds are reversed or NaN: lb={item.lb}, ub={item.ub}.")
    return Constraint(values, low.ravel(), high.ravel())


def _at_most_zero(func: Callable[[Any], Any], places: dict[Any, int], point: Any) -> Any:
    """`places` keeps the order in which the names of a returned dict first came."""
    returned = func(point)
    if type(returned) in (float, int):  # the usual case is quick
        return returned
    if isinstance(returned, Mapping):
        for name in returned:
            places.setdefault(name, len(places))
        returned = [returned[name] for name in sorted(returned, key=places.__getitem__)]
    elif isinstance(returned, Iterator | ValuesView):
        returned = list(returned)
    # True would count as 1, and so as broken: the opposite of what `low < high` means.
    parts = returned if isinstance(returned, list | tuple) else [returned]
    if any(part is None or _is_boolean(part) for part in parts):
        raise TypeError(
            f"A constraint must return numbers that are at most 0 where it holds; got "
            f"{returned!r:.100}. For low <= high, return low - high."
        )
    return returned


def _is_boolean(part: Any) -> bool:
    if isinstance(part, list | tuple):
        return bool(part) and all(map(_is_boolean, part))
    return np.asarray(part).dtype == bool


def _as_numbers(returned: Any) -> Floats:
    if isinstance(returned, float):  # the usual case is quick
        return np.array([returned])
    if isinstance(returned, Iterator | ValuesView):
        returned = list(returned)
    with suppress(TypeError, ValueError):
        array = unmasked(returned)
        if array.dtype.kind in "biufO":
            return array.astype(float)
    advice = "Return a number, or a flat list of numbers."
    if isinstance(returned, AbstractSet):
        advice = "A set has no order, so return a list."
    raise TypeError(f"A constraint must return real numbers; got {returned!r:.100}. {advice}")


def _multiply(matrix: Any, x: Floats) -> list[Floats]:
    # Row by row, so that a point on the boundary rounds the same way in any batch.
    return [np.asarray(matrix @ row).ravel() for row in x]


def _call(
    func: Callable[..., Any], args: tuple[Any, ...], by_column: bool, points: Any
) -> Floats | list[Floats]:
    if not by_column:
        return [_as_numbers(func(point.copy(), *args)).ravel() for point in points]
    values = _as_numbers(func(points.T.copy(), *args))
    if values.size % len(points) or (values.ndim == 2 and values.shape[1] != len(points)):
        raise RuntimeError(
            f"A vectorized constraint must return shape (m, {len(points)}) for {len(points)} "
            f"points; it returned {values.shape}."
        )
    return values.reshape(-1, len(points)).T
