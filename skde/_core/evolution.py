"""Generational differential evolution over a recipe: breeding, selection, shrinking."""

import numpy as np

from skde._core.algorithm import Algorithm, Run, results_of
from skde._core.ledger import Generation
from skde._core.memory import check_fits_in_memory
from skde._core.operators import inherit_choices, repair
from skde._core.population import Population, standing
from skde._core.recipe import Draws, Outcome, Parents, Recipe
from skde._core.sampling import starting_sample
from skde._typing import Floats, Ints, Rows

#: The members have converged when they span less than this share of the box.
COLLAPSED_SPAN = 1e-9
#: Or when no trial has improved on its parent for so many generations.
STALLED_GENERATIONS = 60


class Evolution(Algorithm):
    def __init__(
        self,
        run: Run,
        recipe: Recipe,
        size: int,
        sampler: str,
        repair: str,
        starts: Floats | None = None,
    ) -> None:
        check_fits_in_memory("pop_size", size * recipe.offspring, run.space.dim)
        self.run, self.recipe, self.repair = run, recipe, repair
        self.first_size = size
        starts = run.starts if starts is None else starts
        self.population = Population(starting_sample(run.space, sampler, size, starts, run.rng))
        #: The present slot of each first slot. Shrinking renumbers them under pending trials.
        self.slot_of = np.arange(size)
        self.parent_slots = np.arange(size)
        self.outcomes: list[Outcome] = []
        self.started = False
        self.n_stalled = 0

    def progress(self) -> float:
        return self.run.progress

    def propose(self) -> Generation:
        unevaluated = () if self.started else np.flatnonzero(self.population.violations == np.inf)
        self.started = True
        if len(unevaluated):
            generation = Generation(self.population.x[unevaluated], np.asarray(unevaluated))
        else:
            self._adapt()
            self._shrink()
            generation = self._breed()
        generation.owner = self
        return generation

    def _adapt(self) -> None:
        if not self.outcomes:
            return
        outcome = Outcome.join(self.outcomes)
        outcome.progress, self.outcomes = self.progress(), []
        self.n_stalled = 0 if np.count_nonzero(outcome.gain) else self.n_stalled + 1
        for part in self.recipe._parts():
            part.adapt(outcome, self.run.rng)

    def _shrink(self) -> None:
        if self.recipe.final_size is None:
            return
        change = (self.recipe.final_size - self.first_size) * self.progress()
        size = self.recipe.selection.next_size(self.first_size + change)
        if size < len(self.population):
            survivors = self.population.order()[:size]
            # A late trial whose parent's slot is gone meets the worst survivor.
            renumbered = np.full(len(self.population), size - 1)
            renumbered[survivors] = np.arange(size)
            self.slot_of, self.parent_slots = renumbered[self.slot_of], self.parent_slots[survivors]
            self.population = self.population[survivors]

    def targets(self) -> Ints:
        targets = self.recipe.selection.targets(len(self.population), self.run.rng)
        return targets if self.recipe.offspring == 1 else np.tile(targets, self.recipe.offspring)

    def _breed(self) -> Generation:
        space, rng, x = self.run.space, self.run.rng, self.population.x
        parents = Parents(x, self.population.order(), self.targets(), self.progress())
        own = x.take(parents.targets, axis=0)
        trials, draws = self.recipe.make_trials(parents, own, rng)
        if space.unordered:
            inherit_choices(trials, own, x[parents.order], space.unordered, rng)
        if space.bounded:
            trials = repair(self.repair, trials, own, space.low, space.high, rng)
        return Generation(trials, self.parent_slots[parents.targets], draws)

    def receive(self, generation: Generation, rows: Rows) -> None:
        assert generation.parent_slots is not None
        slots = self.slot_of[generation.parent_slots[rows]]
        shared = np.count_nonzero(np.bincount(slots)) < len(slots)
        select = self.select_in_turn if shared and self.recipe.selection.in_turn else self.select
        select(results_of(generation, rows), slots, _take(generation.draws, rows))

    def select_in_turn(self, trials: Population, slots: Ints, draws: Draws | None) -> None:
        """Let trials that share a slot meet its occupant one after another."""
        waiting = np.arange(len(slots))
        while len(waiting):
            turn = np.sort(np.unique(slots[waiting], return_index=True)[1])
            rows, waiting = waiting[turn], np.delete(waiting, turn)
            self.select(trials[rows], slots[rows], _take(draws, rows))

    def select(self, trials: Population, slots: Ints, draws: Draws | None) -> None:
        winners = self.judge(trials, slots, draws)
        self.recipe.selection.place(self.population, trials, slots, winners, draws)

    def judge(self, trials: Population, slots: Ints, draws: Draws | None) -> Ints:
        """Compare trials with the members in `slots`, note the outcome, and return the winners."""
        members, ties = self.population, self.recipe.ties
        old_violations = members.violations[slots]
        new, old = standing(trials.values, trials.violations, members.values[slots], old_violations)
        wins = new < old if ties == "lose" else (new <= old) & (trials.violations < np.inf)
        if draws is not None:
            success = new < old if ties == "replace" else wins
            comparable = np.maximum(trials.violations, old_violations) < np.inf
            if np.count_nonzero(comparable) < len(slots):
                rows = np.flatnonzero(comparable)
                draws = {name: drawn[rows] for name, drawn in draws.items()}
                new, old, success, slots = new[rows], old[rows], success[rows], slots[rows]
            if len(slots):
                replaced = members.x.take(slots[success], axis=0)
                self.outcomes.append(Outcome(draws, success, slots, old, _gain(old, new), replaced))
        return wins.nonzero()[0]

    def adopt(self, added: Population) -> None:
        self.recipe.selection.admit(self.population, added)

    def converged(self) -> bool:
        collapsed = self.run.space.is_gathered(self.population.x, COLLAPSED_SPAN)
        return collapsed or self.n_stalled >= STALLED_GENERATIONS

    def state(self) -> dict[str, float]:
        state = {} if self.recipe.final_size is None else {"pop_size": float(len(self.population))}
        for part in self.recipe._parts():
            state.update(part.state())
        return state


def _gain(old: Floats, new: Floats) -> Floats:
    """Return old - new where positive, finite even for values near the ends of the floats."""
    old, new = (np.maximum(np.minimum(values, 1e307), -1e307) for values in (old, new))
    return np.maximum(old - new, 0)


def _take(draws: Draws | None, rows: Rows) -> Draws | None:
    return None if draws is None else {name: values[rows] for name, values in draws.items()}
