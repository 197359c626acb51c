"""The DE of `AutoDE`: L-SHADE that also crosses over along the population's principal axes.

Binomial crossover suits variables that act separately, and fails in a slanted valley. Crossing in
the eigenbasis of the population is the reverse, so each gets trials by its success rate.
"""

import numpy as np
from numpy.random import Generator

from skde._core.operators import binomial_mask
from skde._core.recipe import Draws, Mutation, Outcome, Parents, Recipe
from skde._typing import Floats, Ints
from skde.optimizers._published.lshade import LSHADEControl
from skde.space._base import Space

#: Beyond this, the d x d matrices would cost more than the population and be mostly noise.
MAX_MATRIX_DIM = 200


def ordered_coordinates(space: Space) -> Ints:
    varies = space.low < space.high
    varies[list(space.unordered)] = False
    return varies.nonzero()[0]


class EigenControl(LSHADEControl):
    def __init__(self, initial_cr: float) -> None:
        super().__init__(memory_size=6, initial_f=0.5, initial_cr=initial_cr)
        #: Running success rates of plain and of eigenbasis crossover.
        self.rates = [0.2, 0.2]

    @property
    def share(self) -> float:
        plain, eigen = ((rate + 1e-9) ** 2 for rate in self.rates)
        return min(max(eigen / (plain + eigen), 0.1), 0.9)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        return {**super().sample(parents, rng), "eigen": rng.random(parents.n) < self.share}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        super().adapt(outcome, rng)
        for k, used in enumerate((~outcome.draws["eigen"], outcome.draws["eigen"])):
            if n := np.count_nonzero(used):
                rate = np.count_nonzero(outcome.success & used) / n
                self.rates[k] += 0.1 * (rate - self.rates[k])

    def state(self) -> dict[str, float]:
        return {**super().state(), "eigen_share": self.share}


class EigenRecipe(Recipe):
    #: The coordinates that are rotated, and the box's width along each.
    free: Ints
    width: Floats
    covariance: Floats | float = 0.0
    axes: Floats
    n_generations = 0

    def cross_over(
        self, mutants: Floats, own: Floats, parents: Parents, draws: Draws, rng: Generator
    ) -> Floats:
        free, width = self.free, self.width
        mask = binomial_mask(rng, draws["cr"], own.shape[1])
        trials, rows = np.where(mask, mutants, own), draws["eigen"].nonzero()[0][:, None]
        self._learn_axes(parents.x[:, free] / width)
        steps = ((mutants - own)[rows, free] / width) @ self.axes
        trials[rows, free] = own[rows, free] + (steps * mask[rows, free]) @ self.axes.T * width
        return trials

    def _learn_axes(self, x: Floats) -> None:
        size, dim = x.shape
        x = x - x.sum(axis=0) / size
        x /= np.abs(x).max() or 1.0
        scatter = x.T @ x
        # A population smaller than d^2 shows too little in one generation.
        rate = min(1.0, 0.9 * size / dim**2) if self.n_generations else 1.0
        self.covariance = (1 - rate) * self.covariance + rate * scatter / (scatter.trace() or 1.0)
        if self.n_generations % (1 + dim // 10) == 0:
            self.axes = np.linalg.eigh(self.covariance)[1]
        self.n_generations += 1


def eigen_recipe(
    space: Space, mutation: Mutation, initial_cr: float, final_size: int | None = None
) -> Recipe:
    free = ordered_coordinates(space)
    if not 2 <= len(free) <= MAX_MATRIX_DIM:
        return Recipe(
            LSHADEControl(6, 0.5, initial_cr), mutation, ties="replace", final_size=final_size
        )
    recipe = EigenRecipe(EigenControl(initial_cr), mutation, ties="replace", final_size=final_size)
    recipe.free, recipe.width = free, (space.high - space.low)[free]
    return recipe
