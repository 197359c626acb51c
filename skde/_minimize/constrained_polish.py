"""A quasi-Newton descent that never calls the objective at an infeasible point.

SciPy's constrained solvers all step outside the feasible set. Here SLSQP only ever minimizes a
quadratic model under the true constraints, and the objective is called at its solutions.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

from skde._minimize.constraints import Constraints
from skde._typing import Floats

#: The step of a finite difference, as a share of the box.
DIFFERENCE = 1e-7
#: How far inside its inequalities a step aims, tried in turn until rounding leaves it feasible.
MARGINS = (1e-12, 1e-9, 1e-6)
MAX_STEPS = 100


class Region:
    """The feasible set, in coordinates scaled to the unit cube."""

    def __init__(self, constraints: Constraints, point_at: Callable[[Floats], Floats]) -> None:
        self.constraints, self.point_at = constraints, point_at

    def holds(self, unit: Floats) -> bool:
        inside = np.all((unit >= 0) & (unit <= 1))
        return bool(inside and self.constraints.violations(self.point_at(unit)[None])[0] == 0)

    def slacks(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return what must be zero, and what must not be negative."""
        equal, unequal = [], []
        for constraint in self.constraints.items:
            values = constraint.values(self.point_at(unit)[None])[0]
            low, high = (
                np.broadcast_to(b, values.shape) for b in (constraint.low, constraint.high)
            )
            with np.errstate(invalid="ignore"):
                equal.append((values - low)[low == high])
                unequal.append((values - low)[(low < high) & np.isfinite(low)])
                unequal.append((high - values)[(low < high) & np.isfinite(high)])
        return np.concatenate(equal), np.concatenate(unequal)

    def step(self, start: Floats, gradient: Floats, hessian: Floats) -> Floats | None:
        """Return the feasible minimum of the quadratic model around `start`, if one is found."""
        scale = np.trace(hessian) / len(start)
        gradient, hessian = gradient / scale, hessian / scale

        def model(unit: Floats) -> tuple[float, Floats]:
            move = unit - start
            return gradient @ move + move @ hessian @ move / 2, gradient + hessian @ move

        for margin in MARGINS:
            conditions = [
                {"type": "eq", "fun": lambda unit: self.slacks(unit)[0]},
                {"type": "ineq", "fun": lambda unit, m=margin: self.slacks(unit)[1] - m},
            ]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", category=RuntimeWarning, module="scipy")
                found = optimize.minimize(
                    model,
                    start,
                    jac=True,
                    method="SLSQP",
                    bounds=[(0, 1)] * len(start),
                    constraints=conditions,
                    options={"ftol": 1e-15, "maxiter": 50},
                ).x.clip(0, 1)
            if self.holds(found):
                return found
        return None

    def nearest(self, unit: Floats) -> Floats | None:
        return self.step(unit, np.zeros(len(unit)), np.eye(len(unit)))


def descend(
    objective: Callable[[Floats], float],
    constraints: Constraints,
    whole: Callable[[Floats], Floats],
    start: Floats,
    low: Floats,
    high: Floats,
) -> None:
    """Descend from `start`, or from the nearest feasible point. `objective` keeps the best."""
    region = Region(constraints, lambda unit: whole(_from_unit(unit, low, high)))

    def value_at(unit: Floats) -> float:
        return objective(_from_unit(unit, low, high))

    here: Floats | None = (start - low) / (high - low)
    assert here is not None
    # Starting exactly on the equalities leaves their whole tolerance to the differences.
    if len(region.slacks(here)[0]) or not region.holds(here):
        here = region.nearest(here)
    if here is None or not np.isfinite(value := value_at(here)):
        return
    gradient = _gradient(value_at, region, here, value)
    hessian = np.eye(len(here)) * 10 * np.linalg.norm(gradient)
    for _ in range(MAX_STEPS):
        if not (np.isfinite(gradient).all() and gradient.any()):
            return
        for damping in 4.0 ** np.arange(12):
            there = region.step(here, gradient, hessian * damping)
            if there is not None and np.abs(there - here).max() < 1e-11:
                return
            if there is not None and (new_value := value_at(there)) < value:
                break
        else:
            return
        new_gradient = _gradient(value_at, region, there, new_value)
        hessian = _updated(hessian * damping, there - here, new_gradient - gradient)
        here, value, gradient = there, new_value, new_gradient


def _from_unit(unit: Floats, low: Floats, high: Floats) -> Floats:
    return low + np.nan_to_num(unit).clip(0, 1) * (high - low)


def _gradient(
    value_at: Callable[[Floats], float], region: Region, here: Floats, value: float
) -> Floats:
    """Fit a gradient to feasible neighbours. In a corner they are found by projection."""
    moves, changes = [], []
    for axis in np.eye(len(here)) * DIFFERENCE:
        near = [next((x for x in (here + axis, here - axis) if region.holds(x)), None)]
        if near[0] is None:
            near = [region.nearest(here + sign * 100 * axis) for sign in (1, -1)]
        for point in near:
            if point is not None and (length := np.linalg.norm(point - here)) > DIFFERENCE / 10:
                moves.append((point - here) / length)
                changes.append((value_at(point) - value) / length)
    if not moves or not np.isfinite(changes).all():
        return np.zeros(len(here))
    return np.linalg.lstsq(np.array(moves), np.array(changes), rcond=1e-4)[0]


def _updated(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """BFGS. Where the objective is flatter than expected, or concave, just allow longer steps."""
    pushed = hessian @ move
    expected, seen = move @ pushed, move @ change
    if not seen > 0.2 * expected > 0:
        return hessian / 4
    return hessian + np.outer(change, change) / seen - np.outer(pushed, pushed) / expected
