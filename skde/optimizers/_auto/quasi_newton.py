"""BFGS in a box, on finite differences, written as a generator so that it can ask and be told.

SciPy's solvers call the function themselves, so they can neither be paused and pickled nor have
a gradient's points evaluated in parallel. Steps are measured in shares of the box, and no rule
depends on the scale or the offset of the values.
"""

from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np

from skde._typing import Floats

T = TypeVar("T")
#: Yields points of shape (n, d), is sent their values, and returns a T.
Asking = Generator[Floats, Floats, T]

#: Steps of a finite difference. The larger ones serve single precision and solver tolerances.
DIFFERENCES = (1e-8, 1e-5, 1e-3)
#: How far along each axis the first curvatures are measured, and where a descent is repeated.
CURVATURE_STEP, NEAR_CURVATURE_STEP = 0.3, 1e-3
#: A line search ends when its next step would change by less than this share.
LINE_TOLERANCE = 0.15


class QuasiNewton:
    def __init__(self, x: Floats, value: float, low: Floats, high: Floats, width: Floats) -> None:
        self.x, self.value = x, value
        self.low, self.high, self.width = low, high, width
        self.difference = DIFFERENCES[0]
        self.central = False
        #: The estimate of the inverse Hessian.
        self.inverse = np.empty((0, 0))
        self.gains: list[float] = []

    def descend(self, to_beat: float = np.inf, max_steps: float = np.inf) -> Asking[bool]:
        """Go downhill until stuck, or too slow to reach `to_beat`. Return whether it is smooth."""
        if not (self.central or (yield from self.choose_difference())):
            return False
        gradient = yield from self._gradient()
        if not np.isfinite(gradient).all():
            return True
        yield from self._measure_curvatures(gradient)
        while self.value <= to_beat or len(self.gains) < 4 or self._may_reach(to_beat):
            free = self._unblocked(-gradient)
            direction = -(self.inverse @ (gradient * free)) * free
            direction *= self._unblocked(direction)
            if not -np.inf < (slope := gradient @ direction) < 0:
                break
            step = yield from self._line_search(direction, slope)
            length = np.abs(step).max() / self.difference
            if (self.central and length < 1e-3) or len(self.gains) >= max_steps:
                break
            # A step as short as the difference means that the gradient is mostly its error.
            refine = not self.central and length < 3
            self.central |= refine
            previous, gradient = gradient, (yield from self._gradient())
            if not refine:
                change = (gradient - previous) * self._unblocked(-gradient)
                self._update(step, change, (previous @ step) ** 2 / -slope)
        return True

    def steepest_step(self, length: float) -> Asking[bool]:
        """Search once along the gradient, beginning with this share of the box."""
        gradient = yield from self._gradient()
        gradient = np.where(np.isfinite(gradient), gradient, 0) * self._unblocked(-gradient)
        if gradient.any():
            direction = -gradient * (length / abs(gradient).max())
            yield from self._line_search(direction, gradient @ direction)
        return True

    def _may_reach(self, to_beat: float) -> bool:
        return 10 * sum(self.gains[-3:]) >= self.value - to_beat

    def _moved(self, steps: Floats) -> Floats:
        return np.minimum(np.maximum(self.x + steps * self.width, self.low), self.high)

    def _unblocked(self, direction: Floats) -> Any:
        return np.where(direction < 0, self.x > self.low, self.x < self.high)

    def _inward(self) -> Floats:
        return np.where(self.x - self.low < self.high - self.x, 1.0, -1.0)

    def choose_difference(self) -> Asking[bool]:
        """Find a step over which it is a line or a parabola; noise and plateaus have none."""
        direction = self._inward() * np.linspace(0.5, 1, len(self.x))
        for self.difference in DIFFERENCES:
            once, twice = yield self._moved(np.outer([1, 2], direction * self.difference))
            bend = twice - 2 * once + self.value
            if abs(bend) < 0.1 * abs(once - self.value):
                return True
            if bend > 0 and self.difference < DIFFERENCES[-1]:  # as on the floor of a valley
                (thrice,) = yield self._moved(3 * direction[None] * self.difference)
                if abs(thrice - 2 * twice + once - bend) < 0.02 * bend:
                    return True
        return False

    def _gradient(self) -> Asking[Floats]:
        dim = len(self.x)
        room = np.minimum(self.x - self.low, self.high - self.x) / self.width
        axes, lengths = np.eye(dim), self.difference * self._inward()
        interior = room.min() > 100 * self.difference
        if interior and len(self.gains) >= 5:
            # Along the valley's own axes, each difference can suit its curvature.
            spreads, axes = np.linalg.eigh(self.inverse)
            spreads = np.sqrt(np.maximum(spreads / spreads[-1], 1e-12))
            lengths = self.difference / 10 * np.minimum(spreads / spreads[0], 1000)
        steps = (axes * lengths).T
        if not self.central:
            return axes @ (((yield self._moved(steps)) - self.value) / lengths)
        # On a bound, the step back is not taken.
        back = np.ones(dim) if interior else (room > self.difference) * 1.0
        rows = np.flatnonzero(back)
        values = yield self._moved(np.concatenate([steps, -steps[rows]]))
        behind = np.full(dim, self.value)
        behind[rows] = values[dim:]
        return axes @ ((values[:dim] - behind) / (lengths * (1 + back)))

    def _measure_curvatures(self, gradient: Floats) -> Asking[None]:
        """Scale each variable by a parabola along its axis: users' variables seldom match."""
        step = NEAR_CURVATURE_STEP if self.central else CURVATURE_STEP
        points = self._moved(np.diag(np.where(gradient > 0, -step, step)))
        steps = (points.diagonal() - self.x) / self.width
        rows, curvatures = np.flatnonzero(steps), np.zeros(len(steps))
        if len(rows):
            rises = (yield points[rows]) - self.value - (gradient * steps)[rows]
            curvatures[rows] = np.where(np.isfinite(rises), 2 * rises / steps[rows] ** 2, 0)
        curvatures = np.maximum(abs(curvatures), abs(gradient))  # no step beyond the box
        self.inverse = np.diag(1 / np.maximum(curvatures, 1e-12 * curvatures.max()))

    def _line_search(self, direction: Floats, slope: float) -> Asking[Floats]:
        """Move to the line's minimum, nearly exactly: that is cheap beside a gradient."""
        t = min(1.0, np.sqrt(len(direction)) / np.linalg.norm(direction))
        if self.gains:
            t = min(t, 3 * self.gains[-1] / -slope)
        tried, last_point = {0.0: self.value}, self.x
        while len(tried) <= 12 and np.any((point := self._moved(t * direction)) != last_point):
            (tried[t],), last_point = (yield point[None]), point
            best = min(tried, key=tried.__getitem__)
            t = _next_step(tried, best, slope)
            settled = len(tried) > 6 or abs(t - best) < LINE_TOLERANCE * best
            if (best and settled) or not t * np.linalg.norm(direction) > self.difference / 100:
                break
        best = min(tried, key=tried.__getitem__)
        start, self.x = self.x, self._moved(best * direction)
        if best:
            self.gains.append(self.value - tried[best])
        self.value = tried[best]
        return (self.x - start) / self.width

    def _update(self, step: Floats, change: Floats, expected: float) -> None:
        """`expected` is the curvature along the step by the present estimate."""
        curvature = step @ change
        if not 1e-10 * np.linalg.norm(step) * np.linalg.norm(change) < curvature < np.inf:
            return
        # BFGS soon shrinks an inverse that is too large, but is slow to grow a small one.
        # The step and the change each tell how much too small; this is their geometric mean.
        self.inverse *= np.clip(np.sqrt(expected / (change @ self.inverse @ change)), 1, 100)
        pulled = self.inverse @ change
        cross = np.outer(pulled, step)
        own = (1 + change @ pulled / curvature) * np.outer(step, step)
        self.inverse += (own - cross - cross.T) / curvature


def _next_step(tried: dict[float, float], best: float, slope: float) -> float:
    """Return the minimum of a parabola through the best step, within safeguards."""
    steps = sorted(tried)
    i = steps.index(best)

    def from_slope(t: float) -> float:
        rise = tried[t] - tried[0.0] - slope * t
        return -slope * t * t / (2 * rise) if rise > 0 else np.inf

    if i == 0:
        return float(np.clip(from_slope(steps[1]), 0.1 * steps[1], 0.5 * steps[1]))
    if i == len(steps) - 1:
        return max(min(from_slope(best), 10 * best), best if i > 1 else 0)
    left, right = steps[i - 1], steps[i + 1]
    if i == 1 and from_slope(best) < right:
        return from_slope(best)
    p, q = (
        (best - left) * (tried[best] - tried[right]),
        (best - right) * (tried[best] - tried[left]),
    )
    vertex = best - ((best - left) * p - (best - right) * q) / (2 * (p - q))
    return vertex if np.isfinite(vertex) else best
