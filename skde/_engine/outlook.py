"""Reading a run as it stands, without changing it."""

import copy
import math
from typing import Any

import numpy as np

from skde._engine.algorithm import Algorithm, Estimate, Run
from skde._results.incumbent import Incumbent, IncumbentTracker
from skde._results.leaders import Leaders
from skde._results.population import Population


class Outlook:
    """What the run would answer if it ended now: its members, and the point it recommends."""

    def __init__(self, run: Run, algorithm: Algorithm, leaders: Leaders) -> None:
        self._run = run
        self._algorithm = algorithm
        self._leaders = leaders
        self._estimate: Estimate | None = None
        self._estimate_is_stale = True

    def note_change(self) -> None:
        self._estimate_is_stale = True

    @property
    def best(self) -> Incumbent:
        """The best result as it was told. Only a run with one objective has it."""
        assert isinstance(self._leaders, IncumbentTracker)
        return self._leaders.best

    def estimate(self) -> Estimate | None:
        """Return what a run on a noisy function recommends."""
        is_due = self._run.problem.noisy and self._estimate_is_stale
        if is_due and math.isfinite(self.best.feasible_value):
            self._estimate = self.settled().estimate()
            self._estimate_is_stale = False
        return self._estimate

    def recommended(self) -> Incumbent:
        estimate = self.estimate()
        if estimate is None:
            return self.best
        return Incumbent(x=estimate.x, value=estimate.value, violation=0.0)

    def best_point(self) -> Any:
        best = self.recommended()
        if best.point is not None:
            return dict(best.point)
        if best.x is None:
            return None
        return self._run.space.decode_trials(np.array([best.id]), best.x[None])[0]

    def population(self) -> Population:
        """Return the members as they stand once every result told so far has met its parent."""
        return self.settled().population

    def settled(self) -> Algorithm:
        """Return the algorithm, or a copy, that has had every result told so far."""
        run = self._run
        if not any(generation.n_told for generation in run.ledger.generations):
            return self._algorithm
        # Selection waits for a whole generation, so look ahead on a copy.
        not_copied = {id(part): part for part in (run, run.problem, run.space)}
        algorithm, ledger = copy.deepcopy((self._algorithm, run.ledger), not_copied)
        ledger.settle(everything=True)
        return algorithm
