"""A quasi-Newton descent as a search that the engine can drive and pickle."""

from typing import Any

import numpy as np

from skde._core.algorithm import Run, Search
from skde._core.ledger import Brood
from skde._core.population import Population
from skde._typing import Floats, Rows
from skde.optimizers._auto.quasi_newton import Asking, QuasiNewton, advance


class LocalSearch(Search):
    """Moves the continuous coordinates of one feasible member, and leaves the others."""

    def __init__(self, run: Run, start: Population, max_evals: float, to_beat: float) -> None:
        self.run, self.space, self.population = run, run.space, start
        self.max_evals, self.to_beat = max_evals, to_beat
        #: All the values told. A generator does not pickle, but these rebuild it.
        self.told: list[Floats] = []
        self.n_evals = 0
        self.brood: Brood | None = None
        self._steps: Asking[bool] | None = self._begin()
        #: The points to ask for; at the end, whether the function seemed smooth.
        self.next = advance(self._steps, None)
        self._skip_added()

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

    def _points(self) -> Floats:
        assert not isinstance(self.next, bool)
        x = np.repeat(self.population.x, len(self.next), axis=0)
        x[:, self.space.continuous] = self.next
        return x

    def propose(self) -> Brood:
        self.brood = Brood(self._points()[np.isnan(self.values)])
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
        brood, self.brood = self.brood, None
        self.values[np.isnan(self.values)] = np.where(brood.violations == 0, brood.values, np.inf)
        self.n_evals += len(brood.x)
        self._advance()
        self._skip_added()

    def _advance(self) -> None:
        assert self._steps is not None
        self.told.append(self.values)
        self.next = advance(self._steps, self.values)

    def _skip_added(self) -> None:
        """Note the next points' values where `add` gave them, and go on while all are known."""
        while not isinstance(self.next, bool):
            self.values = self.run.novelty.added_values(self._points())
            if np.isnan(self.values).any():
                return
            self._advance()

    def converged(self) -> bool:
        return isinstance(self.next, bool) or self.n_evals >= self.max_evals
