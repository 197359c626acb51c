"""The local solvers that the adaptive `differential_evolution` adds, for a `Polisher` to run."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from skde._local.whole_descents import descend_with, toward_zero
from skde._utils.typing import Floats

Function = Callable[[Floats], float]
#: Descents from random starts, which give up as soon as they are too slow to win.
N_STARTS = 4


def descend_early(
    rng: np.random.Generator, func: Function, x: Floats, bounds: optimize.Bounds
) -> None:
    least = descend_with(func, x, bounds)
    low = bounds.lb
    high = bounds.ub
    for _ in range(N_STARTS):
        starts = toward_zero(rng.uniform(low, high, (len(x), len(x))), low, high, rng)
        least = min(least, descend_with(func, min(starts, key=func), bounds, least))


def slide(spread: Floats, func: Function, x: Floats, bounds: optimize.Bounds) -> None:
    """Nelder-Mead, which goes on along the cliffs and creases at which a gradient is no guide."""
    width = bounds.ub - bounds.lb
    inward = np.where(x - bounds.lb < bounds.ub - x, 1, -1)
    steps = np.diag(inward * np.clip(spread, 1e-6 * width, 0.1 * width))
    options = {"xatol": 1e-7 * width.min(), "fatol": np.inf, "adaptive": len(x) > 2}
    with np.errstate(invalid="ignore"):  # inf - inf, where the function fails
        optimize.minimize(
            func,
            x,
            method="Nelder-Mead",
            bounds=bounds,
            options={"initial_simplex": np.vstack([x, x + steps]), **options},
        )
