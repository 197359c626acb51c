"""The seams along which variants differ: control, mutation, a step after crossover, selection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from skde._de.operators import CROSSOVERS
from skde._results.population import Population
from skde._utils.typing import Floats, Ints, Mask

Draws = dict[str, Any]


@dataclass(slots=True)
class Parents:
    """The population that a generation is bred from. Read it; do not write to it.

    Attributes
    ----------
    x : ndarray of shape (pop_size, d)
        The members.
    order : ndarray of shape (pop_size,)
        Their rows, best first.
    targets : ndarray of shape (n,)
        The row of each trial's parent.
    progress : float
        The share of the budget spent; 0 without a budget.
    """

    x: Floats
    order: Ints
    targets: Ints
    progress: float

    @property
    def n(self) -> int:
        """The number of trials to breed."""
        return len(self.targets)


@dataclass(slots=True)
class Outcome:
    """How the trials fared since the last generation was bred. Failed ones are left out.

    Attributes
    ----------
    draws : dict of ndarray of shape (n,)
        What was drawn for each trial: "f", "cr" and whatever else the parts put there.
    success : ndarray of shape (n,)
        Whether it beat the member it met.
    targets : ndarray of shape (n,)
        The row of that member.
    before, gain : ndarray of shape (n,)
        That member's value, and by how much the trial improved on it (0 if it did not).
    replaced : ndarray of shape (number of successes, d)
        The members that were beaten.
    progress : float
        The share of the budget spent.
    """

    draws: Draws
    success: Mask
    targets: Ints
    before: Floats
    gain: Floats
    replaced: Floats
    progress: float = 0.0

    def successful(self, name: str) -> np.ndarray:
        """Return the draws called `name` of the successful trials."""
        return self.draws[name][self.success]

    def weights(self) -> Floats:
        """Return the successes' shares of the total gain; equal shares if there was none."""
        gain = self.gain[self.success]
        largest = gain.max()
        gain = gain / largest if largest > 0 else np.ones(len(gain))
        return gain / gain.sum()

    @staticmethod
    def join(outcomes: list["Outcome"]) -> "Outcome":
        """Return several outcomes as one."""
        if len(outcomes) == 1:
            return outcomes[0]

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(outcome, name) for outcome in outcomes])

        draws = {
            name: np.concatenate([outcome.draws[name] for outcome in outcomes])
            for name in outcomes[0].draws
        }
        return Outcome(
            draws,
            success=joined("success"),
            targets=joined("targets"),
            before=joined("before"),
            gain=joined("gain"),
            replaced=joined("replaced"),
        )


class Part:
    """A piece of a `Recipe` that may adapt."""

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        """Learn from the last results, before the next generation is bred."""

    def state(self) -> dict[str, float]:
        """Return the adapted parameters, as columns for `history_`."""
        return {}


class Control(Part, ABC):
    """Chooses the scale factor F and the crossover rate CR of each trial."""

    @abstractmethod
    def sample(self, parents: Parents, rng: Generator) -> Draws:
        """Return arrays of shape (parents.n,) under "f", "cr" and any other names."""


class Mutation(Part, ABC):
    """Makes a mutant for each trial."""

    #: The smallest population it can work with.
    min_size: int = 4

    @abstractmethod
    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        """Return the mutants, with shape (parents.n, d)."""

    def crossover_rates(self, draws: Draws) -> Floats:
        """Return the rates at which the mutants are crossed; 1 means no crossover."""
        return draws["cr"]


class Step(Part, ABC):
    """Moves the trials after crossover."""

    @abstractmethod
    def prepare(self, parents: Parents, draws: Draws, rng: Generator) -> None:
        """Add this step's own draws, before mutation."""

    @abstractmethod
    def apply(self, trials: Floats, draws: Draws) -> Floats:
        """Return the moved trials."""


class Selection(Part):
    """Chooses which members breed, and where the winning trials go."""

    #: Whether trials that share a parent meet its row one after another.
    in_turn = True

    def targets(self, size: int, rng: Generator) -> Ints:
        """Return the rows of the members that breed."""
        return np.arange(size)

    def next_size(self, planned: float) -> int:
        """Round the size to which a population is to shrink."""
        return round(planned)

    def place(
        self,
        members: Population,
        trials: Population,
        rows: Ints,
        winners: Ints,
        draws: Draws | None,
    ) -> None:
        """Write to `members`. Each trial met one of `rows`; the first sample has no `draws`."""
        members[rows[winners]] = trials[winners]

    def admit(self, members: Population, added: Population) -> None:
        """Take in results that were given to `add`."""
        members.admit(added)


@dataclass
class Recipe:
    """A variant of differential evolution, as a choice of parts. Subclass it to cross otherwise.

    Parameters
    ----------
    control : Control
        Chooses F and CR.
    mutation : Mutation
        Makes the mutants.
    crossover : {"bin", "exp"}, default="bin"
        Binomial or exponential crossover.
    step : Step, optional
        Moves the trials after crossover.
    ties : {"lose", "replace", "succeed"}, default="lose"
        A trial as good as its parent is dropped, takes its place, or also counts as a success.
    offspring : int, default=1
        Trials per member and generation.
    final_size : int, optional
        Shrink the population to this size, linearly over the budget, dropping the worst.
    selection : Selection, optional
        Chooses which members breed, and where the winning trials go.
    """

    control: Control
    mutation: Mutation
    crossover: str = "bin"
    step: Step | None = None
    ties: Literal["lose", "replace", "succeed"] = "lose"
    offspring: int = 1
    final_size: int | None = None
    selection: Selection = field(default_factory=Selection)

    def _parts(self) -> list[Part]:
        parts = [self.control, self.mutation, self.selection]
        if self.step:
            parts.append(self.step)
        return parts

    def make_trials(self, parents: Parents, own: Floats, rng: Generator) -> tuple[Floats, Draws]:
        """Return the trials before repair. `own` holds the parent of each."""
        draws = self.control.sample(parents, rng)
        if self.step:
            self.step.prepare(parents, draws, rng)
        mutants = self.mutation.mutate(parents, draws, rng)
        trials = self.cross_over(mutants, own, parents, draws, rng)
        if self.step:
            trials = self.step.apply(trials, draws)
        return trials, draws

    def cross_over(
        self, mutants: Floats, own: Floats, parents: Parents, draws: Draws, rng: Generator
    ) -> Floats:
        """Return each mutant crossed with its parent in `own`."""
        mask = CROSSOVERS[self.crossover](rng, self.mutation.crossover_rates(draws), own.shape[1])
        return np.where(mask, mutants, own)
