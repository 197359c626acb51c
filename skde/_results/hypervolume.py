"""The hypervolume of a front: the volume of all that it dominates, up to a reference point."""

import math
from bisect import bisect_left
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from skde._utils.typing import Floats

#: With four or more objectives, the estimate uses so many rays. It is good to a few percent.
N_RAYS = 2048
#: So many points meet the rays at once, which bounds the memory.
BLOCK = 64


def hypervolume(values: Floats, reference: Floats) -> float:
    """It is exact for two and three objectives. The rows need not be undominated."""
    # Each point becomes the far corner of a box that starts at the origin.
    corners = reference - values[(values < reference).all(axis=1)].astype(float)
    if not len(corners):
        return 0.0
    sides = corners.max(axis=0)
    corners /= sides
    if len(sides) == 2:
        share = _area(corners)
    elif len(sides) == 3:
        share = _volume(corners)
    else:
        share = _estimate(corners)
    return share * math.prod(sides.tolist())


def _area(corners: Floats) -> float:
    widths, heights = corners[np.argsort(-corners[:, 0])].T
    return float(widths @ np.diff(np.maximum.accumulate(heights), prepend=0))


def _volume(corners: Floats) -> float:
    """Sweep down the third axis, and keep the cross-section as a staircase."""
    # The corners of its steps: x ascends and y descends, between two that are never covered.
    xs = [0.0, math.inf]
    ys = [math.inf, 0.0]
    volume = 0.0
    for x, y, z in corners[np.argsort(-corners[:, 2])].tolist():
        right = bisect_left(xs, x)
        if ys[right] >= y:
            continue
        # Walk left over the steps that the new corner covers, and add the area above each.
        area = (x - xs[right - 1]) * (y - ys[right])
        left = right
        while ys[left - 1] <= y:
            left -= 1
            area += (xs[left] - xs[left - 1]) * (y - ys[left])
        xs[left:right] = [x]
        ys[left:right] = [y]
        volume += area * z
    return volume


def _estimate(corners: Floats) -> float:
    """Integrate in polar coordinates, along fixed rays from the origin (Deng and Zhang, 2019)."""
    m = corners.shape[1]
    rays = _rays(m)
    # Single precision is twice as quick, and far more exact than the estimate.
    corners = corners.astype(np.float32)
    inverses = (1 / rays).astype(np.float32)
    reach = np.zeros(N_RAYS)
    for start in range(0, len(corners), BLOCK):
        block = corners[start : start + BLOCK]
        inside = np.outer(block[:, 0], inverses[0])  # how far each ray runs inside each box
        for k in range(1, m):
            np.minimum(inside, np.outer(block[:, k], inverses[k]), out=inside)
        reach = np.maximum(reach, inside.max(axis=0))
    # The same sum for the unit cube, whose volume is 1, takes the place of a constant.
    reach_of_cube = 1 / rays.max(axis=0)
    return float((reach**m).sum() / (reach_of_cube**m).sum())


@cache
def _rays(m: int) -> Floats:
    """Return unit vectors that are spread evenly over the positive orthant, (m, N_RAYS)."""
    normal = ndtri(0.5 + qmc.Sobol(m, rng=0).random(N_RAYS).T / 2)
    return normal / np.linalg.norm(normal, axis=0)
