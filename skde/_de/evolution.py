"""Generational differential evolution over a recipe: breeding, selection, shrinking."""

import numpy as np

from skde._de.operators import inherit_choices, repair
from skde._de.recipe import Draws, Outcome, Parents, Recipe
from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.memory import check_fits_in_memory
from skde._utils.typing import Floats, Ints, Rows
from skde.space._sampling import starting_sample

#: The members have converged when they span less than this share of the box.
COLLAPSED_SPAN = 1e-9
#: Or when no trial has improved on its parent for so many generations.
STALLED_GENERATIONS = 60
#: Values are clipped to this size before they are subtracted, so that no gain overflows.
LARGEST_VALUE = 1e307


class Evolution(Algorithm):
    """Each member has a slot: its row in the population. A trial competes for its parent's."""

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
        self.run = run
        self.recipe = recipe
        self.repair = repair
        self.first_size = size
        if starts is None:
            starts = run.starts
        sample = starting_sample(run.space, sampler, size, starts, run.rng)
        self.population = Population.unevaluated(sample, run.problem.n_objectives)
        # Shrinking renumbers the slots under pending trials, so those carry the first numbers.
        self.present_slot_of = np.arange(size)
        self.first_slot_of = np.arange(size)
        #: How the trials have fared since the last generation was bred.
        self.outcomes: list[Outcome] = []
        self.started = False
        self.n_stalled = 0

    def progress(self) -> float:
        return self.run.progress

    def propose(self) -> Generation:
        if not self.started:
            self.started = True
            unevaluated = np.flatnonzero(self.population.failed)
            if len(unevaluated):  # added results may have taken every slot
                return self._generation(self.population.x[unevaluated], unevaluated, None)
        self._adapt()
        self._shrink()
        return self._breed()

    def _adapt(self) -> None:
        if not self.outcomes:
            return
        outcome = Outcome.join(self.outcomes)
        outcome.progress = self.progress()
        self.outcomes = []
        if np.count_nonzero(outcome.gain):
            self.n_stalled = 0
        else:
            self.n_stalled += 1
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
            self.present_slot_of = renumbered[self.present_slot_of]
            self.first_slot_of = self.first_slot_of[survivors]
            self.population = self.population[survivors]

    def targets(self) -> Ints:
        """Return the slot of each trial's parent."""
        targets = self.recipe.selection.targets(len(self.population), self.run.rng)
        if self.recipe.offspring == 1:
            return targets
        return np.tile(targets, self.recipe.offspring)

    def _breed(self) -> Generation:
        space = self.run.space
        rng = self.run.rng
        x = self.population.x
        parents = Parents(x, self.population.order(), self.targets(), self.progress())
        current = x.take(parents.targets, axis=0)
        trials, draws = self.recipe.make_trials(parents, current, rng)
        if space.unordered:
            inherit_choices(trials, current, x[parents.order], space.unordered, rng)
        if space.bounded:
            trials = repair(self.repair, trials, current, space.low, space.high, rng)
        return self._generation(trials, self.first_slot_of[parents.targets], draws)

    def _generation(self, x: Floats, slots: Ints, draws: Draws | None) -> Generation:
        return Generation(
            x,
            owner=self,
            parent_slots=slots,
            draws=draws,
            n_objectives=self.run.problem.n_objectives,
        )

    def receive(self, generation: Generation, rows: Rows) -> None:
        assert generation.parent_slots is not None
        slots = self.present_slot_of[generation.parent_slots[rows]]
        trials = generation.results(rows)
        draws = _take(generation.draws, rows)
        some_share_a_slot = np.count_nonzero(np.bincount(slots)) < len(slots)
        if some_share_a_slot and self.recipe.selection.in_turn:
            self.select_in_turn(trials, slots, draws)
        else:
            self.select(trials, slots, draws)

    def select_in_turn(self, trials: Population, slots: Ints, draws: Draws | None) -> None:
        """Let trials that share a slot meet its occupant one after another."""
        waiting = np.arange(len(slots))
        while len(waiting):
            _, firsts = np.unique(slots[waiting], return_index=True)
            turn = np.sort(firsts)
            rows = waiting[turn]
            self.select(trials[rows], slots[rows], _take(draws, rows))
            waiting = np.delete(waiting, turn)

    def select(self, trials: Population, slots: Ints, draws: Draws | None) -> None:
        winners = self.judge(trials, slots, draws)
        self.recipe.selection.place(self.population, trials, slots, winners, draws)

    def judge(self, trials: Population, slots: Ints, draws: Draws | None) -> Ints:
        """Compare trials with the members in `slots`, note the outcome, and return the winners."""
        rivals = self.population[slots]
        new, old = trials.deciding_numbers(rivals)
        if self.recipe.ties == "lose":
            wins = new < old
        else:
            wins = (new <= old) & ~trials.failed
        if draws is None:  # the starting sample says nothing about F and CR
            return wins.nonzero()[0]

        success = wins
        if self.recipe.ties == "replace":
            success = new < old
        if not (trials.all_feasible and rivals.all_feasible):
            # Nor does a comparison with a failure.
            rows = np.flatnonzero(~(trials.failed | rivals.failed))
            draws = {name: drawn[rows] for name, drawn in draws.items()}
            new = new[rows]
            old = old[rows]
            success = success[rows]
            slots = slots[rows]
        if len(slots):
            replaced = self.population.x.take(slots[success], axis=0)
            self.outcomes.append(Outcome(draws, success, slots, old, _gain(old, new), replaced))
        return wins.nonzero()[0]

    def adopt(self, added: Population) -> None:
        self.recipe.selection.admit(self.population, added)

    def converged(self) -> bool:
        return self._has_collapsed() or self.n_stalled >= STALLED_GENERATIONS

    def has_stalled(self) -> bool:
        # Members that agree on the value have converged, although rounding keeps them apart.
        values = self.population.feasible_values()
        agree = np.isfinite(values).all() and np.allclose(values, values[0], rtol=1e-9, atol=0)
        return not (agree or self._has_collapsed())

    def _has_collapsed(self) -> bool:
        return self.run.space.is_gathered(self.population.x, COLLAPSED_SPAN)

    def state(self) -> dict[str, float]:
        state = {}
        if self.recipe.final_size is not None:
            state["pop_size"] = float(len(self.population))
        for part in self.recipe._parts():
            state.update(part.state())
        return state


def _gain(old: Floats, new: Floats) -> Floats:
    """Return old - new where that is positive, and 0 elsewhere."""
    return np.maximum(_clipped(old) - _clipped(new), 0)


def _clipped(values: Floats) -> Floats:
    return np.maximum(np.minimum(values, LARGEST_VALUE), -LARGEST_VALUE)  # quicker than np.clip


def _take(draws: Draws | None, rows: Rows) -> Draws | None:
    if draws is None:
        return None
    return {name: values[rows] for name, values in draws.items()}
