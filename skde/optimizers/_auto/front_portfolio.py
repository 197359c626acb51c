"""`AutoDE` with several objectives: a surrogate while evaluations are few, and then DE."""

from typing import Any

from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.typing import Floats, Rows
from skde.optimizers._auto.front_evolution import FrontEvolution
from skde.optimizers._screened.front_screening import FrontScreening


class FrontPortfolio(Algorithm):
    """Both see every result, and the surrogate makes the first `n_screened` trials."""

    def __init__(self, run: Run, size: int | None, sampler: str, n_screened: int) -> None:
        self.run = run
        self.n_screened = n_screened
        self.screening = FrontScreening(run, size, sampler, run.starts)
        self.evolution = FrontEvolution(run, size, sampler, run.starts[:0])
        self.is_screening = True

    @property
    def population(self) -> Population:  # type: ignore[override]
        return self.evolution.population

    def propose(self) -> Generation:
        self.is_screening = self.run.ledger.next_id < self.n_screened
        if not self.is_screening:
            return self.evolution.propose()
        generation = self.screening.propose()
        generation.redirect(self)
        return generation

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.adopt(generation.results(rows))

    def adopt(self, added: Population) -> None:
        self.screening.adopt(added)
        self.evolution.adopt(added)

    def forget(self, x: Floats) -> None:
        self.screening.forget(x)

    def converged(self) -> bool:
        return self.evolution.converged()

    def memo(self) -> Any:
        if self.is_screening:
            return self.screening.memo()
        return None

    def recall(self, memo: Any) -> None:
        self.screening.recall(memo)
