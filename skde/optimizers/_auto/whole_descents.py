"""Whole descents from `QuasiNewton`'s parts: repeated in logarithms, or block by block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skde._typing import Floats, Ints
from skde.optimizers._auto.quasi_newton import Asking, QuasiNewton

#: Below this share of its first size, a variable's scale turns linear, so that it can change sign.
LINEAR_BELOW = 0.03
#: A variable counts as at least this share of its range.
SMALLEST = 1e-9
#: A repeat is idle if it moves no variable by this share of its size, or gains only rounding.
LEAST_MOVE, LEAST_GAIN = 1e-5, 1e-10


def descend_fully(solver: QuasiNewton, to_beat: float = np.inf) -> Asking[bool]:
    """Descend, then again in logarithms until that is idle. Return whether the function is smooth.

    BFGS stalls in a narrow, curved valley, and where a variable is far smaller than its range.
    Such valleys mostly come from products and powers of the variables, which logarithms straighten.
    """
    if not (yield from solver.descend(to_beat, max_steps=10 + 15 * len(solver.x))):
        return False
    x, value, low, high = solver.x, solver.value, solver.low, solver.high
    while value <= to_beat:
        sizes = abs(x) + SMALLEST * solver.width
        unit = LINEAR_BELOW * sizes
        start, lowest, highest = np.arcsinh(np.array([x, low, high]) / unit)
        again = QuasiNewton(start, value, lowest, highest, np.minimum(highest - lowest, 1))
        again.central, again.difference = True, solver.difference
        to_x = partial(_from_logarithms, unit, low, high)
        yield from _mapped(again.descend(), to_x)
        moved = abs(to_x(again.x) - x) > LEAST_MOVE * np.minimum(sizes, solver.width)
        if not (moved.any() and value - again.value > LEAST_GAIN * abs(value)):
            break
        x, value = to_x(again.x), again.value
    return True


def _from_logarithms(unit: Floats, low: Floats, high: Floats, points: Floats) -> Floats:
    return np.clip(unit * np.sinh(points), low, high)


def descend_in_blocks(solver: QuasiNewton, size: int) -> Asking[bool]:
    """Take a steepest step in `size` variables at a time, which pays before a whole gradient."""
    if not (yield from solver.choose_difference()):
        return False
    x, value, before = solver.x.copy(), solver.value, np.inf
    blocks = np.array_split(np.arange(len(x)), -(-len(x) // size))
    lengths = np.full(len(blocks), 0.1)
    while before - value > LEAST_GAIN * abs(value):
        before = value
        for k, block in enumerate(blocks):
            limits = solver.low[block], solver.high[block], solver.width[block]
            part = QuasiNewton(x[block], value, *limits)
            part.difference = solver.difference
            yield from _mapped(part.steepest_step(lengths[k]), partial(_embedded, x, block))
            lengths[k] = max((abs(part.x - x[block]) / part.width).max(), 10 * part.difference)
            x[block], value = part.x, part.value
    return True


def _embedded(x: Floats, block: Ints, points: Floats) -> Floats:
    whole = np.tile(x, (len(points), 1))
    whole[:, block] = points
    return whole


def _mapped(steps: Asking[bool], to_x: Callable[[Floats], Floats]) -> Asking[None]:
    points = advance(steps, None)
    while not isinstance(points, bool):
        points = advance(steps, (yield to_x(points)))


def advance(steps: Asking[bool], values: Floats | None) -> Floats | bool:
    """Send values, and return the next points; at the end, whether the function is smooth."""
    try:
        with np.errstate(all="ignore"):  # failed and huge values end the descent by their NaNs
            points = steps.send(values)  # type: ignore[arg-type]
    except StopIteration as end:
        return end.value
    except np.linalg.LinAlgError:
        return True
    return points if np.isfinite(points).all() else True


def descend_with(
    func: Callable[[Floats], float], x: Floats, bounds: Any, to_beat: float = np.inf
) -> float:
    """Descend by calling `func`, which keeps the best point. Return the least value."""
    least = func(x)
    solver = QuasiNewton(x, least, bounds.lb, bounds.ub, bounds.ub - bounds.lb)
    steps = descend_fully(solver, to_beat)
    points = advance(steps, None)
    while not isinstance(points, bool):
        values = np.array([func(point) for point in points])
        points, least = advance(steps, values), min(least, values.min())
    return least


def toward_zero(x: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """Shrink by up to three powers of ten, since bounds are often far wider than a variable."""
    return x * 1000.0 ** -(((low <= 0) & (high >= 0)) * rng.random(x.shape) ** 2)
