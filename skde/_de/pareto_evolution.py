"""Generational differential evolution in which the recipe's selection alone decides."""

import numpy as np

from skde._de.evolution import Evolution
from skde._de.recipe import Draws, Recipe
from skde._engine.algorithm import Run
from skde._results.population import Population
from skde._results.stall import Stall
from skde._utils.typing import Ints

#: A run without a budget ends when at least so many generations gain less than this share.
STALLED_GENERATIONS = 50
LEAST_GAIN = 1e-3


class ParetoEvolution(Evolution):
    """With several objectives no number says who wins, or by how much. So nothing adapts."""

    def __init__(self, run: Run, recipe: Recipe, size: int, sampler: str, repair: str) -> None:
        super().__init__(run, recipe, size, sampler, repair)
        self.stall = Stall(STALLED_GENERATIONS * size, LEAST_GAIN)

    def select(self, trials: Population, slots: Ints, draws: Draws | None) -> None:
        members = self.population
        if trials.n_constraints and trials.n_constraints != members.n_constraints:
            members.constraints = np.full((len(members), trials.n_constraints), np.nan)
        no_winners = np.empty(0, np.intp)
        self.recipe.selection.place(members, trials, slots, no_winners, draws)
        self.stall.watch(members, self.run.n_evals)

    def converged(self) -> bool:
        return self.stall.has_occurred

    def has_stalled(self) -> bool:
        return False
