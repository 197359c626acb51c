"""Moving trials into the set where the known constraints hold, before they are handed out."""

import numpy as np

from skde._constraints.constraints import Constraints
from skde._utils.typing import Floats, Mask
from skde.space._base import Space

#: The step of a finite difference, as a share of the box.
DIFFERENCE = 1e-7
#: A projection aims so far inside its inequalities, as a share of the box, to allow for rounding.
MARGIN = 1e-12
#: Newton steps of a projection. Linear constraints need one for each that they newly break.
MOST_STEPS = 20
#: So many points within rounding of one are tried, for one that meets an equality exactly.
N_NUDGES = 32
#: A projection has arrived, or is stuck, once its step is at most this share of the box.
LEAST_STEP = 1e-14


class FeasibleSet:
    """The coordinates at which the constraints hold."""

    def __init__(self, constraints: Constraints, space: Space) -> None:
        self.constraints = constraints
        self.space = space

    def violations(self, x: Floats) -> Floats:
        """Return each row's total violation, with inf where a constraint gave NaN."""
        violations = self.constraints.violations(self.space.decode(x))
        return np.where(np.isnan(violations), np.inf, violations)

    def holds(self, x: Floats) -> Mask:
        return self.violations(x) == 0

    def project(self, start: Floats) -> Floats:
        """Return a point near `start` that is feasible, if Newton's method finds one.

        Only the continuous coordinates move. Each step is the shortest that meets the linearized
        equalities, and those inequalities that are broken or have been.
        """
        free = np.flatnonzero(self.space.continuous)
        x = start.copy()
        if not len(free):
            return x
        width = (self.space.high - self.space.low)[free]
        active = np.zeros(0, bool)
        for n_steps in range(MOST_STEPS):
            if self.holds(x[None])[0]:
                break
            slacks, jacobian, n_equalities = self.linearize(x)
            if not (np.isfinite(slacks).all() and np.isfinite(jacobian).all()):
                break
            is_equality = np.arange(len(slacks)) < n_equalities
            # Late steps start afresh, in case the inequalities cannot all be tight at once.
            is_afresh = len(active) != len(slacks) or n_steps >= MOST_STEPS // 2
            if is_afresh:
                active = is_equality
            active = active | (slacks < 0)

            # Each row is divided by its slope, which makes its slack a distance.
            slopes = np.linalg.norm(jacobian, axis=1)
            rows = active & (slopes > 0)
            if not rows.any():
                break
            # Two inequalities that leave no room between them can only be met exactly.
            margin = MARGIN if n_steps < MOST_STEPS // 2 else 0.0
            wanted = np.where(is_equality, 0, margin)[rows] - slacks[rows] / slopes[rows]
            step = self._step_in_box(jacobian[rows] / slopes[rows, None], wanted, x, free)
            x[free] += step * width
            x = self.space.confine(x)
            if abs(step).max() <= LEAST_STEP:
                return self._exactly(x)
        return x

    def _exactly(self, x: Floats) -> Floats:
        """An equality that is written as inequalities has no tolerance, even for rounding."""
        if not self.constraints.tight.any():
            return x
        near = self.space.confine(np.where(self.space.continuous, nudged(x), x))
        return near[self.violations(near).argmin()]

    def linearize(self, x: Floats) -> tuple[Floats, Floats, int]:
        """Return the slacks (equalities first), their Jacobian, and the number of equalities.

        The Jacobian has a column for each continuous coordinate, in shares of its range.
        """
        free = np.flatnonzero(self.space.continuous)
        width = (self.space.high - self.space.low)[free]
        steps = np.where(self.space.to_unit(x)[free] < 0.5, DIFFERENCE, -DIFFERENCE)
        near = np.tile(x, (len(free) + 1, 1))
        near[np.arange(1, len(near)), free] += steps * width
        parts = self.constraints.slacks(self.space.decode(near))
        slacks = np.hstack(parts)  # (1 + n_free, n_constraints)
        with np.errstate(invalid="ignore", over="ignore"):
            jacobian = (slacks[1:] - slacks[0]).T / steps
        return slacks[0], jacobian, parts.equalities.shape[1]

    def _step_in_box(self, jacobian: Floats, wanted: Floats, x: Floats, free: np.ndarray) -> Floats:
        """Solve `jacobian @ step = wanted`. A coordinate that would leave the box stops at it."""
        unit = self.space.to_unit(x)[free]
        step = np.zeros(len(free))
        moves = np.ones(len(free), bool)
        while moves.any():
            rest = wanted - jacobian[:, ~moves] @ step[~moves]
            step[moves] = np.linalg.lstsq(jacobian[:, moves], rest, rcond=1e-6)[0]
            inside = np.clip(step, -unit, 1 - unit)
            if not self.space.bounded or np.array_equal(inside, step):
                break
            moves &= inside == step
            step = inside
        return step


def nudged(x: Floats) -> Floats:
    """Return the point, and others that differ from it in their last bits."""
    steps = np.random.default_rng(0).integers(-4, 5, (N_NUDGES, len(x)))
    steps[0] = 0
    return x + steps * np.spacing(x)
