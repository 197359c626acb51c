"""The algorithms behind `differential_evolution`, which has a fixed population and no budget."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from skde._de.evolution import Evolution
from skde._de.mutations import Classic, CurrentToPBest
from skde._de.recipe import Draws, Parents, Recipe
from skde._engine.algorithm import Run
from skde._engine.ledger import Generation
from skde._scipy.guesses import borrowing, guesses
from skde._utils.errors import check_name
from skde._utils.typing import Floats, Ints
from skde.optimizers._auto.eigen_crossover import eigen_recipe
from skde.optimizers._published.de import FixedControl

MUTATIONS = {
    "best1": "best/1",
    "best2": "best/2",
    "rand1": "rand/1",
    "rand2": "rand/2",
    "randtobest1": "rand-to-best/1",
    "currenttobest1": "current-to-best/1",
}
STRATEGIES = [mutation + crossover for mutation in MUTATIONS for crossover in ("bin", "exp")]


class Dither(FixedControl):
    """Keeps one F for a whole pass over the population, also when members are bred singly."""

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        if parents.targets[0] == 0:
            self.draws = super().sample(parents, rng)
        return self.draws


class CustomRecipe(Recipe):
    """A user's `strategy(candidate, population, rng=...)` makes the whole trial."""

    strategy: Callable[..., Any]
    decode: Callable[[Floats], Floats]
    rng: Any

    def make_trials(self, parents: Parents, own: Floats, rng: Generator) -> tuple[Floats, Draws]:
        population = self.decode(parents.x)
        trials = [self.strategy(int(row), population, rng=self.rng) for row in parents.targets]
        if any(np.shape(trial) != own.shape[1:] for trial in trials):
            raise RuntimeError(
                "strategy must have signature f(candidate: int, population: np.ndarray, rng=None) "
                "returning an array of shape (N,)"
            )
        return np.array(trials, float), {}


def classic_recipe(
    strategy: Any, mutation: Any, recombination: float, run: Run, rng: Any
) -> Recipe:
    if not np.all((np.asarray(mutation) >= 0) & (np.asarray(mutation) < 2)):
        raise ValueError(
            "The mutation constant must be a float in [0, 2), or a (min, max) pair of them; "
            f"got {mutation!r}."
        )
    mutation = np.ravel(mutation)[:2] if np.size(mutation) > 1 else float(np.ravel(mutation)[0])
    control = Dither(mutation, min(max(recombination, 0), 1))
    if callable(strategy):
        recipe = CustomRecipe(control, Classic("best/1"), ties="succeed")
        recipe.strategy = strategy
        recipe.decode = run.space.decode
        recipe.rng = rng
        return recipe
    name = check_name("strategy", strategy, STRATEGIES)
    return Recipe(control, Classic(MUTATIONS[name[:-3]]), name[-3:], ties="succeed")


class PartlyGreedy(CurrentToPBest):
    """One trial in four starts at one of the best members, as all do in SciPy's default.

    Fewer fall behind SciPy in a short run, and more end a long one too early. The share cannot
    follow `maxiter`, because a run that a callback stops must equal one that ends there.
    """

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        pull = np.where(parents.targets % 4 == 1, 1.0, draws["f"])
        return super().mutate(parents, {**draws, "pull": pull}, rng)


def adaptive_recipe(run: Run) -> Recipe:
    return eigen_recipe(run.space, PartlyGreedy(p=0.05), initial_cr=0.9)


class BestFirst(Evolution):
    """Keeps the best member in row 0, where a callable strategy expects it."""

    #: Whether each trial is judged before the next is bred.
    immediate = False
    _next_target = 0

    def propose(self) -> Generation:
        if self.started and (best := self.population.order()[0]):
            self.population[np.array([0, best])] = self.population[np.array([best, 0])]
        return super().propose()

    def targets(self) -> Ints:
        if not self.immediate:
            return super().targets()
        target = self._next_target
        self._next_target = (self._next_target + 1) % self.first_size
        return np.array([target])


class Guessing(BestFirst):
    """The best fifth of the members try `borrowing`, and the worst ones `guesses`."""

    def _breed(self) -> Generation:
        generation = super()._breed()
        members = self.population
        confine = self.run.space.confine
        order = members.order()
        best = order[: len(order) // 5]
        generation.x[best] = confine(borrowing(members.x[best], members.x, self.run.rng))
        for row, point in zip(order[::-1], guesses(members), strict=False):
            generation.x[row] = confine(point)
        return generation
