"""One of `AutoDE`'s DE runs."""

from skde._core.algorithm import Run
from skde._core.evolution import Evolution
from skde._core.ledger import Generation
from skde._core.mutations import CurrentToPBest
from skde._core.population import Population
from skde.optimizers._auto.eigen_crossover import eigen_recipe

MAX_SIZE = 5000


def first_size(dim: int, span: float) -> int:
    """Return a population that has time to converge in `span` evaluations."""
    return min(MAX_SIZE, max(6, round(1.6 * dim * (span / (250 * dim)) ** 0.75)))


class Restart(Evolution):
    """Its population shrinks over `span` evaluations, its own part of the budget."""

    def __init__(self, run: Run, span: float, size: int | None, sampler: str) -> None:
        size = size or first_size(run.space.dim, span)
        recipe = eigen_recipe(
            run.space, CurrentToPBest(p=0.11, archive_rate=2.6), 0.5, final_size=4
        )
        super().__init__(run, recipe, size, sampler, "midpoint", starts=run.starts[:0])
        self.first_spent, self.span, self.n_generations = run.spent, span, 0

    def progress(self) -> float:
        return min(1.0, max(0.0, self.run.spent - self.first_spent) / self.span)

    def propose(self) -> Generation:
        self.n_generations += 1
        return super().propose()

    def is_over(self, best: Population) -> bool:
        """Whether its time is up, it has converged, or it cannot catch up with `best`."""
        if self.progress() >= 1:
            return True
        if self.n_generations % 5:  # the rest costs as much as a small generation
            return False
        if self.converged():
            return True
        members = self.population
        if members.violations.any() or best.violations[0]:
            return False
        lowest = float(members.values.min())
        return 1000 * (float(members.values.max()) - lowest) < lowest - float(best.values[0])
