"""What all phases of a `Portfolio` know."""

from dataclasses import replace

import numpy as np

from skde._engine.algorithm import Algorithm, Run
from skde._engine.problem import Budget
from skde._results.incumbent import Incumbent
from skde._results.population import Population
from skde.optimizers._auto.plan import Plan, choose_plan
from skde.optimizers._basins.basins import Basins

#: Evaluations per dimension planned for a first restart without a budget, and for any at most.
#: Longer ones solve more rugged functions, but make an easy problem wait.
FIRST_OPEN_SPAN = 1000
MAX_SPAN = 30_000


class Standing:
    """The plan, the best result, the global algorithm that leads, and the evaluations to share."""

    def __init__(self, run: Run, size: int | None, sampler: str, *, local_search: bool) -> None:
        self.run = run
        self.size = size
        self.sampler = sampler
        self.local_search = local_search
        #: Not the engine's, which also counts probes, stand-ins and results that came out of turn.
        self.incumbent = Incumbent()
        self.centre = run.space.from_unit(np.full((1, run.space.dim), 0.5))
        self.n_restarts = 0
        #: The models or a restart. None before the first, and while a result is polished.
        self.leader: Algorithm | None = None
        self._last_members: Population | None = None
        self._last_spread_was_telling = False

    def plan(self) -> Plan:
        """Return the plan for the present budget, which the user may have changed."""
        problem = replace(self.run.problem, budget=Budget(self.run.budget, self.run.open_ended))
        return choose_plan(problem, local_search=self.local_search, pop_size=self.size)

    def observe(self, results: Population) -> None:
        self.incumbent = self.incumbent.after_added(results)

    def begin_lead(self, leader: Algorithm) -> None:
        self.leader = leader

    def end_lead(self) -> None:
        self._last_spread_was_telling = self.spread_is_telling()
        self._last_members = self.members
        self.leader = None

    def count_restart(self) -> None:
        self.n_restarts += 1

    @property
    def best(self) -> Population:
        """The incumbent as a table. Until there is one, it is the unevaluated centre."""
        if self.incumbent.result is None:
            return Population(self.centre)
        return self.incumbent.result

    @property
    def members(self) -> Population:
        """The population to show."""
        if self.leader is not None and len(self.leader.population):
            return self.leader.population
        if self._last_members is None:
            return self.best
        return self._last_members

    def spread_is_telling(self) -> bool:
        """Whether the `members` are of a global search. One basin says nothing of the others."""
        if self.leader is not None and len(self.leader.population):
            return not isinstance(self.leader, Basins)
        return self._last_spread_was_telling

    @property
    def planned(self) -> float:
        """The evaluations that the phases share. With no budget, each restart doubles them."""
        if self.run.fixed_budget is not None:
            return self.run.fixed_budget
        span = FIRST_OPEN_SPAN * 2 ** max(0, self.n_restarts - 1)
        return min(span, MAX_SPAN) * self.run.space.dim
