"""A nearly exact line search by parabolas. Its few values are cheap beside a gradient."""

import numpy as np

#: It ends when its next step would differ from the best one by less than this share.
TOLERANCE = 0.15
#: The most values that it asks for once it has found a gain, and at all.
MOST_AFTER_GAIN = 6
MOST_VALUES = 12
#: After a failure, the step is shortened to this share of its distance from the best one.
AFTER_FAILURE = 0.8


class LineSearch:
    """Looks for the step t > 0 with the least value. `t` is the one to try next."""

    def __init__(self, value: float, slope: float, first_t: float) -> None:
        self.slope = slope
        self.t = first_t
        #: Step -> value.
        self.tried = {0.0: value}
        self.best_t = 0.0
        self.is_done = False
        self._last_failed = False

    @property
    def best_value(self) -> float:
        return self.tried[self.best_t]

    def tell(self, value: float) -> None:
        """One failure may be bad luck. Only a second in a row is taken for a wall."""
        if value == np.inf and not self._last_failed:
            self._last_failed = True
            self.t = self.best_t + AFTER_FAILURE * (self.t - self.best_t)
            return
        self._last_failed = value == np.inf
        self.tried[self.t] = value
        self.best_t = min(self.tried, key=self.tried.__getitem__)
        self.t = self._next_t()
        n_values = len(self.tried) - 1
        has_settled = abs(self.t - self.best_t) < TOLERANCE * self.best_t
        if self.best_t > 0 and (has_settled or n_values >= MOST_AFTER_GAIN):
            self.is_done = True
        if n_values >= MOST_VALUES:
            self.is_done = True

    def _next_t(self) -> float:
        """Return the minimum of a parabola through the best step, within safeguards."""
        steps = sorted(self.tried)
        best = self.best_t
        place = steps.index(best)
        if place == 0:  # every step was too long
            shortest = steps[1]
            return float(np.clip(self._vertex_by_slope(shortest), 0.1 * shortest, 0.5 * shortest))
        if place == len(steps) - 1:  # every step may have been too short
            t = min(self._vertex_by_slope(best), 10 * best)
            return max(t, best if place > 1 else 0)
        if place == 1 and self._vertex_by_slope(best) < steps[2]:
            return self._vertex_by_slope(best)
        return self._vertex_between(steps[place - 1], steps[place + 1])

    def _vertex_by_slope(self, t: float) -> float:
        """The parabola has the value and the slope at 0, and the value at `t`."""
        rise = self.tried[t] - self.tried[0.0] - self.slope * t
        if rise > 0:
            return -self.slope * t * t / (2 * rise)
        return np.inf

    def _vertex_between(self, left: float, right: float) -> float:
        """The parabola has the values at the best step and at its two neighbours."""
        best = self.best_t
        p = (best - left) * (self.best_value - self.tried[right])
        q = (best - right) * (self.best_value - self.tried[left])
        vertex = best - ((best - left) * p - (best - right) * q) / (2 * (p - q))
        return vertex if np.isfinite(vertex) else best
