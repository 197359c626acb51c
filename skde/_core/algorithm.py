"""The contract between the engine and an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skde._core.ledger import Generation, Ledger
from skde._core.novelty import Novelty
from skde._core.population import Observed, Population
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
    #: Whether a point's value differs from one evaluation to the next.
    noisy: bool = False
    #: The total violations of cheap constraints at decoded points, if the driver has any.
    violations: Callable[[Any], Floats] | None = None
    n_evals: int = 0
    #: Trials found infeasible before the objective was called.
    n_rejected: int = 0
    #: In a replay, the coordinates that the next trial had. They replace whatever is bred.
    stored: Floats | None = None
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


class Estimate(NamedTuple):
    x: Floats
    value: float
    stderr: float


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

    def forget(self, x: Floats) -> None:  # noqa: B027 - most have learned nothing from a failure
        """These points failed for a reason that has passed, and will be tried again."""

    def estimate(self) -> Estimate | None:
        """Return the point to recommend, if that is not simply the one with the best value."""
        return None

    def memo(self) -> Any:
        """Return JSON values that hold all that `propose` changes, if it is slow to repeat.

        A replay then sets `run.stored`, and gives each memo to `recall`.
        """
        return None

    def recall(self, memo: Any) -> None:  # noqa: B027 - only those with a memo
        pass


def results_of(generation: Generation, rows: Rows) -> Population:
    results = Population(generation.x[rows], generation.values[rows], generation.violations[rows])
    if not generation.constraints:
        return results
    told = np.arange(len(generation.x))[rows].tolist()
    return Observed.of(results, [generation.constraints.get(row) for row in told])
