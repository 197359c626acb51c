"""The contract between the engine and an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from skde._core.ledger import Generation, Ledger
from skde._core.novelty import Novelty
from skde._core.population import Population
from skde._typing import Floats, Rows
from skde.space._base import Space


@dataclass
class Run:
    """What the engine shares with its algorithm."""

    space: Space
    rng: np.random.Generator
    budget: int | None
    #: Coordinates to evaluate before any other.
    starts: Floats
    #: True if `budget` is only a cap on a run that ends when it converges.
    open_ended: bool = False
    n_evals: int = 0
    #: Trials found infeasible before the objective was called.
    n_rejected: int = 0
    ledger: Ledger = field(default_factory=Ledger)
    novelty: Novelty = field(init=False)

    def __post_init__(self) -> None:
        self.novelty = Novelty(self.space)

    @property
    def progress(self) -> float:
        """The share of the budget spent. Rejections have their own, so that every run ends."""
        if self.budget is None:
            return 0.0
        return min(
            1.0, max(self.n_evals / self.budget, self.n_rejected / (10 * self.budget + 2000))
        )

    @property
    def spent(self) -> float:
        """`progress`, in evaluations."""
        if self.budget is None or not self.n_rejected:
            return self.n_evals
        return self.progress * self.budget


class Algorithm(ABC):
    """Breeds trials and learns from their results."""

    population: Population

    @abstractmethod
    def propose(self) -> Generation:
        """Adapt from the results so far, and breed a generation whose `owner` is set."""

    @abstractmethod
    def receive(self, generation: Generation, rows: Rows) -> None:
        """Take the results of these rows. No random number may be drawn."""

    @abstractmethod
    def adopt(self, added: Population) -> None:
        """Take results that this algorithm did not breed."""

    @abstractmethod
    def converged(self) -> bool:
        """Whether going on is unlikely to help, judged without the scale or offset of values."""

    def state(self) -> dict[str, float]:
        """Return the adapted parameters, for the history."""
        return {}


def results_of(generation: Generation, rows: Rows) -> Population:
    return Population(generation.x[rows], generation.values[rows], generation.violations[rows])
