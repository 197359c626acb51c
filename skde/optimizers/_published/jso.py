"""jSO: L-SHADE with schedules for F, CR and the pull toward the best."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from skde._de.mutations import CurrentToPBest
from skde._de.operators import uniform_indices
from skde._de.recipe import Draws, Parents, Recipe
from skde._utils.typing import Floats, Ints
from skde.optimizers._published.jade import pbest_mutation
from skde.optimizers._published.lshade import LSHADE, LSHADEControl


class JSOControl(LSHADEControl):
    def centres(self, slots: Ints) -> tuple[Floats, Floats]:
        f, cr = super().centres(slots)
        last = slots == len(self.memory_f) - 1
        return np.where(last, 0.9, f), np.where(last, 0.9, cr)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        draws = super().sample(parents, rng)
        t = parents.progress
        f = np.minimum(draws["f"], 0.7 if t < 0.6 else 1.0)
        cr = np.maximum(draws["cr"], 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0.0)
        return {"f": f, "cr": cr, "pull": f * (0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2)}

    def means(self, f: Floats, cr: Floats, weights: Floats) -> tuple[float, float]:
        mean_f, mean_cr = super().means(f, cr, weights)
        slot = self.next_slot
        return (mean_f + self.memory_f[slot]) / 2, (mean_cr + self.memory_cr[slot]) / 2


class JSOMutation(CurrentToPBest):
    def draw_pbest(self, parents: Parents, rng: Generator) -> Ints:
        n_best = max(2, round(self.p * (1 - parents.progress / 2) * len(parents.x)))
        if parents.progress >= 0.5:
            return parents.order[uniform_indices(rng, n_best, parents.n)]
        own_rank = parents.order.argsort()[parents.targets]  # which pbest must not be
        ranks = uniform_indices(rng, n_best - (own_rank < n_best), parents.n)
        return parents.order[ranks + (ranks >= own_rank)]


class JSO(LSHADE):
    """The best DE of CEC 2017, which its authors call jSO. It needs `max_evals`.

    L-SHADE in which early generations have a large CR, a capped F and a weak pull toward x_pbest,
    one memory entry stays at 0.9, and the others move only halfway at each update.

    Parameters
    ----------
    pop_size : int, optional
        The first number of members. By default it is 25 ln(d) sqrt(d), with d taken as at least 2.
    p : float, default=0.25
        The first share of best members for x_pbest. It falls to half of this over the budget.

    Notes
    -----
    The rules follow the authors' code, not the paper's text.

    References
    ----------
    Brest, Maucec and Boskovic, "Single Objective Real-Parameter Optimization: Algorithm jSO",
    IEEE CEC 2017.
    """

    memory_size: int = 5
    p: float = 0.25
    archive_rate: float = 1.0
    initial_f: float = 0.3
    initial_cr: float = 0.8

    def starting_size(self, dim: int) -> int:
        if self.pop_size is None:
            return round(25 * math.log(max(dim, 2)) * math.sqrt(max(dim, 2)))
        return super().starting_size(dim)

    def recipe(self) -> Recipe:
        control = JSOControl(self.memory_size, self.initial_f, self.initial_cr)
        mutation = pbest_mutation(self, JSOMutation, self.archive_rate)
        return replace(super().recipe(), control=control, mutation=mutation)
