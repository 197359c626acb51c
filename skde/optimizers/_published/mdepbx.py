"""MDE_pBX: a group's best guides mutation, and a top member joins the crossover."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from skde._de.operators import (
    cauchy_scale_factors,
    clipped_normal,
    distinct_indices,
    uniform_indices,
)
from skde._de.recipe import Control, Draws, Mutation, Outcome, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats
from skde.optimizers._variant import BaseDE


class PowerMeanControl(Control):
    def __init__(self, settings: "MDEpBX") -> None:
        self.mean_f = check_number("initial_f", settings.initial_f, 0, 1, above=True)
        self.mean_cr = check_number("initial_cr", settings.initial_cr, 0, 1)
        self.power = check_number("power", settings.power, 0, 10, above=True)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        return {
            "f": cauchy_scale_factors(rng, self.mean_f, parents.n),
            "cr": clipped_normal(rng, self.mean_cr, 0.1, parents.n),
        }

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        if outcome.success.any():
            keep_f = 0.8 + 0.2 * rng.random()
            keep_cr = 0.9 + 0.1 * rng.random()
            f, cr = (self._power_mean(outcome.successful(name)) for name in ("f", "cr"))
            self.mean_f = keep_f * self.mean_f + (1 - keep_f) * f
            self.mean_cr = keep_cr * self.mean_cr + (1 - keep_cr) * cr

    def _power_mean(self, values: Floats) -> float:
        return float(np.mean(values**self.power) ** (1 / self.power))

    def state(self) -> dict[str, float]:
        return {"mean_f": self.mean_f, "mean_cr": self.mean_cr}


class CurrentToGroupBest(Mutation):
    min_size = 3

    def __init__(self, group_share: float) -> None:
        self.group_share = check_number("group_share", group_share, 0, 1, above=True)

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        x = parents.x
        size = len(parents.x)
        group = max(1, round(self.group_share * size))
        ranks = np.arange(size)
        # The chance that a random group holds none of the best k members gives its best's rank.
        none_yet = np.cumprod(np.maximum(size - group - ranks, 0) / (size - ranks))
        leaders = parents.order[(1 - none_yet).searchsorted(rng.random(parents.n), side="right")]
        r1, r2 = distinct_indices(rng, parents.targets, [size, size])
        current = x[parents.targets]
        return current + draws["f"][:, None] * (x[leaders] - current + x[r1] - x[r2])


class PBestCrossover(Recipe):
    """Crosses the mutant with one of the best members, in place of its parent."""

    def cross_over(
        self, mutants: Floats, own: Floats, parents: Parents, draws: Draws, rng: Generator
    ) -> Floats:
        n_best = max(1, math.ceil(len(parents.x) / 2 * (1 - parents.progress)))
        mates = parents.x[parents.order[uniform_indices(rng, n_best, parents.n)]]
        return super().cross_over(mutants, mates, parents, draws, rng)


class MDEpBX(BaseDE):
    """Modified DE with p-best crossover. It needs `max_evals`.

    The mutant is ``x + F (x_g - x + x_r1 - x_r2)``, with x_g the best of a random group. It is
    crossed with one of the best p members, and p falls from half the population to one. The
    means of F and CR move toward the power means of the successes, by random weights.

    Parameters
    ----------
    group_share : float, default=0.15
        The best of a random group of this share of the members guides a mutant.
    power : float, default=1.5
        The exponent of the power mean of the successful F and CR.
    initial_f : float, default=0.5
        The centre of F at the start.
    initial_cr : float, default=0.6
        The mean of CR at the start.

    Notes
    -----
    The adaptation follows Tanabe and Fukunaga's survey of parameter control. The mutation, the
    crossover and the defaults come from one third-party port and could not be confirmed.

    References
    ----------
    Islam, Das, Ghosh, Roy and Suganthan, "An Adaptive Differential Evolution Algorithm With Novel
    Mutation and Crossover Strategies for Global Numerical Optimization", IEEE Transactions on
    Systems, Man, and Cybernetics B 42(2), 2012.
    """

    group_share: float = 0.15
    power: float = 1.5
    initial_f: float = 0.5
    initial_cr: float = 0.6

    needs_budget: ClassVar[bool] = True

    def recipe(self) -> Recipe:
        mutation = CurrentToGroupBest(self.group_share)
        return PBestCrossover(PowerMeanControl(self), mutation, ties="succeed")
