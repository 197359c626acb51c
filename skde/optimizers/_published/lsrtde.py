"""L-SRTDE: F and greediness follow the success rate, over two populations."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from skde._de.operators import (
    binomial_mask,
    clipped_normal,
    lehmer_mean,
    truncated_normal,
    uniform_indices,
)
from skde._de.recipe import Control, Draws, Mutation, Outcome, Parents, Recipe, Selection
from skde._results.population import Population
from skde._utils.errors import check_count
from skde._utils.typing import Floats, Ints
from skde.optimizers._variant import BaseDE


class SuccessRateControl(Control):
    def __init__(self, memory_size: int) -> None:
        self.memory_cr = np.ones(check_count("memory_size", memory_size))
        self.next_slot = 0
        self.success_rate = 0.5

    @property
    def mean_f(self) -> float:
        return 0.4 + 0.25 * math.tanh(5 * self.success_rate)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        centres = self.memory_cr[uniform_indices(rng, len(self.memory_cr), parents.n)]
        return {
            "f": truncated_normal(rng, self.mean_f, 0.02, parents.n),
            "cr": clipped_normal(rng, centres, 0.05, parents.n),
        }

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        self.success_rate = float(outcome.success.mean())
        if self.success_rate:
            mean = lehmer_mean(outcome.successful("realised_cr"), outcome.weights())
            self.memory_cr[self.next_slot] = (self.memory_cr[self.next_slot] + mean) / 2
            self.next_slot = (self.next_slot + 1) % len(self.memory_cr)

    def state(self) -> dict[str, float]:
        mean_cr = float(self.memory_cr.mean())
        return {"mean_f": self.mean_f, "mean_cr": mean_cr, "success_rate": self.success_rate}


class TwoPopulations(Selection):
    """The members are the recent successes, in a ring, and `top` is the best so far, in order."""

    in_turn = False
    top: Population | None = None
    pointer = 0

    def targets(self, size: int, rng: Generator) -> Ints:
        return uniform_indices(rng, size, size)

    def next_size(self, planned: float) -> int:
        return int(planned)

    def place(
        self,
        members: Population,
        trials: Population,
        rows: Ints,
        winners: Ints,
        draws: Draws | None,
    ) -> None:
        bred = draws is not None
        self.top = ((self.top or members) + trials[winners]).best(len(members))
        ring = (self.pointer + np.arange(len(winners))) % len(members)
        members[ring if bred else rows[winners]] = trials[winners]
        self.pointer = (self.pointer + len(winners) * bred) % len(members)

    def admit(self, members: Population, added: Population) -> None:
        self.top = ((self.top or members) + added).best(len(members))
        members.admit(added)


class NewToTop(Mutation):
    """x + F (top_pbest - x) + F (new_r1 - top_r2)."""

    def __init__(self, control: SuccessRateControl, populations: TwoPopulations) -> None:
        self.control = control
        self.populations = populations

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        new = parents.x
        top = (self.populations.top or parents).x
        size = len(parents.x)
        n_best = max(2, int(0.7 * size * math.exp(-7 * self.control.success_rate)))
        weights = np.exp(-3 * np.arange(size) / size).cumsum()
        pbest, r1, r2 = (np.zeros(parents.n, np.intp) for _ in range(3))
        rows = np.arange(parents.n)
        while n := len(rows):
            pbest[rows] = uniform_indices(rng, n_best, n)
            r2[rows] = uniform_indices(rng, size, n)
            r1[rows] = parents.order[weights.searchsorted(rng.random(n) * weights[-1])]
            clash = (pbest == parents.targets) | (pbest == r1) | (pbest == r2) | (r1 == r2)
            rows = clash.nonzero()[0]
        current = new[parents.targets]
        return current + draws["f"][:, None] * (top[pbest] - current + new[r1] - top[r2])


class RealisedCrossover(Recipe):
    """Binomial crossover that notes the share of coordinates which it took from the mutant."""

    def cross_over(
        self, mutants: Floats, own: Floats, parents: Parents, draws: Draws, rng: Generator
    ) -> Floats:
        mask = binomial_mask(rng, draws["cr"], own.shape[1])
        draws["realised_cr"] = mask.mean(axis=1)
        return np.where(mask, mutants, own)


class LSRTDE(BaseDE):
    """Success-rate DE, winner of CEC 2024. It needs `max_evals`.

    One population holds the recent successes and another the best so far. With success rate SR,
    ``F ~ N(0.4 + 0.25 tanh(5 SR), 0.02)``, and x_pbest is among the best ``0.7 exp(-7 SR)``.

    Parameters
    ----------
    pop_size : int, optional
        The first number of members; by default 20 for each dimension.
    final_size : int, default=4
        The number of members at the end of the budget.
    memory_size : int, default=5
        How many earlier means of CR are remembered.

    Notes
    -----
    The authors' code lets a success replace a member at once. Here a whole generation is bred
    before any replacement, so that it can be evaluated in parallel. `population_` is the
    population of recent successes, which need not hold the best point. That code also keeps the
    ring's order when shrinking, and compares a trial with its slot's occupant of the moment.

    References
    ----------
    Stanovov and Semenkin, "Success Rate-based Adaptive Differential Evolution L-SRTDE for CEC
    2024 Competition", IEEE CEC 2024.
    """

    pop_size: int | None = None
    final_size: int = 4
    memory_size: int = 5
    repair: str = "redraw"

    needs_budget: ClassVar[bool] = True

    def starting_size(self, dim: int) -> int:
        return 20 * dim if self.pop_size is None else super().starting_size(dim)

    def recipe(self) -> Recipe:
        control = SuccessRateControl(self.memory_size)
        selection = TwoPopulations()
        size = check_count("final_size", self.final_size)
        mutation = NewToTop(control, selection)
        return RealisedCrossover(
            control, mutation, ties="succeed", final_size=size, selection=selection
        )
