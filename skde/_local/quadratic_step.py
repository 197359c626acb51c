"""The least point of a convex quadratic in the unit ball, under linear inequalities."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from skde._utils.typing import Floats

#: Curvatures below this share of the largest are rounding errors.
LEAST_CURVATURE = 1e-15
#: A step may miss the ball's surface by this share. Being exact takes time and gains nothing.
TOLERANCE = 0.05
MOST_ITERATIONS = 12
#: Inequalities give way by about this share, so that there is a step even if they conflict.
SOFTNESS = 1e-6


class Inequalities(NamedTuple):
    """slopes @ z <= limits."""

    slopes: Floats
    limits: Floats


def quadratic_step(gradient: Floats, hessian: Floats, inequalities: Inequalities) -> Floats:
    """Minimize gradient @ z + z @ hessian @ z / 2, by Levenberg and Marquardt's damping.

    If the ball holds no point that meets the inequalities, the step goes toward them.
    """
    curvatures, axes = np.linalg.eigh(hessian)
    size = max(curvatures[-1], float(np.linalg.norm(gradient))) or 1.0
    curvatures = np.maximum(curvatures / size, LEAST_CURVATURE)
    gradient = gradient @ axes / size
    slopes = inequalities.slopes @ axes

    damping = _damping_for_the_ball(gradient, curvatures)
    z = -gradient / (curvatures + damping)
    if (slopes @ z > inequalities.limits).any():
        # The inequalities change the step's length, so the damping is sought again.
        too_little, too_much = 0.0, np.inf
        damping = max(damping, LEAST_CURVATURE)
        for _ in range(MOST_ITERATIONS):
            z = _constrained(gradient, curvatures + damping, slopes, inequalities.limits)
            length = float(np.linalg.norm(z))
            if length > 1 + TOLERANCE:
                too_little = damping
            elif length < 1 - 4 * TOLERANCE and damping > 0.1 * curvatures[0]:
                too_much = damping
            else:
                break
            if too_much == np.inf:
                damping = 10 * max(damping, curvatures[0])
            elif too_little == 0:
                damping *= max(length**2 / 2, 1e-3)
            else:
                damping = np.sqrt(too_little * too_much)
    return axes @ z / max(1.0, float(np.linalg.norm(z)))


def _damping_for_the_ball(gradient: Floats, curvatures: Floats) -> float:
    """Newton's method on 1 / |z| = 1, which approaches the root from below."""
    damping = max(0.0, float((abs(gradient) - curvatures).max()))
    for _ in range(MOST_ITERATIONS):
        z = gradient / (curvatures + damping)
        square = float(z @ z)
        if square <= (1 + TOLERANCE) ** 2:
            break
        damping += (square**0.5 - 1) * square / float(z @ (z / (curvatures + damping)))
    return damping


def _constrained(gradient: Floats, curvatures: Floats, slopes: Floats, limits: Floats) -> Floats:
    """Solve the problem without the ball, as one of least distance: its dual is an NNLS."""
    free = -gradient / curvatures
    # With z = free + y / sqrt(curvatures), the shortest y that meets the inequalities is sought.
    rows = slopes / np.sqrt(curvatures)
    norms = np.linalg.norm(rows, axis=1) + 1e-300
    excess = (slopes @ free - limits) / norms
    largest = excess.max()
    if largest <= 0:
        return free
    rows = rows / norms[:, None]
    system = np.vstack([rows.T, SOFTNESS * np.eye(len(rows)), np.maximum(excess / largest, -1e8)])
    target = np.zeros(len(system))
    target[-1] = 1
    try:
        multipliers = nnls(system, target)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # it went round in circles
        return free
    y = -largest * (multipliers @ rows) / max(1 - system[-1] @ multipliers, 1e-16)
    return free + y / np.sqrt(curvatures)
