"""Whole descents from `QuasiNewton`'s parts: repeated in logarithms, or block by block."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import Bounds

from skde._local.quasi_newton import Asking, Ending, QuasiNewton
from skde._utils.typing import Floats, Ints

#: Below this share of its first size, a variable's scale turns linear, so that it can change sign.
LINEAR_BELOW = 0.03
#: A variable counts as at least this share of its range.
SMALLEST = 1e-9
#: A repeat is idle if it moves no variable by this share of its size, or gains only rounding.
LEAST_MOVE = 1e-5
LEAST_GAIN = 1e-10


class Stepper:
    """Runs a descent's generator: evaluate `points` and `send` their values, until an `ending`."""

    def __init__(self, steps: Asking[Ending]) -> None:
        self._steps = steps
        self.points = np.empty((0, 0))
        self.ending: Ending | None = None
        self._advance(lambda: next(steps))

    def send(self, values: Floats) -> None:
        self._advance(lambda: self._steps.send(values))

    def _advance(self, next_points: Callable[[], Floats]) -> None:
        try:
            with np.errstate(all="ignore"):  # huge values end the descent by their NaNs
                self.points = next_points()
        except StopIteration as end:
            self.ending = end.value
        except np.linalg.LinAlgError:
            self.ending = Ending.STUCK
        else:
            if not np.isfinite(self.points).all():
                self.ending = Ending.STUCK


def descend_fully(solver: QuasiNewton, to_beat: float = np.inf) -> Asking[Ending]:
    """Descend, then again in logarithms until that is idle.

    BFGS stalls in a narrow, curved valley, and where a variable is far smaller than its range.
    Such valleys mostly come from products and powers of the variables, which logarithms straighten.
    """
    ending = yield from solver.descend(to_beat, max_steps=10 + 15 * len(solver.x))
    if ending is Ending.ROUGH:
        return ending
    x = solver.x
    value = solver.value
    while value <= to_beat:
        sizes = abs(x) + SMALLEST * solver.width
        unit = LINEAR_BELOW * sizes
        start, low, high = np.arcsinh(np.array([x, solver.low, solver.high]) / unit)
        again = QuasiNewton(start, value, low, high, width=np.minimum(high - low, 1))
        again.central = True
        again.difference = solver.difference
        to_x = partial(_from_logarithms, unit, solver.low, solver.high)
        yield from _mapped(again.descend(), to_x)

        moved = abs(to_x(again.x) - x) > LEAST_MOVE * np.minimum(sizes, solver.width)
        if not (moved.any() and value - again.value > LEAST_GAIN * abs(value)):
            break
        x = to_x(again.x)
        value = again.value
    return Ending.STUCK


def _from_logarithms(unit: Floats, low: Floats, high: Floats, points: Floats) -> Floats:
    return np.clip(unit * np.sinh(points), low, high)


def descend_in_blocks(solver: QuasiNewton, size: int) -> Asking[Ending]:
    """Take a steepest step in `size` variables at a time, which pays before a whole gradient."""
    is_smooth = yield from solver.choose_difference()
    if not is_smooth:
        return Ending.ROUGH
    x = solver.x.copy()
    value = solver.value
    blocks = np.array_split(np.arange(len(x)), math.ceil(len(x) / size))
    lengths = np.full(len(blocks), 0.1)  # of each block's last step, as shares of the box
    value_before = np.inf
    while value_before - value > LEAST_GAIN * abs(value):
        value_before = value
        for k, block in enumerate(blocks):
            part = QuasiNewton(
                x[block], value, solver.low[block], solver.high[block], solver.width[block]
            )
            part.difference = solver.difference
            yield from _mapped(part.steepest_step(lengths[k]), partial(_embedded, x, block))
            lengths[k] = max((abs(part.x - x[block]) / part.width).max(), 10 * part.difference)
            x[block] = part.x
            value = part.value
    return Ending.STUCK


def _embedded(x: Floats, block: Ints, points: Floats) -> Floats:
    whole = np.tile(x, (len(points), 1))
    whole[:, block] = points
    return whole


def _mapped(steps: Asking[Ending], to_x: Callable[[Floats], Floats]) -> Asking[None]:
    """Run a descent in other coordinates."""
    stepper = Stepper(steps)
    while stepper.ending is None:
        values = yield to_x(stepper.points)
        stepper.send(values)


def descend_with(
    func: Callable[[Floats], float], x: Floats, bounds: Bounds, to_beat: float = np.inf
) -> float:
    """Descend by calling `func`, which keeps the best point. Return the least value."""
    least = func(x)
    solver = QuasiNewton(x, least, bounds.lb, bounds.ub, bounds.ub - bounds.lb)
    stepper = Stepper(descend_fully(solver, to_beat))
    while stepper.ending is None:
        values = np.array([func(point) for point in stepper.points])
        least = min(least, values.min())
        stepper.send(values)
    return least


def toward_zero(x: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """Shrink by up to three powers of ten, since bounds are often far wider than a variable."""
    factors = 1000.0 ** -(rng.random(x.shape) ** 2)
    holds_zero = (low <= 0) & (high >= 0)
    return np.where(holds_zero, x * factors, x)
