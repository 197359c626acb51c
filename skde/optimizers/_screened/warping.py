"""Warping: putting values on a scale that a Gaussian process can fit."""

import numpy as np

from skde._results.population import Population
from skde._utils.numbers import HUGE
from skde._utils.typing import Floats

#: The largest step between two sorted logarithms. Without it, a few disasters would flatten all
#: the other values.
LARGEST_STEP = 0.7
#: The gap of a failure, where the worst usable value has 1. So its region is avoided.
FAILURE_GAP = 2.0


def warped(results: Population, *, with_infeasible_values: bool = False) -> Floats:
    """Return standardized logarithms of the gaps to the best result.

    If the constraints have models of their own, pass `with_infeasible_values`: the values of
    infeasible results then count as they are.
    """
    if with_infeasible_values:
        usable = np.isfinite(results.values)
        failed = results.values == np.inf
        needs_ranks = not usable.any()
    else:
        usable = np.isfinite(results.values) & results.feasible
        failed = results.failed
        # Violations and values share no scale.
        needs_ranks = not usable.any() or bool(results.infeasible.any())

    if needs_ranks:
        gaps = results.order().argsort() / len(results)
    else:
        halves = results.values / 2  # whose differences cannot overflow
        gaps = np.maximum(halves - halves[usable].min(), 0)
        gaps /= max(gaps[usable].max(), 1e-300)
    gaps[failed] = FAILURE_GAP

    y = capped_logs(gaps, _offset(gaps))
    if not np.ptp(y):
        return y - y.mean()
    return (y - y.mean()) / y.std()


def _offset(gaps: Floats) -> float:
    """Gaps well below the offset stay nearly linear, so noise among the best is not blown up."""
    lower_quartile = _lower_quartile(gaps)
    if lower_quartile:
        return lower_quartile
    if gaps.any():
        return float(np.median(gaps[gaps > 0]))
    return 1.0


def _lower_quartile(numbers: Floats) -> float:
    """`np.quantile`, which takes twenty times as long."""
    ranked = np.sort(numbers)
    rank, quarters = divmod(len(ranked) - 1, 4)
    below = float(ranked[rank])
    above = float(ranked[rank + bool(quarters)])
    if quarters < 2:
        return below + (above - below) * quarters / 4
    return above - (above - below) * (1 - quarters / 4)


def capped_logs(gaps: Floats, offset: float) -> Floats:
    """Return log(1 + gaps / offset), with each step between neighbours at most `LARGEST_STEP`."""
    order = gaps.argsort()
    steps = np.diff(np.log(gaps[order] + offset))
    logs = np.zeros(len(gaps))
    logs[order[1:]] = np.minimum(steps, LARGEST_STEP).cumsum()
    return logs


class NoisyWarp:
    """A warp that can be undone. Its offset, the median gap, keeps gaps within the noise linear."""

    def __init__(self, values: Floats) -> None:
        usable = values < np.inf
        values = values.clip(-HUGE, HUGE)
        self.least = values.min()
        gaps = values[usable] - self.least if usable.any() else np.zeros(1)
        self.offset = np.median(gaps) or gaps.max() or 1.0
        logs = capped_logs(np.minimum(values - self.least, gaps.max()), self.offset)
        logs[~usable] += LARGEST_STEP
        self.mean = logs.mean()
        if np.ptp(logs):
            self.deviation = logs.std()
            #: The warped values.
            self.y = (logs - self.mean) / self.deviation
        else:
            self.deviation = 1e-300
            self.y = np.zeros(len(logs))

    def undo(self, y: Floats) -> Floats:
        return self.least + self.offset * np.expm1(self.mean + self.deviation * y)
