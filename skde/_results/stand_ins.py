"""Recognizing a huge value that stands in for a failed evaluation, such as 1e12.

Size alone is no sign, since a function may truly span thirty decades. A stand-in is far above the
typical value, and is also a number that someone typed, or one that has come before.

With several objectives a large value may be one end of the front, such as a model's size. There a
stand-in must also be far above all the other values of its objective.
"""

import math
import statistics

import numpy as np

from skde._results.population import Population
from skde._utils.typing import Floats

#: The typical size is the median of the first so many distinct values, which lie all over the box.
N_TYPICAL = 15
#: A stand-in is so many times the typical size. Before there is one, it is at least this.
FAR = 100
LEAST_FIRST = 1e9
#: So many large values are remembered, to notice their repeats.
N_REMEMBERED = 1000
#: A typed number is within this share of one with two digits, or of a power of two. So 999999,
#: 1e12 + f(x), and the largest numbers of the machine's types all count.
TOLERANCE = 2e-6


class StandIns:
    """Learns from a run's values which ones stand in for failures."""

    def __init__(self, n_objectives: int = 1) -> None:
        self._objectives = [_Objective(needs_a_gap=n_objectives > 1) for _ in range(n_objectives)]

    def mark(self, results: Population) -> list[int]:
        """Return the rows that hold stand-ins. Results must come in the order of their ids."""
        columns = results.values.reshape(len(results), len(self._objectives)).T
        rows = set()
        for objective, values in zip(self._objectives, columns, strict=True):
            rows.update(objective.mark(values))
        return sorted(rows)

    def in_hindsight(self, results: Population) -> list[int]:
        """Return the rows with stand-ins that `mark` passed, since they came too early to tell."""
        return [
            row
            for row, values in enumerate(results.values.reshape(len(results), -1).tolist())
            if any(map(_Objective.is_stand_in, self._objectives, values))
        ]


class _Objective:
    """What is known of one objective's values."""

    def __init__(self, *, needs_a_gap: bool) -> None:
        self._needs_a_gap = needs_a_gap
        self._first_sizes: list[float] = []
        # A gap cannot be seen before there are other values.
        self._threshold = math.inf if needs_a_gap else LEAST_FIRST
        #: Whether each has come again.
        self._large_values: dict[float, bool] = {}
        #: The two largest distinct values that were taken as true, in ascending order.
        self._largest = [0.0, 0.0]

    def mark(self, values: Floats) -> list[int]:
        if len(self._first_sizes) < N_TYPICAL:
            rows = np.flatnonzero(np.isfinite(values))
        else:
            least = self._threshold
            if self._needs_a_gap:
                least = min(least, self._largest[0])
            rows = np.flatnonzero((values >= least) & (values < np.inf))
        return [row for row in rows.tolist() if self._judge(float(values[row]))]

    def _judge(self, value: float) -> bool:
        if value in self._large_values:
            self._large_values[value] = True
        if self.is_stand_in(value):
            return True
        if value >= self._threshold and len(self._large_values) < N_REMEMBERED:
            self._large_values.setdefault(value, False)
        if value not in self._largest:
            self._largest = sorted([*self._largest, value])[1:]
        sizes = self._first_sizes
        if len(sizes) < N_TYPICAL and value != 0 and abs(value) not in sizes:
            sizes.append(abs(value))
            self._threshold = FAR * statistics.median_low(sizes)
        return False

    def is_stand_in(self, value: float) -> bool:
        if not self._threshold <= value < math.inf:
            return False
        # A penalty such as 1e6 + f(x) is no evidence against itself.
        others = [other for other in self._largest if abs(other - value) > TOLERANCE * value]
        if self._needs_a_gap and value < FAR * max(others, default=0):
            return False
        return self._large_values.get(value, False) or _seems_typed(value)


def _seems_typed(value: float) -> bool:
    with_two_digits = float(f"{value:.1e}")
    mantissa, _ = math.frexp(value)
    is_power_of_two = min(mantissa - 0.5, 1 - mantissa) < TOLERANCE
    return is_power_of_two or math.isclose(value, with_two_digits, rel_tol=TOLERANCE)
