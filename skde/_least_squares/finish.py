"""Putting the end of a search to the test, by Gauss-Newton steps on measured slopes.

The search's trust region is round in shares of the ranges. Where one range is far too wide, it may
stall and take that for the bottom. Measured slopes do not depend on the ranges.
"""

from collections.abc import Callable

import numpy as np

from skde._least_squares.parameters import Parameters
from skde._least_squares.slopes import Measurement, Slopes
from skde._local.moves import Moves
from skde._local.quadratic_step import Inequalities, quadratic_step
from skde._utils.typing import Floats

#: A long, curved valley may take over a hundred steps.
MOST_STEPS = 300
#: A step is worth a run if it would move the fit by so many standard errors, change the residuals
#: by so many times their noise, and change some parameter by this share of itself.
LEAST_MOVE = 0.1
ABOVE_NOISE = 3.0
LEAST_CHANGE = 1e-6
#: A fit is exact if its residuals are below this share of the parameters' effects on them.
#: For that, a parameter of zero counts as this share of its range.
EXACT = 1e-9
LEAST_SIZE = 1e-5
#: The radii that are tried in turn, as shares of the residuals' length. The first restricts little.
RADII = (100.0, 10.0, 1.0, 0.1)
#: The radius of a step back to the valley's floor. It is too small to run along the valley.
CORRECTION_RADIUS = 1.0


class Finish:
    def __init__(self, measurement: Measurement, moves_at: Callable[[Floats], Moves]) -> None:
        self.measurement = measurement
        self.moves_at = moves_at
        #: The latest that could be measured.
        self.slopes: Slopes | None = None
        #: Whether every step that those slopes promise has been tried in vain.
        self.has_arrived = False

    def run(self, x: Floats, residuals: Floats, *, may_step: bool) -> None:
        for _ in range(MOST_STEPS):
            moves = self.moves_at(x)
            free = Parameters(moves, None).free_features
            slopes = self.measurement.slopes(moves, residuals, free)
            if slopes is None:
                return
            self.slopes = slopes
            if not may_step:
                return
            better = self._step(moves, residuals, slopes)
            if better is None:
                self.has_arrived = not self.measurement.is_spent
                return
            x, residuals = better

    def _step(
        self, moves: Moves, residuals: Floats, slopes: Slopes
    ) -> tuple[Floats, Floats] | None:
        """Return a better point and its residuals, if the slopes lead to one."""
        least_gain = max(
            LEAST_MOVE**2 * np.mean(residuals**2), (ABOVE_NOISE * self.measurement.noise) ** 2
        )
        value = residuals @ residuals
        for trial in promising_steps(moves, residuals, slopes, least_gain):
            (found,) = self.measurement.residuals_at([trial])
            if found is not None and value <= found @ found < np.inf:
                # A straight step leaves a curved valley. This is a second-order correction.
                trial, _ = _damped_step(self.moves_at(trial), found, slopes, CORRECTION_RADIUS)
                (found,) = self.measurement.residuals_at([trial])
            if found is not None and found @ found < value:
                return trial, found
        return None


def promising_steps(
    moves: Moves, residuals: Floats, slopes: Slopes, least_gain: float
) -> list[Floats]:
    """Return Levenberg and Marquardt's steps from long to short, if they promise that gain."""
    least_gain = max(least_gain, _value_of_an_exact_fit(moves, slopes))
    trials = []
    for radius in RADII:
        x, gain = _damped_step(moves, residuals, slopes, radius)
        has_moved = (abs(x - moves.centre) > LEAST_CHANGE * abs(x)).any()
        if has_moved and gain > least_gain:
            trials.append(x)
    return trials


def _value_of_an_exact_fit(moves: Moves, slopes: Slopes) -> float:
    """Return the sum of squares below which the residuals count as zero."""
    space = moves.space
    shares = abs(moves.centre) / np.maximum(space.high - space.low, 1e-300) + LEAST_SIZE
    reaches = shares @ abs(slopes.directions[: space.dim])
    effects = np.linalg.norm(slopes.jacobian, axis=0) * reaches
    return float(EXACT**2 * effects @ effects)


def _damped_step(
    moves: Moves, residuals: Floats, slopes: Slopes, radius: float
) -> tuple[Floats, float]:
    """Return the point, and the fall of the sum of squares that is predicted there."""
    # Columns get the length 1, so that the ranges have no say.
    sizes = np.linalg.norm(slopes.jacobian, axis=0)
    sizes[sizes == 0] = np.inf
    scales = radius * np.linalg.norm(residuals) / sizes
    jacobian = slopes.jacobian * scales
    axes = slopes.directions * scales
    limits = _within_reach(moves.limits, axes)
    z = quadratic_step(residuals @ jacobian, jacobian.T @ jacobian, limits)
    predicted = residuals + jacobian @ z
    return moves.point(axes @ z), float(residuals @ residuals - predicted @ predicted)


def _within_reach(limits: Inequalities, axes: Floats) -> Inequalities:
    """Return those that the unit ball of z reaches, for offsets axes @ z."""
    slopes = limits.slopes @ axes
    norms = np.linalg.norm(slopes, axis=1)
    is_near = (limits.limits < norms) & (norms > 0)
    return Inequalities(
        slopes[is_near] / norms[is_near, None], limits.limits[is_near] / norms[is_near]
    )
