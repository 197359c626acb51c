"""BFGS in a box, on finite differences, written as a generator so that it can ask and be told.

SciPy's solvers call the function themselves, so they can neither be paused and pickled nor have
a gradient's points evaluated in parallel. Steps are measured in shares of the box, and no rule
depends on the scale or the offset of the values. Equations are those of Nocedal and Wright,
"Numerical Optimization" (2006).
"""

from collections.abc import Generator
from enum import Enum, auto
from typing import TypeVar

import numpy as np

from skde._local.line_search import LineSearch
from skde._utils.typing import Floats, Mask

T = TypeVar("T")
#: Yields points of shape (n, d), is sent their values, and returns a T.
Asking = Generator[Floats, Floats, T]

#: Steps of a finite difference. The larger ones serve single precision and solver tolerances.
DIFFERENCES: tuple[float, ...] = (1e-8, 1e-5, 1e-3)
#: Values that need the coarsest have so few digits that models of many results do better.
FINE_DIFFERENCES = DIFFERENCES[:-1]
#: How far along each axis the first curvatures are measured, and where a descent is repeated.
CURVATURE_STEP = 0.3
NEAR_CURVATURE_STEP = 1e-3
#: After so many steps the inverse Hessian is good enough to choose the differences' directions.
STEPS_TO_TRUST = 5
#: A step whose evaluation fails is tried at these multiples, as far as the box allows.
SPARE_MULTIPLES = (-1.0, 1.5, -1.5, 2.0)


class Ending(Enum):
    #: It is at a minimum, or too slow to win, or its numbers are no longer finite.
    STUCK = auto()
    #: No finite difference shows a slope, because of noise or a plateau.
    ROUGH = auto()


class QuasiNewton:
    def __init__(
        self,
        x: Floats,
        value: float,
        low: Floats,
        high: Floats,
        width: Floats,
        differences: tuple[float, ...] = DIFFERENCES,
    ) -> None:
        self.x = x
        self.value = value
        self.low = low
        self.high = high
        #: The unit of steps. It differs from high - low where the limits are infinite.
        self.width = width
        #: The steps of a finite difference that it may choose from, and the one that it uses.
        self.differences = differences
        self.difference = differences[0]
        #: Central differences cost twice as much as forward ones, and are needed near the end.
        self.central = False
        #: The estimate of the inverse Hessian.
        self.inverse = np.empty((0, 0))
        #: By how much each step has lowered the value.
        self.gains: list[float] = []

    def descend(self, to_beat: float = np.inf, max_steps: float = np.inf) -> Asking[Ending]:
        """Go downhill until stuck, or too slow to reach `to_beat`."""
        if not self.central:
            is_smooth = yield from self.choose_difference()
            if not is_smooth:
                return Ending.ROUGH
        gradient = yield from self._gradient()
        if not np.isfinite(gradient).all():
            return Ending.STUCK
        yield from self._measure_curvatures(gradient)

        while self._may_reach(to_beat):
            free = self._can_move(-gradient)
            direction = -(self.inverse @ (gradient * free)) * free
            direction *= self._can_move(direction)
            slope = np.dot(gradient, direction)
            if not -np.inf < slope < 0:
                break
            step = yield from self._line_search(direction, slope)
            length = np.abs(step).max() / self.difference
            if (self.central and length < 1e-3) or len(self.gains) >= max_steps:
                break

            # A step as short as the difference means that the gradient is mostly its error.
            turns_central = not self.central and length < 3
            if turns_central:
                self.central = True
            previous = gradient
            gradient = yield from self._gradient()
            if not turns_central:
                change = (gradient - previous) * self._can_move(-gradient)
                self._update(step, change, expected=float((previous @ step) ** 2 / -slope))
        return Ending.STUCK

    def steepest_step(self, length: float) -> Asking[Ending]:
        """Search once along the gradient, beginning with this share of the box."""
        gradient = yield from self._gradient()
        gradient = np.where(np.isfinite(gradient), gradient, 0) * self._can_move(-gradient)
        if gradient.any():
            direction = -gradient * (length / abs(gradient).max())
            yield from self._line_search(direction, gradient @ direction)
        return Ending.STUCK

    def _may_reach(self, to_beat: float) -> bool:
        """Whether thirty steps like the last three would get there."""
        if self.value <= to_beat or len(self.gains) < 4:
            return True
        return 10 * sum(self.gains[-3:]) >= self.value - to_beat

    def _moved(self, steps: Floats) -> Floats:
        return np.minimum(np.maximum(self.x + steps * self.width, self.low), self.high)

    def _can_move(self, direction: Floats) -> Mask:
        return np.where(direction < 0, self.x > self.low, self.x < self.high)

    def _inward(self) -> Floats:
        """Return the sign that leads each variable away from its nearer bound."""
        return np.where(self.x - self.low < self.high - self.x, 1.0, -1.0)

    def choose_difference(self) -> Asking[bool]:
        """Find a step over which it is a line or a parabola; noise and plateaus have none."""
        # The weights differ, so that opposite slopes of two variables do not cancel.
        direction = self._inward() * np.linspace(0.5, 1, len(self.x))
        for difference in self.differences:
            self.difference = difference
            for multiple in (1.0, *SPARE_MULTIPLES):
                step = multiple * direction * difference
                if multiple < 0 and not self._fits(3 * step[None])[0]:
                    continue
                is_smooth = yield from self._is_smooth_over(step)
                if is_smooth is not None:
                    break
            if is_smooth:
                return True
        return False

    def _is_smooth_over(self, step: Floats) -> Asking[bool | None]:
        """Return None if a failure leaves it open."""
        once, twice = yield self._moved(np.outer([1, 2], step))
        if max(once, twice) == np.inf:
            return None
        bend = twice - 2 * once + self.value
        if abs(bend) < 0.1 * abs(once - self.value):
            return True
        if bend <= 0 or self.difference == DIFFERENCES[-1]:
            return False
        # It may be on the floor of a valley, where a parabola has the same bend further on.
        (thrice,) = yield self._moved(3 * step[None])
        if thrice == np.inf:
            return None
        return bool(abs(thrice - 2 * twice + once - bend) < 0.02 * bend)

    def _fits(self, steps: Floats) -> Mask:
        """Return which steps stay inside the box."""
        x = self.x + steps * self.width
        return np.asarray(((self.low <= x) & (x <= self.high)).all(axis=1))

    def _gradient(self) -> Asking[Floats]:
        dim = len(self.x)
        room = np.minimum(self.x - self.low, self.high - self.x) / self.width
        is_interior = room.min() > 100 * self.difference
        if is_interior and len(self.gains) >= STEPS_TO_TRUST:
            # Along the valley's own axes, each difference can suit its curvature.
            variances, axes = np.linalg.eigh(self.inverse)
            spreads = np.sqrt(np.maximum(variances / variances[-1], 1e-12))
            lengths = self.difference / 10 * np.minimum(spreads / spreads[0], 1000)
        else:
            axes = np.eye(dim)
            lengths = self.difference * self._inward()
        steps = (axes * lengths).T

        # On a bound, the step back is not taken.
        steps_back = (is_interior | (room > self.difference)) & self.central
        values = yield self._moved(np.concatenate([steps, -steps[steps_back]]))
        ahead = values[:dim]
        behind = np.full(dim, self.value)
        behind[steps_back] = values[dim:]
        spans = np.where(steps_back, 2 * lengths, lengths)
        slopes = (ahead - behind) / spans  # Eq. 8.1 and 8.7

        if values.max() == np.inf:
            rises: list[dict[float, float]] = [{} for _ in range(dim)]
            for axis in range(dim):
                rises[axis][1.0] = ahead[axis] - self.value
                if steps_back[axis]:
                    rises[axis][-1.0] = behind[axis] - self.value
            failed = np.flatnonzero(np.maximum(ahead, behind) == np.inf)
            mended = yield from self._mend(steps[failed], [rises[axis] for axis in failed])
            slopes[failed] = mended / lengths[failed]
        return axes @ slopes

    def _mend(self, steps: Floats, rises: list[dict[float, float]]) -> Asking[Floats]:
        """Replace failed differences, at one evaluation each. Return the slopes per step.

        `rises` has, for each step, the change of the value at each multiple that was tried.
        """
        n_needed = [len(tried) for tried in rises]
        for multiple in SPARE_MULTIPLES:
            fits = self._fits(multiple * steps)
            rows = [
                row
                for row, tried in enumerate(rises)
                if fits[row] and multiple not in tried and len(_usable(tried)) < n_needed[row]
            ]
            if rows:
                values = yield self._moved(multiple * steps[rows])
                for row, value in zip(rows, values, strict=True):
                    rises[row][multiple] = value - self.value
        return np.array([_slope(_usable(tried)) for tried in rises])

    def _measure_curvatures(self, gradient: Floats) -> Asking[None]:
        """Scale each variable by a parabola along its axis: users' variables seldom match."""
        step = NEAR_CURVATURE_STEP if self.central else CURVATURE_STEP
        points = self._moved(np.diag(np.where(gradient > 0, -step, step)))
        steps = (points.diagonal() - self.x) / self.width
        curvatures = np.zeros(len(steps))
        rows = np.flatnonzero(steps)
        if len(rows):
            values = np.array((yield points[rows]))
            failed = values == np.inf
            if failed.any():  # once more, at half the distance
                again = rows[failed]
                steps[again] /= 2
                values[failed] = yield (points[again] + self.x) / 2
            rises = values - self.value - (gradient * steps)[rows]
            curvatures[rows] = np.where(np.isfinite(rises), 2 * rises / steps[rows] ** 2, 0)
        curvatures = np.maximum(abs(curvatures), abs(gradient))  # no step beyond the box
        self.inverse = np.diag(1 / np.maximum(curvatures, 1e-12 * curvatures.max()))

    def _line_search(self, direction: Floats, slope: float) -> Asking[Floats]:
        """Move to the line's minimum, and return the step."""
        length = np.linalg.norm(direction)
        t = min(1.0, np.sqrt(len(direction)) / length)  # at most the box's diagonal
        if self.gains:
            t = min(t, 3 * self.gains[-1] / -slope)  # after Eq. 3.60
        search = LineSearch(self.value, slope, t)
        last_point = self.x
        while not search.is_done:
            point = self._moved(search.t * direction)
            if np.all(point == last_point):  # the bounds or rounding hold it
                break
            (value,) = yield point[None]
            search.tell(value)
            last_point = point
            if not search.t * length > self.difference / 100:
                break

        start = self.x
        self.x = self._moved(search.best_t * direction)
        if search.best_t > 0:
            self.gains.append(self.value - search.best_value)
        self.value = search.best_value
        return (self.x - start) / self.width

    def _update(self, step: Floats, change: Floats, *, expected: float) -> None:
        """`expected` is the curvature along the step by the present estimate."""
        curvature = step @ change
        if not 1e-10 * np.linalg.norm(step) * np.linalg.norm(change) < curvature < np.inf:
            return
        # BFGS soon shrinks an inverse that is too large, but is slow to grow a small one.
        # The step and the change each tell how much too small; this is their geometric mean.
        self.inverse *= np.clip(np.sqrt(expected / (change @ self.inverse @ change)), 1, 100)
        predicted_step = self.inverse @ change
        cross = np.outer(predicted_step, step)
        square = (1 + change @ predicted_step / curvature) * np.outer(step, step)
        self.inverse += (square - cross - cross.T) / curvature  # Eq. 6.17


def _usable(rises: dict[float, float]) -> list[tuple[float, float]]:
    return [(multiple, rise) for multiple, rise in rises.items() if rise < np.inf]


def _slope(rises: list[tuple[float, float]]) -> float:
    """Return the slope at 0 of the line or parabola through 0 and these (multiple, rise) pairs."""
    if not rises:  # the variable stays where it is for this step
        return 0.0
    a, rise_a = rises[0]
    if len(rises) == 1:
        return rise_a / a
    b, rise_b = rises[1]
    return (rise_a * b * b - rise_b * a * a) / (a * b * (b - a))
