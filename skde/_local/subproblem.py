"""The best step from a centre, by local models of the value and the constraints."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from skde._constraints.feasible_set import FeasibleSet
from skde._local.constraint_columns import informative_constraints
from skde._local.local_models import LocalModels
from skde._results.population import Population
from skde._utils.threads import ignoring_warnings
from skde._utils.typing import Floats
from skde.space._base import Space

#: A step aims inside the modelled constraints by this share of its distance from what is known.
#: With less, more steps are just infeasible; with more, the optimum is approached more slowly.
MARGIN = 0.003
#: The price of violating them, where the value and each constraint have slopes of 1.
PENALTY = 300.0
#: An integer may move this share of its range however small the region is.
INTEGER_RADIUS = 0.25
#: How far, for the models, a point with another choice is from the centre.
CHOICE_DISTANCE = 0.5


class Solution(NamedTuple):
    #: The largest violation and the value, as the models predict them.
    violation: float
    value: float
    step: Floats


class Subproblem:
    """Steps are shares of the ranges, along the `free` coordinates. Choices stay as they are.

    The models' first output is the value, and the others are constraints.
    """

    def __init__(
        self, results: Population, centre: Floats, space: Space, feasible_set: FeasibleSet | None
    ) -> None:
        self.feasible_set = feasible_set
        self.space = space
        self.centre = centre
        origin = space.features(centre[None])[0]
        unit = space.to_unit(space.snap(centre[None]))[0]
        # A word among numbers cannot move, nor can a parameter outside the centre's dict.
        unordered = space.unordered_features()[: space.dim]
        low, high = space.features(np.where(unordered, centre, [space.low, space.high]))
        self.free = (low != high)[: space.dim] & (origin[: space.dim] == unit)
        self.unit = unit[self.free]
        self.smooth = space.continuous[self.free]
        self.x = self._inputs(space.features(results.x), origin)
        self.models = LocalModels(self.x, self._outputs_of(results))

    def _inputs(self, features: Floats, origin: Floats) -> Floats:
        """Return the offsets from the centre: the free ones, then those that a step holds at 0."""
        unordered = self.space.unordered_features()
        gaps = features - origin
        held = ~unordered
        held[: self.space.dim] &= ~self.free
        columns = [gaps[:, np.flatnonzero(self.free)], gaps[:, held & gaps.any(axis=0)]]
        for i in np.flatnonzero(unordered):
            other_choices = np.setdiff1d(features[:, i], origin[i])
            columns.append(np.where(features[:, [i]] == other_choices, CHOICE_DISTANCE, 0.0))
        return np.hstack(columns)

    def _outputs_of(self, results: Population) -> Floats:
        # Halves, so that their differences cannot overflow.
        values = np.where(np.isfinite(results.values), results.values / 2, np.nan)
        nearest_first = values[np.linalg.norm(self.x, axis=1).argsort()]
        known = nearest_first[~np.isnan(nearest_first)]
        if len(known):
            values -= known[0]
        columns = [values, informative_constraints(results)]
        if results.failed.any():  # failing is one more constraint
            columns.append(np.where(results.failed, 1.0, -1.0))
        return np.column_stack(columns)

    def solve(self, radius: float, rng: np.random.Generator) -> Floats:
        """Integers are relaxed, rounded at random and then held. That must beat not moving them."""
        start = np.zeros(len(self.unit))
        integers = ~self.smooth
        radii = np.where(integers, 0.0, radius)
        best = self._minimize(start, radii)
        if integers.any():
            relaxed_radii = np.where(integers, max(radius, INTEGER_RADIUS), radius)
            relaxed = self._minimize(start, relaxed_radii).step
            overshoot = (relaxed - self._rounded(relaxed)) * rng.exponential(2, len(start))
            rounded = self._rounded(np.where(integers, relaxed + overshoot, relaxed))
            if rounded[integers].any() and self._can_be_feasible(rounded):
                moved = self._minimize(rounded, radii)
                if (moved.violation, moved.value) < (best.violation, best.value):
                    best = moved
        return self._feasible_point(best.step)

    def beside(self, distance: float, rng: np.random.Generator) -> Floats:
        """Return a point in the direction that the nearby ones cover least."""
        step = np.zeros(len(self.unit))
        if self.smooth.any():
            lengths = np.linalg.norm(self.x, axis=1)
            # Points at about this distance weigh most.
            near = self.x[:, np.flatnonzero(self.smooth)].T / (distance + lengths**2 / distance)
            direction = np.linalg.eigh(near @ near.T).eigenvectors[:, 0]
            step[self.smooth] = distance * rng.choice([-1, 1]) * direction
        leaves_the_box = abs(self.unit + step - 0.5) > 0.5
        return self._feasible_point(np.where(leaves_the_box, -step, step))

    def _can_be_feasible(self, step: Floats) -> bool:
        """Whether the known constraints can hold with its integers. The models do not see them."""
        if self.feasible_set is None:
            return True
        return bool(self.feasible_set.holds(self._feasible_point(step)[None])[0])

    def _feasible_point(self, step: Floats) -> Floats:
        """The engine would move it too, but then the region would not know its step again."""
        if self.feasible_set is None:
            return self._point(step)
        return self.feasible_set.project(self._point(step))

    def _point(self, step: Floats) -> Floats:
        unit = np.zeros(self.space.dim)
        unit[self.free] = self.unit + step
        return np.where(self.free, self.space.from_unit(unit), self.centre)

    def _rounded(self, step: Floats) -> Floats:
        space = self.space
        return space.to_unit(space.snap(self._point(step)[None]))[0, self.free] - self.unit

    def _predict(self, step: Floats) -> tuple[Floats, Floats]:
        """Return the outputs, (m,), and their gradients along the free coordinates."""
        values, slopes = self.models(np.append(step, np.zeros(self.x.shape[1] - len(step))))
        return values, slopes[:, : len(step)]

    def _minimize(self, start: Floats, radii: Floats) -> Solution:
        step = start
        scale = radii.max(initial=0)
        if scale:
            here = self.unit + start
            low = np.clip(-here, -radii, 0) / scale
            high = np.clip(1 - here, 0, radii) / scale
            step = start + scale * np.clip(self._sequential_qp(start, scale, low, high), low, high)
        values, _ = self._predict(step)
        return Solution(violation=values[1:].max(initial=0), value=values[0], step=step)

    def _sequential_qp(self, start: Floats, scale: float, low: Floats, high: Floats) -> Floats:
        """The variables z are the step in units of `scale`, and last the largest violation.

        That one is allowed at a price, so that there is a solution even far from the feasible set.
        """
        n = len(start)
        at_start, gradients = self._predict(start)
        n_constraints = len(at_start) - 1
        # Each output is divided by how much it changes over the region.
        change = self._predict(start + scale * high / np.sqrt(n))[0] - at_start
        units = np.maximum(scale * np.linalg.norm(gradients, axis=1), 0.3 * abs(change)) + 1e-12
        offsets = np.append(-at_start[0] / units[0], np.full(n_constraints, 1e-10 / scale))
        slopes_by_violation = np.append(PENALTY, -np.ones(n_constraints))
        squares_of_held = (self.x[:, n:] ** 2).sum(axis=1) / scale**2 + 1e-16

        @lru_cache(1)  # SLSQP asks for the value, the constraints and their slopes apart
        def outputs(variables: bytes) -> tuple[Floats, Floats]:
            z = np.frombuffer(variables)
            step = start + scale * z[:-1]
            values, slopes = self._predict(step)
            values = values / units + offsets + slopes_by_violation * z[-1]
            slopes = slopes * (scale / units[:, None])
            gaps = (step - self.x[:, :n]) / scale
            distances = np.sqrt((gaps * gaps).sum(axis=1) + squares_of_held)
            nearest = distances.argmin()
            values[1:] += MARGIN * distances[nearest]
            slopes[1:] += MARGIN * gaps[nearest] / distances[nearest]
            return values, np.column_stack([slopes, slopes_by_violation])

        def values_at(z: Floats) -> Floats:
            return outputs(z.tobytes())[0]

        def slopes_at(z: Floats) -> Floats:
            return outputs(z.tobytes())[1]

        constraints = {
            "type": "ineq",
            "fun": lambda z: -values_at(z)[1:],
            "jac": lambda z: -slopes_at(z)[1:],
        }
        z = np.zeros(n + 1)
        z[-1] = values_at(z)[1:].max(initial=0)
        with ignoring_warnings(category=RuntimeWarning):  # of steps a hair outside the bounds
            z = optimize.minimize(
                lambda z: values_at(z)[0],
                z,
                jac=lambda z: slopes_at(z)[0].copy(),  # SLSQP misreads a strided view
                method="SLSQP",
                bounds=optimize.Bounds(np.append(low, 0), np.append(high, np.inf)),
                constraints=[constraints] if n_constraints else [],
                options={"maxiter": 40, "ftol": 1e-10},
            ).x
        return np.nan_to_num(z[:-1])
