"""Noticing that a front no longer moves, which ends a run that has no budget."""

import numpy as np

from skde._results.hypervolume import hypervolume
from skde._results.pareto import scaled
from skde._results.population import Population

#: The members are compared with earlier ones whenever the results have grown by this share.
GROWTH = 0.5


class Stall:
    """Watches a front's members, and notes when they have stopped advancing."""

    def __init__(self, shortest_wait: int, tolerance: float) -> None:
        """A gain of less than `tolerance`, as a share of the hypervolume, counts as none."""
        self.shortest_wait = shortest_wait
        self.tolerance = tolerance
        self.has_occurred = False
        self._earlier: Population | None = None
        self._next_check = 0.0

    def watch(self, members: Population, n_results: int) -> None:
        if n_results < self._next_check or members.failed.all():
            return
        if self._earlier is not None:
            self.has_occurred = not self._has_advanced(self._earlier, members)
        self._earlier = members.copy()
        self._next_check = n_results + max(self.shortest_wait, GROWTH * n_results)

    def _has_advanced(self, earlier: Population, members: Population) -> bool:
        old = earlier.values[earlier.front_rows()]
        new = members.values[members.front_rows()]
        if not (len(old) and len(new)):
            return bool(members.violations.min() < (1 - self.tolerance) * earlier.violations.min())
        both = scaled(np.concatenate([old, new]), new)
        reference = np.full(members.n_objectives, 1.1)
        before = hypervolume(both[: len(old)], reference)
        return hypervolume(both[len(old) :], reference) > (1 + self.tolerance) * before
