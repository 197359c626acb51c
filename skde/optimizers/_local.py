"""A quasi-Newton descent as a search that the engine can drive and pickle."""

from typing import Any

import numpy as np

from skde._core.ledger import Brood
from skde._core.population import Population
from skde._core.search import Search
from skde._typing import Floats, Rows
from skde.optimizers._quasi_newton import Asking, QuasiNewton, advance
from skde.space._base import Space


class LocalSearch(Search):
    """Moves the continuous coordinates of one feasible member, and leaves the others."""

    def __init__(self, space: Space, start: Population, max_evals: float, to_beat: float) -> None:
        self.space, self.population = space, start
        self.max_evals, self.to_beat = max_evals, to_beat
        #: All the values told. A generator does not pickle, but these rebuild it.
        self.told: list[Floats] = []
        self.n_evals = 0
        self.brood: Brood | None = None
        self._steps: Asking[bool] | None = self._begin()
        #: The points to ask for; at the end, whether the function seemed smooth.
        self.next = advance(self._steps, None)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_steps": None}

    def _begin(self) -> Asking[bool]:
        space, free = self.space, self.space.continuous
        low, high = space.low[free], space.high[free]
        limits = (low, high) if space.bounded else (low - np.inf, high + np.inf)
        start = self.population
        solver = QuasiNewton(start.x[0, free], start.values[0], *limits, high - low)
        return solver.descend(self.to_beat)

    @property
    def waiting(self) -> bool:
        """Whether it needs results before it can go on."""
        return self.brood is not None and not self.brood.complete

    def propose(self) -> Brood:
        assert not isinstance(self.next, bool)
        x = np.repeat(self.population.x, len(self.next), axis=0)
        x[:, self.space.continuous] = self.next
        self.brood = Brood(x)
        self.brood.owner = self
        return self.brood

    def receive(self, brood: Brood, rows: Rows) -> None:
        """`catch_up` reads the brood, and the portfolio keeps the best point."""

    def adopt(self, outsiders: Population) -> None:
        """A descent keeps to its own path."""

    def catch_up(self) -> None:
        """Use the last brood, once complete. A cancelled or infeasible trial counts as failed."""
        if self.brood is None or self.waiting:
            return
        if self._steps is None:
            self._steps = self._begin()
            for values in [None, *self.told]:
                advance(self._steps, values)
        self.told.append(np.where(self.brood.violations == 0, self.brood.values, np.inf))
        self.n_evals += len(self.brood.x)
        self.next, self.brood = advance(self._steps, self.told[-1]), None

    def converged(self) -> bool:
        return isinstance(self.next, bool) or self.n_evals >= self.max_evals
