"""`AutoDE` with larger budgets: descents, then restarts of DE or CMA-ES, each polished."""

from dataclasses import dataclass
from typing import Any

from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation, Receiver
from skde._results.population import Population
from skde._utils.typing import Floats, Rows
from skde.optimizers._auto.descent import Descent
from skde.optimizers._auto.descents import Descents
from skde.optimizers._auto.first_points import FirstPoints
from skde.optimizers._auto.modelling import Modelling
from skde.optimizers._auto.phase import Phase
from skde.optimizers._auto.plan import Models
from skde.optimizers._auto.restarts import Restarts
from skde.optimizers._auto.standing import Standing


@dataclass
class _Relay:
    """Shows a generation's results to the portfolio, and then to the algorithm that bred it."""

    portfolio: "Portfolio"
    phase: Phase
    owner: Receiver | None

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.portfolio.observe(generation.results(rows), self.owner or self.phase)
        if self.owner is not None:
            self.owner.receive(generation, rows)


class Portfolio(Algorithm):
    """Every phase sees every result, and the first that has work breeds the next generation.

    1. `Descents`: the first points, a descent from the best, and more from random starts. The
       other phases also call on it to polish their results.
    2. `Modelling`, by local models or the surrogate. If it leads from the start, it calls for the
       first descent.
    3. `Restarts`, which always has work.

    So while a descent waits for its results, further trials come from a later phase.
    """

    def __init__(self, run: Run, size: int | None, sampler: str, *, local_search: bool) -> None:
        standing = Standing(run, size, sampler, local_search=local_search)
        self.standing = standing
        self.first_points = FirstPoints(standing)
        first = self.first_points.generation
        # If models come first, their design takes the place of the first points.
        descends_at_once = standing.plan().first_models is Models.NONE
        self.descents = Descents(standing, first if descends_at_once else None)
        self.modelling = Modelling(standing, self.descents, first)
        self.restarts = Restarts(standing, self.descents, self.first_points)
        self.phases: list[Phase] = [self.descents, self.modelling, self.restarts]
        self.has_shared_first_points = False
        #: What bred the latest generation, for the history.
        self.active: Receiver | None = None

    @property
    def population(self) -> Population:  # type: ignore[override]
        return self.standing.members

    def propose(self) -> Generation:
        first = self.first_points.generation
        if first.n_served and first.complete and not self.has_shared_first_points:
            self.has_shared_first_points = True
            self.restarts.adopt(first.results())
        for phase in self.phases:
            generation = phase.propose()
            if generation is not None:
                break
        assert generation is not None
        self.active = generation.owner
        generation.redirect(_Relay(self, phase, generation.owner))
        return generation

    def observe(self, results: Population, breeder: object) -> None:
        self.standing.observe(results)
        for phase in self.phases:
            phase.observe(results, breeder)

    def receive(self, generation: Generation, rows: Rows) -> None:
        """Every generation's owner is a `_Relay`, which calls `observe`."""

    def adopt(self, added: Population) -> None:
        self.observe(added, None)

    def forget(self, x: Floats) -> None:
        self.descents.test_smoothness_again()
        self.modelling.forget(x)
        if self.standing.leader is not None:
            self.standing.leader.forget(x)

    def recover(self) -> None:
        self.descents.begin_again()

    def memo(self) -> Any:
        if self.standing.leader is None:
            return None
        return self.standing.leader.memo()

    def recall(self, memo: Any) -> None:
        if self.standing.leader is not None:
            self.standing.leader.recall(memo)

    def spread_is_telling(self) -> bool:
        return self.standing.spread_is_telling()

    def has_stalled(self) -> bool:
        return self.modelling.has_stalled()

    def converged(self) -> bool:
        if self.modelling.models is not None or self.modelling.is_due():
            return self.modelling.converged()
        return self.restarts.converged()

    def state(self) -> dict[str, float]:
        state: dict[str, float] = {
            "restart": self.standing.n_restarts,
            "local": isinstance(self.active, Descent),
        }
        if isinstance(self.active, Algorithm):
            # `Basins` has the same two names, for its own restarts and descents.
            for name, value in self.active.state().items():
                state.setdefault(name, value)
        return state
