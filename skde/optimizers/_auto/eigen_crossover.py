"""The DE of `AutoDE`: L-SHADE that also crosses over along the population's principal axes.

Binomial crossover suits variables that act separately, and fails in a slanted valley. Crossing in
the eigenbasis of the population is the reverse, so each gets trials by its success rate.
"""

import numpy as np
from numpy.random import Generator

from skde._de.operators import binomial_mask
from skde._de.recipe import Draws, Mutation, Outcome, Parents, Recipe
from skde._utils.typing import Floats, Ints
from skde.optimizers._published.lshade import LSHADEControl
from skde.space._base import Space

#: Beyond this, the d x d matrices would cost more than the population and be mostly noise.
MAX_MATRIX_DIM = 200
#: Each kind of crossover keeps this share of the trials, so that it can show when it is better.
LEAST_SHARE = 0.1
#: The weight of the latest generation in a running success rate.
LEARNING_RATE = 0.1


def ordered_coordinates(space: Space) -> Ints:
    varies = space.low < space.high
    varies[list(space.unordered)] = False
    return varies.nonzero()[0]


class EigenControl(LSHADEControl):
    """Also draws which trials cross in the eigenbasis, by the two kinds' success rates."""

    def __init__(self, initial_cr: float) -> None:
        super().__init__(memory_size=6, initial_f=0.5, initial_cr=initial_cr)
        #: Running success rates of plain and of eigenbasis crossover.
        self.rates = {"plain": 0.2, "eigen": 0.2}

    @property
    def share(self) -> float:
        """The share of the trials that cross in the eigenbasis."""
        plain = (self.rates["plain"] + 1e-9) ** 2
        eigen = (self.rates["eigen"] + 1e-9) ** 2
        return min(max(eigen / (plain + eigen), LEAST_SHARE), 1 - LEAST_SHARE)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        return {**super().sample(parents, rng), "eigen": rng.random(parents.n) < self.share}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        super().adapt(outcome, rng)
        is_eigen = outcome.draws["eigen"]
        for kind, used in (("plain", ~is_eigen), ("eigen", is_eigen)):
            n_used = np.count_nonzero(used)
            if n_used:
                rate = np.count_nonzero(outcome.success & used) / n_used
                self.rates[kind] += LEARNING_RATE * (rate - self.rates[kind])

    def state(self) -> dict[str, float]:
        return {**super().state(), "eigen_share": self.share}


class EigenRecipe(Recipe):
    """Learns the population's principal axes, and crosses the drawn trials along them."""

    def __init__(
        self, space: Space, mutation: Mutation, initial_cr: float, final_size: int | None
    ) -> None:
        super().__init__(EigenControl(initial_cr), mutation, ties="replace", final_size=final_size)
        #: The coordinates that are rotated, and the box's width along each.
        self.free = ordered_coordinates(space)
        self.width = (space.high - space.low)[self.free]
        self.covariance: Floats | float = 0.0
        self.axes = np.eye(len(self.free))
        self.n_generations = 0

    def cross_over(
        self, mutants: Floats, own: Floats, parents: Parents, draws: Draws, rng: Generator
    ) -> Floats:
        free = self.free
        width = self.width
        mask = binomial_mask(rng, draws["cr"], own.shape[1])
        trials = np.where(mask, mutants, own)
        rows = draws["eigen"].nonzero()[0][:, None]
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
        if self.n_generations % (1 + dim // 10) == 0:  # a decomposition takes d^3 operations
            self.axes = np.linalg.eigh(self.covariance)[1]
        self.n_generations += 1


def eigen_recipe(
    space: Space, mutation: Mutation, initial_cr: float, final_size: int | None = None
) -> Recipe:
    free = ordered_coordinates(space)
    if not 2 <= len(free) <= MAX_MATRIX_DIM:
        control = LSHADEControl(memory_size=6, initial_f=0.5, initial_cr=initial_cr)
        return Recipe(control, mutation, ties="replace", final_size=final_size)
    return EigenRecipe(space, mutation, initial_cr, final_size)
