"""The mutations that several variants share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skde._de.operators import distinct_indices, uniform_indices
from skde._de.recipe import Draws, Mutation, Outcome, Parents
from skde._utils.errors import check_name
from skde._utils.typing import Floats, Ints


class Strategy(NamedTuple):
    #: Each is "rand", "best" or "current". The base vector is pulled toward the goal.
    base: str
    goal: str | None
    n_differences: int


STRATEGIES = {
    "rand/1": Strategy("rand", None, 1),
    "rand/2": Strategy("rand", None, 2),
    "best/1": Strategy("best", None, 1),
    "best/2": Strategy("best", None, 2),
    "current-to-best/1": Strategy("current", "best", 1),
    "current-to-best/2": Strategy("current", "best", 2),
    "rand-to-best/1": Strategy("rand", "best", 1),
    "rand-to-best/2": Strategy("rand", "best", 2),
    "current-to-rand/1": Strategy("current", "rand", 1),
}


class Classic(Mutation):
    """A classic mutation: base + F (goal - base) + F (x_r1 - x_r2) + ...

    Parameters
    ----------
    strategy : str
        "rand/1", "rand/2", "best/1", "best/2", "current-to-best/1", "current-to-best/2",
        "rand-to-best/1", "rand-to-best/2" or "current-to-rand/1". The last pulls by
        K ~ U(0, 1) instead of F.
    crossed : bool, default=True
        If False, the mutant is the trial.
    """

    def __init__(self, strategy: str, *, crossed: bool = True) -> None:
        rule = STRATEGIES[check_name("strategy", strategy, STRATEGIES)]
        self.base = rule.base
        self.goal = rule.goal
        self.crossed = crossed
        self.min_size = 1 + 2 * rule.n_differences
        if "rand" in (rule.base, rule.goal):
            self.min_size += 1

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        x = parents.x
        f = draws["f"][:, None]
        others = self._others(parents, rng)
        mutants = x.take(self._rows(self.base, parents, others), axis=0)
        if self.goal is not None:
            pull = rng.random((parents.n, 1)) if self.goal == "rand" else f
            mutants += pull * (x.take(self._rows(self.goal, parents, others), axis=0) - mutants)
        for plus, minus in zip(others[::2], others[1::2], strict=True):
            mutants += f * (x.take(plus, axis=0) - x.take(minus, axis=0))
        return mutants

    def _others(self, parents: Parents, rng: Generator) -> list[Ints]:
        return distinct_indices(rng, parents.targets, [len(parents.x)] * (self.min_size - 1))

    @staticmethod
    def _rows(role: str, parents: Parents, others: list[Ints]) -> Ints:
        if role == "rand":
            return others.pop(0)
        if role == "current":
            return parents.targets
        return np.full(parents.n, parents.order[0])

    def crossover_rates(self, draws: Draws) -> Floats:
        return draws["cr"] if self.crossed else np.ones(len(draws["cr"]))


class MutationPool(Mutation):
    """Several mutations; the control's draw "strategy" says which one each trial uses."""

    def __init__(self, members: Sequence[Mutation]) -> None:
        self.members = members
        self.min_size = max(member.min_size for member in members)

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        mutants = np.empty((parents.n, parents.x.shape[1]))
        for k, member in enumerate(self.members):
            rows = (draws["strategy"] == k).nonzero()[0]
            if len(rows):
                some_parents = replace(parents, targets=parents.targets[rows])
                mutants[rows] = member.mutate(some_parents, {"f": draws["f"][rows]}, rng)
        return mutants

    def crossover_rates(self, draws: Draws) -> Floats:
        return np.choose(draws["strategy"], [m.crossover_rates(draws) for m in self.members])


class CurrentToPBest(Mutation):
    """JADE's mutation: x + F (x_pbest - x) + F (x_r1 - x_r2).

    If the draws hold "pull", it replaces the first F.

    Parameters
    ----------
    p : float
        The share of the best members, and at least two, from which x_pbest is drawn.
    archive_rate : float, default=0
        The replaced parents that are kept for each member. x_r2 may also be one of them.
    """

    min_size = 3

    def __init__(self, p: float, archive_rate: float = 0.0) -> None:
        self.p = p
        self.archive_rate = archive_rate
        self._archive: Floats = np.empty((0, 0))
        self._capacity = 0

    def draw_pbest(self, parents: Parents, rng: Generator) -> Ints:
        """Return the row of x_pbest for each trial."""
        n_best = max(2, round(self.p * len(parents.x)))
        return parents.order[uniform_indices(rng, n_best, parents.n)]

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        x = parents.x
        f = draws["f"][:, None]
        self._capacity = round(self.archive_rate * len(x))
        if len(self._archive) > self._capacity:
            self._archive = self._archive[rng.permutation(len(self._archive))[: self._capacity]]
        union = np.concatenate([x, self._archive]) if len(self._archive) else x
        r1, r2 = distinct_indices(rng, parents.targets, [len(x), len(union)])
        # In place, since this is the hottest line of most runs.
        current = x.take(parents.targets, axis=0)
        mutants = x.take(self.draw_pbest(parents, rng), axis=0)
        mutants -= current
        difference = x.take(r1, axis=0)
        difference -= union.take(r2, axis=0)
        if "pull" in draws:
            mutants *= draws["pull"][:, None]
            mutants += f * difference
        else:
            mutants += difference
            mutants *= f
        mutants += current
        return mutants

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        replaced = outcome.replaced
        room = self._capacity - len(self._archive)
        if room > 0:
            archive = self._archive.reshape(-1, replaced.shape[1])
            self._archive = np.concatenate([archive, replaced[:room]])
            replaced = replaced[room:]
        if self._capacity and len(replaced):  # the rest overwrite random ones
            self._archive[uniform_indices(rng, self._capacity, len(replaced))] = replaced
