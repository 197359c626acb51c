"""`AutoDE`'s plan for larger budgets: descents, then restarts of DE or CMA-ES, each polished.

Each phase is an object, and the first that has work breeds the next generation:

1. `Descents`: the first points, a descent from the best, descents from random starts, polishes.
2. `Modelling`, for a problem with integers or choices, a rough one, or one with constraints.
3. `Restarts`.

While a descent waits for its results, further trials come from the next phase.
"""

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
from skde.optimizers._auto.restarts import Restarts
from skde.optimizers._auto.standing import Standing
from skde.optimizers._screened.screening import Screening


@dataclass
class _Relay:
    """Shows a generation's results to the portfolio, and then to the algorithm that bred it."""

    portfolio: "Portfolio"
    breeder: Receiver | None

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.portfolio.note(generation.results(rows), self.breeder)
        if self.breeder is not None:
            self.breeder.receive(generation, rows)


class Portfolio(Algorithm):
    def __init__(self, run: Run, size: int | None, sampler: str, *, local_search: bool) -> None:
        self.standing = Standing(run)
        self.first_points = FirstPoints(self.standing, sampler, allows_cma=size is None)
        self.modelling = Modelling(run, size, sampler, local_search=local_search)
        # If modelling comes first, its design takes the place of the first points.
        first = self.first_points.generation if self.modelling.screening is None else None
        self.descents = Descents(self.standing, first, enabled=local_search)
        self.restarts = Restarts(self.standing, self.first_points, size, sampler)
        #: What bred the latest generation, for the history.
        self.active: Receiver | None = None
        #: The members to show while no algorithm has any.
        self.last_members = self.standing.best

    @property
    def population(self) -> Population:  # type: ignore[override]
        algorithm = self.modelling.screening or self.restarts.current
        if algorithm is None:
            return self.last_members
        return algorithm.population

    # Proposing

    def propose(self) -> Generation:
        if self.modelling.has_constraints:
            self.descents.stop()  # they ignore constraints
        generation = self._from_descents() or self._from_modelling() or self._from_restarts()
        self.active = generation.owner
        generation.owner = _Relay(self, generation.owner)
        return generation

    def _from_modelling(self) -> Generation | None:
        modelling = self.modelling
        descents = self.descents
        is_rough = descents.has_proved_rough and modelling.suits_a_rough_function
        if modelling.may_begin and (modelling.has_constraints or is_rough):
            modelling.begin()
            self.restarts.current = None
        screening = modelling.screening
        if screening is None:
            return None

        is_over = modelling.is_over()
        if descents.is_idle():
            modelling.adopt_best(self.standing.best)
            n_left = self.standing.run.n_left
            if is_over or n_left <= descents.reserve():
                descents.refine_best(n_left)
            elif modelling.takes_a_descent():
                descents.refine_best(n_left / 2)  # the rest may find better integers and choices
        if is_over:
            self.last_members = modelling.end()
            return descents.propose()
        return descents.propose() or screening.propose()

    def _from_descents(self) -> Generation | None:
        descents = self.descents
        first = self.first_points.generation
        if descents.start_points is first and first.complete:
            self.restarts.adopt(first.results())
        generation = descents.propose()
        is_running = self.restarts.current is not None or self.modelling.screening is not None
        is_between_restarts = self.standing.n_restarts > 0 and not is_running
        if generation is None and is_between_restarts and descents.owes_a_descent():
            descents.polish(self.standing.best)
            return descents.propose()
        return generation

    def _from_restarts(self) -> Generation:
        restarts = self.restarts
        descents = self.descents
        if restarts.is_over():
            self.last_members = self.population
            found = restarts.end()
            if not restarts.any_has_advanced:
                descents.resume_random_starts()
            if descents.is_idle():
                descents.polish(found)
                generation = self._from_descents()
                if generation is not None:
                    return generation
        if restarts.current is None:
            restarts.begin(descents.reserve)
        assert restarts.current is not None
        return restarts.current.propose()

    # Learning

    def receive(self, generation: Generation, rows: Rows) -> None:
        """Every generation's owner is a `_Relay`, which calls `note`."""

    def adopt(self, added: Population) -> None:
        self.note(added, None)
        self.restarts.adopt(added)

    def note(self, results: Population, breeder: Receiver | None) -> None:
        self.standing.note(results)
        modelling = self.modelling
        modelling.watch(results)
        is_its_own = breeder is not None and breeder is modelling.screening
        if not is_its_own and (modelling.has_constraints or not isinstance(breeder, Descent)):
            modelling.adopt(results)
        if len(self.last_members) == 1:  # no algorithm has ended yet
            self.last_members = self.standing.best

    def forget(self, x: Floats) -> None:
        self.descents.test_smoothness_again()
        self.modelling.forget(x)
        if isinstance(self.restarts.current, Screening):
            self.restarts.current.forget(x)

    def memo(self) -> Any:
        algorithm = self.modelling.screening or self.restarts.current
        return None if algorithm is None else algorithm.memo()

    def recall(self, memo: Any) -> None:
        algorithm = self.modelling.screening or self.restarts.current
        if algorithm is not None:
            algorithm.recall(memo)

    def has_stalled(self) -> bool:
        return self.modelling.screening is not None

    def converged(self) -> bool:
        """Whether a whole restart has found no better place, and a descent can do no more."""
        if self.modelling.screening is not None:
            return self.modelling.has_constraints and self.modelling.screening.converged()
        if not self.descents.is_idle() or self.standing.n_restarts == 0:
            return False
        current = self.restarts.current
        if current is not None:
            if not self.restarts.is_over():
                return False
            if self.descents.can_descend(current.population.best()):  # its polish is to come
                return False
        return not (self.restarts.has_advanced() or self.descents.owes_a_descent())

    def state(self) -> dict[str, float]:
        state: dict[str, float] = {
            "restart": self.standing.n_restarts,
            "local": isinstance(self.active, Descent),
        }
        if isinstance(self.active, Algorithm):
            state.update(self.active.state())
        return state
