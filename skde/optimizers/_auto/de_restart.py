"""One of `AutoDE`'s DE runs."""

from skde._de.evolution import Evolution
from skde._de.mutations import CurrentToPBest
from skde._engine.algorithm import Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde.optimizers._auto.eigen_crossover import eigen_recipe

MAX_SIZE = 5000
#: A run is looked at every so many generations, since a look costs as much as a small one.
CHECK_PERIOD = 5
#: It is given up when it trails the best result by so many times the spread of its own values.
HOPELESS = 1000


def first_size(dim: int, span: float) -> int:
    """Return a population that has time to converge in `span` evaluations."""
    return min(MAX_SIZE, max(6, round(1.6 * dim * (span / (250 * dim)) ** 0.75)))


class DERestart(Evolution):
    """Its population shrinks over `span` evaluations, its own part of the budget."""

    def __init__(self, run: Run, span: float, size: int | None, sampler: str) -> None:
        size = size or first_size(run.space.dim, span)
        mutation = CurrentToPBest(p=0.11, archive_rate=2.6)  # L-SHADE's settings
        recipe = eigen_recipe(run.space, mutation, initial_cr=0.5, final_size=4)
        super().__init__(run, recipe, size, sampler, "midpoint", starts=run.starts[:0])
        self.began_at = run.spent
        self.span = span
        self.n_generations = 0

    def progress(self) -> float:
        return min(1.0, max(0.0, self.run.spent - self.began_at) / self.span)

    def propose(self) -> Generation:
        self.n_generations += 1
        return super().propose()

    def is_over(self, best: Population) -> bool:
        """Whether its time is up, it has converged, or it cannot catch up with `best`."""
        if self.progress() >= 1:
            return True
        if self.n_generations % CHECK_PERIOD != 0:
            return False
        if self.converged():
            return True
        members = self.population
        if not (members.all_feasible and best.all_feasible):
            return False
        lowest = float(members.values.min())
        spread = float(members.values.max()) - lowest
        return HOPELESS * spread < lowest - float(best.values[0])
