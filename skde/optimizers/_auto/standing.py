"""What all phases of `AutoDE`'s plan know: the best result, and the evaluations to share out."""

import numpy as np

from skde._engine.algorithm import Run
from skde._results.population import Population

#: Evaluations per dimension planned for a first restart without a budget, and for any at most.
#: Longer ones solve more rugged functions, but make an easy problem wait.
FIRST_OPEN_SPAN = 1000
MAX_SPAN = 30_000


class Standing:
    def __init__(self, run: Run) -> None:
        self.run = run
        #: One row. Until there is a result, it is the unevaluated centre.
        self.best = Population(run.space.from_unit(np.full((1, run.space.dim), 0.5)))
        self.n_restarts = 0

    def note(self, results: Population) -> None:
        row = results.best_row()
        if results.sort_key(row) < self.best.sort_key(0):
            self.best = results[np.array([row])]

    @property
    def best_value(self) -> float:
        return self.best.values[0]

    @property
    def planned(self) -> float:
        """The evaluations that the phases share. With no budget, each restart doubles them."""
        if self.run.fixed_budget is not None:
            return self.run.fixed_budget
        span = FIRST_OPEN_SPAN * 2 ** max(0, self.n_restarts - 1)
        return min(span, MAX_SPAN) * self.run.space.dim
