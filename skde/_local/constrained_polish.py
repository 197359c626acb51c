"""A quasi-Newton descent that never calls the objective at an infeasible point.

SciPy's constrained solvers all step outside the feasible set. Here SLSQP only ever minimizes a
quadratic model under the true constraints, and the objective is called at its solutions.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from skde._constraints.constraints import Constraints, Slacks
from skde._constraints.feasible_set import nudged
from skde._utils.threads import ignoring_warnings
from skde._utils.typing import Floats

#: The step of a finite difference, as a share of the box, in the objective and in the constraints.
DIFFERENCE = 1e-7
CONSTRAINT_DIFFERENCE = 1.5e-8
#: An equality is implied if less than this share of its normal is outside the others' span.
IMPLIED = 1e-6
MAX_STEPS = 100
#: SLSQP has arrived once it moves by less than this share of the box. Its own test also
#: wants the constraints met more exactly than rounding allows, and would take ten times as long.
LEAST_MOVE = 1e-9
#: Factors on the Hessian, which shorten a step until it gains.
DAMPINGS = 4.0 ** np.arange(12)


class Aim(NamedTuple):
    #: How far inside its inequalities a step aims, as a share of the box.
    margin: float
    #: Whether it may use half of the equalities' tolerance to get there.
    is_loose: bool = False


#: They are tried in turn until a step is feasible. The last two serve inequalities without slack.
AIMS = (Aim(1e-12), Aim(1e-10), Aim(1e-8), Aim(1e-6), Aim(1e-11, is_loose=True), Aim(0.0))


class _Arrived(Exception):
    """Ends SLSQP from within its function."""


class Region:
    """The feasible set, in coordinates scaled to the unit cube."""

    def __init__(
        self, constraints: Constraints, points_at: Callable[[Floats], Any], aims: list[Aim]
    ) -> None:
        self.aims = aims
        self.constraints = constraints
        self.points_at = points_at
        # SLSQP asks for the equalities and the inequalities apart, at the same point.
        self.slacks = lru_cache(1)(self._slacks)
        self.jacobians = lru_cache(1)(self._jacobians)

    def holds(self, unit: Floats) -> bool:
        inside = np.all((unit >= 0) & (unit <= 1))
        return bool(inside and self.constraints.violations(self.points_at(unit[None]))[0] == 0)

    def _slacks(self, *unit: float) -> Slacks:
        slacks = self.constraints.slacks(self.points_at(np.array([unit])))
        return Slacks(slacks.equalities[0], slacks.inequalities[0])

    def _jacobians(self, *unit: float) -> Slacks:
        """Each part has a row for each constraint."""
        steps = np.where(np.less(unit, 0.5), CONSTRAINT_DIFFERENCE, -CONSTRAINT_DIFFERENCE)
        here = self.slacks(*unit)
        near = self.constraints.slacks(self.points_at(unit + np.diag(steps)))
        with np.errstate(invalid="ignore", over="ignore"):
            return Slacks(
                (near.equalities - here.equalities).T / steps,
                (near.inequalities - here.inequalities).T / steps,
            )

    def _independent_equalities(self, unit: Floats) -> list[int]:
        """SLSQP fails on an equality that the others imply."""
        normals = np.nan_to_num(self.jacobians(*unit).equalities, posinf=0, neginf=0)
        basis = np.empty((0, len(unit)))
        rows = []
        for row, normal in enumerate(normals):
            rest = normal - basis.T @ (basis @ normal)
            if np.linalg.norm(rest) > IMPLIED * np.linalg.norm(normal):
                basis = np.vstack([basis, rest / np.linalg.norm(rest)])
                rows.append(row)
        return rows

    def _conditions(self, start: Floats, aim: Aim) -> list[dict[str, Any]]:
        # An inequality is divided by its slope, which makes its slack a distance.
        slopes = np.linalg.norm(self.jacobians(*start).inequalities, axis=1)
        slopes = np.where((slopes > 0) & (slopes < np.inf), slopes, 1.0)
        inequalities = {
            "type": "ineq",
            "fun": lambda unit: self.slacks(*unit).inequalities / slopes - aim.margin,
            "jac": lambda unit: self.jacobians(*unit).inequalities / slopes[:, None],
        }
        if aim.is_loose:
            signs = np.array([[1.0], [-1.0]])
            band = {
                "type": "ineq",
                "fun": lambda unit: (
                    (signs * self.slacks(*unit).equalities).ravel() + self.constraints.eq_tol / 2
                ),
                "jac": lambda unit: np.kron(signs, self.jacobians(*unit).equalities),
            }
            return [band, inequalities]
        rows = self._independent_equalities(start)
        equalities = {
            "type": "eq",
            "fun": lambda unit: self.slacks(*unit).equalities[rows],
            "jac": lambda unit: self.jacobians(*unit).equalities[rows],
        }
        return [equalities, inequalities]

    def step(self, start: Floats, gradient: Floats, hessian: Floats) -> Floats | None:
        """Return the feasible minimum of the quadratic model around `start`, if one is found."""
        scale = np.trace(hessian) / len(start)
        gradient = gradient / scale
        hessian = hessian / scale

        def model(unit: Floats) -> tuple[float, Floats]:
            move = unit - start
            return gradient @ move + move @ hessian @ move / 2, gradient + hessian @ move

        has_inequalities = len(self.slacks(*start).inequalities) > 0
        # Without inequalities, aims that differ only in their margin are the same.
        aims = {(aim.is_loose, aim.margin * has_inequalities): aim for aim in self.aims}
        for aim in aims.values():
            found = self._solve(model, start, aim)
            if self.constraints.tight.any():  # which have no tolerance, even for rounding
                near = nudged(found).clip(0, 1)
                found = near[self.constraints.violations(self.points_at(near)).argmin()]
            if self.holds(found):
                if has_inequalities and (aim.is_loose or aim.margin == 0):
                    # The others would fail again, and slowly.
                    self.aims.sort(key=lambda other: other != aim)
                return found
        return None

    def _solve(self, model: Callable[[Floats], Any], start: Floats, aim: Aim) -> Floats:
        latest = np.full(len(start), np.inf)

        def watched(unit: Floats) -> Any:
            move = abs(unit - latest).max()
            latest[:] = unit
            if move < LEAST_MOVE:
                raise _Arrived
            return model(unit)

        with ignoring_warnings("Values in x were outside bounds", RuntimeWarning):
            try:
                found = optimize.minimize(
                    watched,
                    start,
                    jac=True,
                    method="SLSQP",
                    bounds=[(0, 1)] * len(start),
                    constraints=self._conditions(start, aim),
                    options={"ftol": 1e-15, "maxiter": 50},
                ).x
            except _Arrived:
                found = latest
        return found.clip(0, 1)

    def nearest(self, unit: Floats) -> Floats | None:
        return self.step(unit, np.zeros(len(unit)), np.eye(len(unit)))


def descend(
    objective: Callable[[Floats], float],
    constraints: Constraints,
    points_at: Callable[[Floats], Any],
    start: Floats,
    low: Floats,
    high: Floats,
    aims: list[Aim],
) -> None:
    """Descend from `start`, or from the nearest feasible point. `objective` keeps the best."""
    region = Region(constraints, lambda unit: points_at(_from_unit(unit, low, high)), aims)

    def value_at(unit: Floats) -> float:
        return objective(_from_unit(unit, low, high))

    here: Floats | None = (start - low) / (high - low)
    assert here is not None
    # Starting exactly on the equalities leaves their whole tolerance to the differences.
    if len(region.slacks(*here).equalities) or not region.holds(here):
        here = region.nearest(here)
    if here is None:
        return
    value = value_at(here)
    if not np.isfinite(value):
        return
    gradient = _gradient(value_at, region, here, value)
    hessian = np.eye(len(here)) * 10 * np.linalg.norm(gradient)
    for _ in range(MAX_STEPS):
        if not (np.isfinite(gradient).all() and gradient.any()):
            return
        for damping in DAMPINGS:
            there = region.step(here, gradient, hessian * damping)
            if there is None:
                continue
            if np.abs(there - here).max() < 1e-11:
                return
            new_value = value_at(there)
            if new_value < value:
                break
        else:
            return
        if value - new_value < 1e-13 * abs(value):
            return
        new_gradient = _gradient(value_at, region, there, new_value)
        hessian = _updated(hessian * damping, there - here, new_gradient - gradient)
        here = there
        value = new_value
        gradient = new_gradient


def _from_unit(unit: Floats, low: Floats, high: Floats) -> Floats:
    return low + np.nan_to_num(unit).clip(0, 1) * (high - low)


def _gradient(
    value_at: Callable[[Floats], float], region: Region, here: Floats, value: float
) -> Floats:
    """Fit a gradient to neighbours along the equalities. In a corner they are projected."""
    moves: list[Floats] = []
    changes = []
    normals = np.nan_to_num(region.jacobians(*here).equalities, posinf=0, neginf=0)
    tangents = (
        linalg.null_space(_of_length_1(normals), IMPLIED).T if len(normals) else np.eye(len(here))
    )
    for axis in tangents * DIFFERENCE:
        for multiple in (1, -1.5, 2):  # the later ones replace an evaluation that failed
            n_before = len(moves)
            points = _neighbours(region, here, multiple * axis)
            points = [point for point in points if np.linalg.norm(point - here) > DIFFERENCE / 10]
            for point in points:
                length = np.linalg.norm(point - here)
                change = (value_at(point) - value) / length
                if np.isfinite(change):
                    moves.append((point - here) / length)
                    changes.append(change)
            if not points or len(moves) > n_before:
                break
    if not moves:
        return np.zeros(len(here))
    return np.linalg.lstsq(np.array(moves), np.array(changes), rcond=1e-4)[0]


def _of_length_1(rows: Floats) -> Floats:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _neighbours(region: Region, here: Floats, step: Floats) -> list[Floats]:
    for point in (here + step, here - step):
        if region.holds(point):
            return [point]
    projected = [region.nearest(here + sign * 100 * step) for sign in (1, -1)]
    return [point for point in projected if point is not None]


def _updated(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """BFGS. Where the objective is flatter than expected, or concave, just allow longer steps."""
    pushed = hessian @ move
    expected = move @ pushed
    seen = move @ change
    if not seen > 0.2 * expected > 0:
        return hessian / 4
    return hessian + np.outer(change, change) / seen - np.outer(pushed, pushed) / expected
